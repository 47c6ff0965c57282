// Reads the records of a segment back as JSON, from which a mapper can make its rows again.
import { playPagesOf } from '../config/lake-settings.js';
import type { Settings } from '../config/schema.js';
import { itemsOf, plainName } from '../config/setting.js';
import { OmittedFields } from '../input/fields/paths.js';
import { listFields, OPTIONAL_FIELDS } from '../input/fields/row-reader.js';
import { keysOfField, listBuiltInColumns, parseFieldMap } from '../input/records/typed-reader.js';
import { recordJoiner, recordOfColumns } from '../input/records/whole-record.js';
import type { SectionRows } from '../ledger/row-files/sections.js';
import { REJECTS, wholeRecordStreams } from '../ledger/row-files/streams.js';
import type { Segment } from '../ledger/segment.js';
import type { Row } from '../publish/parquet/read.js';
import { PAGE_COLUMN, PLACEHOLDER, USUAL_PLAY_PAGE } from '../tables/events.js';
import type { Schema } from '../tables/schema.js';
import type { InputKind } from '../tables/table.js';

/** Gives the sections of some streams in one row file. */
export type SectionSource = (streams: readonly string[]) => AsyncIterable<SectionRows>;

/** What it takes to put stored records together again. */
export interface RecordContext {
  schema: Schema;
  settings: Pick<Settings, 'read'>;
}

export interface StoredRecords extends SectionRows {
  /** Absent for rejects, whose batch has their text. */
  jsonAt?: (row: number) => string;
}

export async function* readRecords(schema: Schema, kind: InputKind, read: SectionSource): AsyncIterable<StoredRecords> {
  for await (const stored of read(wholeRecordStreams(schema, kind).map(({ name }) => name))) {
    yield stored.section.stream === REJECTS.name
      ? stored
      : { ...stored, jsonAt: recordJoiner(schema, kind, stored.batch) };
  }
}

/** The settings under which a segment's records are mapped. */
export function settingsFor(
  schema: Schema,
  read: Settings['read'],
  { isPartial, playPages = [] }: Pick<Segment, 'isPartial' | 'playPages'>,
): Settings['read'] {
  const withPages = { ...read, playPages: [...new Set([...playPagesOf(read.playPages), ...playPages])] };
  if (!isPartial) return withPages;

  // These records have our names already. A field is still omitted if the key that it came from is.
  const fieldMap = parseFieldMap(schema, read.fields);
  const omitted = new OmittedFields(read.omitFields);
  const switchedOff = fieldMap.filter(({ field }) => keysOfField(fieldMap, field).length === 0);
  const fromOmitted = fieldMap.filter(({ theirs }) => theirs !== '' && omitted.covers(theirs));
  // Only a declared column can have kept these two, under the input's own key. One of our names means our field here.
  const ourNames = listFields(listBuiltInColumns(schema, 'logs')).map(plainName);
  const fromDeclared = fieldMap.filter(
    ({ field, theirs }) => OPTIONAL_FIELDS.includes(field) && theirs !== '' && !ourNames.includes(plainName(theirs)),
  );
  return {
    ...withPages,
    playPages: [...withPages.playPages, USUAL_PLAY_PAGE],
    fields: [...switchedOff, ...fromDeclared].map(({ field, theirs }) => `${field}=${theirs}`),
    omitFields: [...itemsOf(read.omitFields), ...fromOmitted.map(({ field }) => field)],
  };
}

/** What a user's row can give to any of their events. A declared column may have the song or the time of their latest. */
export function withoutPlayFields({ schema, settings }: RecordContext, user: Row): Row {
  const fieldMap = parseFieldMap(schema, settings.read.fields);
  const paths = OPTIONAL_FIELDS.flatMap((field) => keysOfField(fieldMap, field)).map(plainName);
  const isOfPlay = (storedName: string): boolean => paths.includes(plainName(storedName.replace(/^\w+=/, '')));
  return Object.fromEntries(Object.entries(user).filter(([name]) => !(name.includes('=') && isOfPlay(name))));
}

/** The JSON of a play, another event, a song or an artist, of which only some columns are known. */
export function partialRecord({ schema, settings }: RecordContext, kind: InputKind, row: Row): string {
  // A play that was stored without its page gets the one that plays have, if there is just one.
  const [only, another] = playPagesOf(settings.read.playPages);
  const key: Row =
    kind === 'logs'
      ? { [PAGE_COLUMN.name]: row[PAGE_COLUMN.name] ?? (another ? USUAL_PLAY_PAGE : only!) }
      : { song_id: row.song_id ?? PLACEHOLDER };
  return recordOfColumns(schema, kind, { ...row, ...key });
}
