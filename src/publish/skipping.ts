import { type Column, storedNameOf, type Table, TIME_COLUMN } from '../tables/table.js';

/** None is personal. Each has no nulls and rises with its table's key, so a file's first and last rows bound it. */
const SKIPPING_COLUMNS = ['songplay_id', 'start_time', 'event_time', 'song_id', 'artist_id'];

/** The columns by which readers can skip a table's files. */
export function statsColumns(table: Table): Column[] {
  const risesWithKey = (column: Column): boolean => column.name === table.key || storedNameOf(column) === TIME_COLUMN;
  return table.columns.filter((column) => risesWithKey(column) && SKIPPING_COLUMNS.includes(column.name));
}
