import { listAll, type Store } from '../../store/store.js';
import { type Column, growsWithEvents, partitionColumnsOf, type Table } from '../../tables/table.js';

/** Delta tables lie apart from the plain ones, whose readers would take a log and old files for rows. */
export const DELTA_FOLDER = 'delta';

export const deltaFolder = (table: string): string => `${DELTA_FOLDER}/${table}`;

/** Their values are in the log alone. Names are flat: polars fails on S3 for some Hive folders. */
export const partitionColumns = (table: Table): Column[] => (growsWithEvents(table) ? partitionColumnsOf(table) : []);

export const dataColumns = (table: Table): Column[] =>
  table.columns.filter((column) => !partitionColumns(table).includes(column));

const logFolder = (table: string): string => `${deltaFolder(table)}/_delta_log`;

export const keysInLog = (table: string, keys: readonly string[]): string[] =>
  keys.filter((key) => key.startsWith(`${logFolder(table)}/`));

export const listLog = async (lake: Store, table: string): Promise<string[]> =>
  (await listAll(lake, logFolder(table))).map(({ key }) => key);

export const isInLog = (key: string): boolean => key.includes('/_delta_log/');

const versionKey = (table: string, version: number): string =>
  `${logFolder(table)}/${String(version).padStart(20, '0')}`;

export const entryKey = (table: string, version: number): string => `${versionKey(table, version)}.json`;

export const checkpointKey = (table: string, version: number): string =>
  `${versionKey(table, version)}.checkpoint.parquet`;

export const lastCheckpointKey = (table: string): string => `${logFolder(table)}/_last_checkpoint`;

/** The version that a file in a log belongs to, whoever wrote it. On a disk Spark adds `.NAME.crc` files. */
export function versionOfKey(key: string): number | undefined {
  const digits = /\/_delta_log\/\.?(\d{20})\.[^/]+$/.exec(key)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** The versions that have a checkpoint among one table's keys, the oldest first. */
export function checkpointsAmong(keys: readonly string[]): number[] {
  const versions = keys.filter((key) => /\.checkpoint\.(.+\.)?parquet$/.test(key)).map(versionOfKey);
  return versions.filter((version) => version !== undefined).sort((a, b) => a - b);
}

/** -1 where there is none. */
export const newestVersionAmong = (keys: readonly string[]): number =>
  keys.reduce((newest, key) => Math.max(newest, versionOfKey(key) ?? -1), -1);
