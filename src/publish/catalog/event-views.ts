// Views over the table events. Their SQL keeps to what DuckDB, Athena, Trino and Spark have in common.
import type { Commit } from '../../ledger/commits/commit.js';
import { hasAllEvents } from '../../tables/events.js';
import type { ColumnType, IdType } from '../../tables/table.js';

/** How an engine is to read the lake. */
interface ViewSource {
  nameOf: (table: string) => string;
  /** An expression for the time of an event. */
  time: string;
}

type ViewQuery = (source: ViewSource) => string;

export const UNQUALIFIED: ViewSource = { nameOf: (table) => table, time: 'event_time' };
/** For a view in a catalogue. The times of Delta and Iceberg have a zone, which no view in Athena may. */
export const TIME_IN_VIEWS = 'CAST(event_time AS TIMESTAMP)';

/**
 * Some logs use one session id for several users, so a session is a user's. The plays come from `songplays`, as
 * `--play-page` decides which pages are plays.
 */
const sessions: ViewQuery = ({ nameOf, time }) => `SELECT e.user_id, e.session_id, e.start_time, e.end_time, e.events,
  coalesce(p.plays, 0) AS plays
FROM (SELECT user_id, session_id, min(${time}) AS start_time, max(${time}) AS end_time, count(*) AS events
  FROM ${nameOf('events')}
  WHERE user_id IS NOT NULL AND session_id IS NOT NULL
  GROUP BY user_id, session_id) e
LEFT JOIN (SELECT user_id, session_id, count(*) AS plays FROM ${nameOf('songplays')} GROUP BY user_id, session_id) p
  ON p.user_id = e.user_id AND p.session_id = e.session_id`;

/** The order in which the latest of a user's events in one millisecond comes first. The table `users` has it too. */
export const LATEST_FIRST = 'session_id DESC NULLS LAST, item_in_session DESC NULLS LAST, level NULLS LAST';

/** Each event at which a user's level is not the one before. `previous` is null at their first. */
export const levelChanges: ViewQuery = ({ nameOf, time }) => `SELECT user_id, event_time, level, previous
FROM (SELECT user_id, event_time, level, lag(level) OVER (PARTITION BY user_id ORDER BY event_time) AS previous
  FROM (SELECT user_id, ${time} AS event_time, level,
      row_number() OVER (PARTITION BY user_id, event_time ORDER BY ${LATEST_FIRST}) AS place
    FROM ${nameOf('events')}
    WHERE user_id IS NOT NULL AND level IS NOT NULL) ranked
  WHERE place = 1) compared
WHERE level IS DISTINCT FROM previous`;

const userLevels: ViewQuery = (source) => `SELECT user_id, level, event_time AS valid_from,
  lead(event_time) OVER (PARTITION BY user_id ORDER BY event_time) AS valid_to
FROM (${levelChanges(source)}) changes`;

export const EVENT_VIEWS: Record<string, ViewQuery> = { sessions, user_levels: userLevels };

/** A catalogue stores a view with its columns. */
export const viewColumns = (idType: IdType): Record<string, Record<string, ColumnType>> => ({
  sessions: {
    user_id: idType,
    session_id: idType,
    start_time: 'timestamp',
    end_time: 'timestamp',
    events: 'int64',
    plays: 'int64',
  },
  user_levels: { user_id: idType, level: 'string', valid_from: 'timestamp', valid_to: 'timestamp' },
});

const MISSING_EVENTS = new RegExp(`Table with name (events|${Object.keys(EVENT_VIEWS).join('|')}) does not exist`, 'i');

/** Whether an error of DuckDB's comes from a query that needs the table events, in a lake without it. */
export const isForLackOfEvents = (message: string): boolean => MISSING_EVENTS.test(message);

export const hasEvents = (commit: Commit): boolean => commit.schema.tables.some(hasAllEvents);

/** The query of each view that a commit has, by name. */
export function eventViewsOf(commit: Commit, source = UNQUALIFIED): Record<string, string> {
  const views = hasEvents(commit) ? Object.entries(EVENT_VIEWS) : [];
  return Object.fromEntries(views.map(([name, query]) => [name, query(source)]));
}
