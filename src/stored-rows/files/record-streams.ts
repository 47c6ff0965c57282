// The streams that hold whole records, from which every other stream of a segment can be made again.
import { wholeRecordColumnsOf } from '../../input/fields/whole-record.js';
import { events, hasAllEvents } from '../../tables/events.js';
import { declaredColumnsOf, type Schema } from '../../tables/schema.js';
import { type InputKind, TIME_COLUMN, USER_ID_COLUMN } from '../../tables/table.js';
import { FILE_COLUMN, SECTION_ROWS, type Stream } from './streams.js';

/**
 * Every event or song, with all its fields. The table `events` reads the same stream, so its declared columns are
 * here too.
 */
export function recordStreamOf(schema: Schema, input: InputKind): Stream {
  const columns = [...wholeRecordColumnsOf(schema, input)];
  if (input === 'songs') {
    return { name: 'song_records', columns, keyColumn: FILE_COLUMN.name, sectionRows: SECTION_ROWS.byNumber };
  }
  columns.push(...declaredColumnsOf(schema.tables.filter(hasAllEvents)));
  return { name: events.name, columns, keyColumn: TIME_COLUMN, sectionRows: SECTION_ROWS.byTime };
}

/**
 * Kept records that a later `--field` would reject. They are in no table, and wait here as JSON for another mapping.
 * They have the time and the user that they last had, by which retention and erasure find them.
 */
export const UNFIT: Stream = {
  name: 'unfit',
  columns: [
    { name: TIME_COLUMN, type: 'timestamp' },
    { name: USER_ID_COLUMN, type: 'int64' },
    { name: 'json', type: 'string' },
  ],
  keyColumn: FILE_COLUMN.name,
  sectionRows: SECTION_ROWS.byNumber,
};
