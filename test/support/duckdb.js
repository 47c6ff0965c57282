// DuckDB as the independent reader: it knows nothing of commits, and reads a lake as any Parquet reader would.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';

const instance = await DuckDBInstance.create(':memory:', {
  autoinstall_known_extensions: 'false',
  threads: '1',
  // It takes a file for unchanged if its inode, size and second are the same, as they can be after two quick commits.
  enable_external_file_cache: 'false',
});
const connection = await instance.connect();
await connection.run("SET TimeZone = 'UTC'");

export const TABLE_KEYS = {
  songplays: 'songplay_id',
  users: 'user_id',
  songs: 'song_id',
  artists: 'artist_id',
  time: 'start_time',
};

export const quote = (text) => `'${text.replaceAll("'", "''")}'`;

/** Rows as objects. A timestamp is its milliseconds, and a bigint is a number where that is exact. */
export async function sql(query) {
  const plain = (value) => {
    if (value instanceof Date) return value.getTime();
    return typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
  };
  const rows = (await connection.runAndReadAll(query)).getRowObjectsJS();
  return rows.map((row) => Object.fromEntries(Object.entries(row).map(([name, value]) => [name, plain(value)])));
}

export const scan = (lake, table) => `read_parquet(${quote(join(lake, table, '**/*.parquet'))})`;

/** No column is unique in events, and these together are. The tables of older formats lack the last two. */
export const EVENT_ORDER =
  "event_time, page, user_id, level, session_id, item_in_session, location, user_agent, song_title, artist_name, COLUMNS('^(duration|song_id|ms_played)$')";

export const readTable = (lake, table) => sql(`FROM ${scan(lake, table)} ORDER BY ${TABLE_KEYS[table] ?? EVENT_ORDER}`);

export async function readLake(lake) {
  const tables = existsSync(join(lake, 'events')) ? { events: await readTable(lake, 'events') } : {};
  for (const table of Object.keys(TABLE_KEYS)) tables[table] = await readTable(lake, table);
  return tables;
}
