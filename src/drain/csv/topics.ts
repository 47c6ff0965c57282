import type { Settings } from '../../config/schema.js';
import { UsageError } from '../../errors.js';
import type { FieldColumn } from '../../input/fields/row-reader.js';

export type TopicKind = keyof Settings['kafka']['topics'];

const TYPES: Record<string, FieldColumn['type']> = {
  timestamp: 'timestamp',
  session_id: 'int64',
  user_id: 'int64',
  registration: 'int64',
  status: 'int32',
  item_in_session: 'int32',
  longitude: 'double',
  latitude: 'double',
  duration: 'double',
  success: 'boolean',
};
/** Other columns have their field's name, as fields match with or without underscores. */
const FIELDS: Record<string, string[]> = {
  timestamp: ['ts'],
  longitude: ['lon'],
  latitude: ['lat'],
  duration: ['duration', 'length'],
};

const LISTENER =
  'level item_in_session city zip state user_agent longitude latitude user_id last_name first_name gender registration';

const column = (name: string): FieldColumn => ({ name, type: TYPES[name] ?? 'string', from: FIELDS[name] ?? [name] });
const columns = (names: string): FieldColumn[] => names.split(' ').map(column);

export const USER_COLUMN = column('user_id');

/** The columns of clean CSV that come from a message. */
export const TOPIC_COLUMNS: Record<TopicKind, FieldColumn[]> = {
  pageViews: columns(`timestamp session_id page auth method status ${LISTENER} artist song duration`),
  listens: columns(`artist song timestamp session_id auth ${LISTENER} duration`),
  auths: columns(`timestamp session_id ${LISTENER} success`),
};

/** They follow each topic's own. */
export const TIME_COLUMNS = ['year', 'month', 'abs_date', 'hour', 'day', 'day_of_week', 'is_weekend', 'second'];

/** The kind of each topic that is to be drained, by its name. */
export function kindsByTopic(topics: Settings['kafka']['topics']): Map<string, TopicKind> {
  const named = Object.entries(topics).filter(([, name]) => name !== '');
  const kinds = new Map(named.map(([kind, name]) => [name, kind as TopicKind]));
  if (kinds.size === 0 || kinds.size < named.length)
    throw new UsageError('kafka.topics must name at least one topic, and none twice.');
  return kinds;
}

export const topicsOf = ({ kafka }: Settings): string[] => [...kindsByTopic(kafka.topics).keys()];
