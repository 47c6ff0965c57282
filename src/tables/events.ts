// The table events, and the columns that stored rows have beside those of the tables.
import { OPTIONAL_PLAY_COLUMNS, PLAY_COLUMNS, SONG_ID_COLUMN } from './songplays.js';
import { type Column, type Table, TIME_COLUMN } from './table.js';

/** The fields that no built-in column takes, as a JSON object. */
export const EXTRA_COLUMN: Column = {
  name: 'extra',
  type: 'string',
  doc: 'A JSON object of the fields that no built-in column of any table takes',
};

/** Stored rows say in this column why they may lack some of their record's fields. Each value lacks more than the last. */
export const PARTIAL_COLUMN: Column = { name: 'partial', type: 'int32', doc: 'One of PARTIAL', fallback: 0 };
/** Older formats left out the fields of an envelope, or stored only the columns of plays. */
export const PARTIAL = { no: 0, olderRecord: 1, olderPlay: 2, restored: 3 };

/**
 * Numbers the stored rows that look alike, and were different events before a field was omitted or lost. It is negative
 * for an anonymized play.
 */
export const TWIN_COLUMN: Column = { name: 'twin', type: 'int32', doc: 'From 0', fallback: 0 };

/** The line on which a stored record starts, counted from the start of its segment's piece. Older formats have none. */
export const LINE_COLUMN: Column = { name: 'line', type: 'int64', doc: 'From 1' };

/** The file that a stored record was read from, where that is not the file of its entry, as in an archive. */
export const DOCUMENT_COLUMN: Column = { name: 'document', type: 'string', doc: 'Its full name' };

/** The page of a play that names none. */
export const USUAL_PLAY_PAGE = 'NextSong';

/** The page or the song id of a record that is no event or song, and only stands for a row of users or artists. */
export const PLACEHOLDER = '\u{10ffff}';

export const PAGE_COLUMN: Column = { name: 'page', type: 'string', doc: 'What happened', from: ['page'] };

/** The stored columns in which a play keeps its values when its user is anonymized. */
export const ANONYMOUS_COLUMNS = [
  ...[TIME_COLUMN, PAGE_COLUMN.name, 'level'],
  ...['song_id', 'song_title', 'artist_name', 'duration', 'ms_played'],
];

/** The built-in columns that only this table has, beside the page. A value that does not fit one is no reject. */
export const EVENT_DETAILS: readonly Column[] = [
  { name: 'auth', type: 'string', doc: 'Such as Logged In or Guest', from: ['auth'] },
  { name: 'method', type: 'string', doc: 'Of the HTTP request', from: ['method'] },
  { name: 'status', type: 'int32', doc: 'Of the HTTP response', from: ['status'] },
  { name: 'registered_at', type: 'timestamp', doc: 'When the user signed up', from: ['registration'] },
];

const SHARED_WITH_PLAYS = [...PLAY_COLUMNS, ...OPTIONAL_PLAY_COLUMNS]
  .filter(({ name }) => name !== TIME_COLUMN)
  .map((column) => (column === SONG_ID_COLUMN ? { ...column, doc: 'As the event has it' } : column));

export const events: Table = {
  name: 'events',
  version: 3,
  rowIs: 'event, plays included',
  partitionBy: ['year', 'month'],
  build: { kind: 'byTime', stream: 'events' },
  columns: [
    { name: 'event_time', type: 'timestamp', doc: 'When it happened', from: ['ts'], storedAs: TIME_COLUMN },
    PAGE_COLUMN,
    ...SHARED_WITH_PLAYS,
    ...EVENT_DETAILS,
    EXTRA_COLUMN,
    { name: 'year', type: 'int32', doc: 'Of event_time', ofTime: 'year' },
    { name: 'month', type: 'int32', doc: 'Of event_time', ofTime: 'month' },
  ],
};

/** Whether its rows are all events. Every other table by time is made from the plays alone. */
export const hasAllEvents = ({ name }: Table): boolean => name === events.name;
