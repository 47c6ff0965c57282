// What a table's file can say, and what follows from it: stored names, the order of records, folders and row ids.
import type { TimePart } from './calendar.js';

export const COLUMN_TYPES = ['string', 'int32', 'int64', 'double', 'boolean', 'timestamp'] as const;

export type ColumnType = (typeof COLUMN_TYPES)[number];

/**
 * An int64 is a bigint only where a number would not be exact. A boolean is 1 or 0. A timestamp is milliseconds since
 * 1970, in UTC.
 */
export type Value = string | number | bigint | null;

/** The types that the ids of users and sessions can have. */
export type IdType = Extract<ColumnType, 'int64' | 'string'>;

export type InputKind = 'songs' | 'logs';

/** Every record of the logs has its time in this column. */
export const TIME_COLUMN = 'start_time';
/** Every stored row of the logs has this column, by which erasure finds it. */
export const USER_ID_COLUMN = 'user_id';
/** They have the type that `--id-type` names. As text they are kept exactly, and never repaired. */
export const ID_COLUMNS: readonly string[] = [USER_ID_COLUMN, 'session_id'];

/** A declared column can take these from any record: the file that it was read from, and the line on which it starts. */
export const FILE_FIELD = '@file';
export const LINE_FIELD = '@line';

/** The kind of a part whose one file has a table's columns and no rows. */
export const EMPTY_TABLE = 'empty';

export interface Column {
  name: string;
  type: ColumnType;
  doc: string;
  /** Input fields, of which the first with a value is taken. Only `start_time` and computed columns need none. */
  from?: readonly string[];
  /** Failing those, the values of these fields with commas between them. */
  orJoined?: readonly string[];
  /** Values that are recognised in any letter case and with padding. */
  spellings?: readonly string[];
  /** Takes the place of a missing value, and of the whole column in rows that were stored without it. */
  fallback?: Value;
  /** A record without it is rejected. */
  required?: boolean;
  /** In a table by time, computes the column from `start_time`. */
  ofTime?: TimePart;
  /** In a table by time, computes the column from `start_time` and the row's rank within that millisecond, so that it is unique. */
  isRowId?: boolean;
  /** For a column that `--column` declares: the input's key, with dots for nesting. */
  declaredField?: string;
  /** Its name in stored rows, if that is another. */
  storedAs?: string;
}

export const storedNameOf = ({ name, storedAs }: Column): string => storedAs ?? name;

/** Columns under the names that stored rows have for them, each once. */
export function asStored(columns: readonly Column[]): Column[] {
  const byName = new Map<string, Column>();
  for (const column of columns) {
    const name = storedNameOf(column);
    if (!byName.has(name)) byName.set(name, { ...column, name });
  }
  return [...byName.values()];
}

export const isDeclared = ({ declaredField }: Column): boolean => declaredField !== undefined;

export const isProvenance = ({ declaredField }: Pick<Column, 'declaredField'>): boolean =>
  declaredField === FILE_FIELD || declaredField === LINE_FIELD;

/** Of equal records, the first by some columns counts. Where a record came from only settles the last tie. */
export function withProvenanceLast(columns: readonly Column[]): Column[] {
  const provenance = [FILE_FIELD, LINE_FIELD].flatMap((field) => columns.filter((one) => one.declaredField === field));
  return [...columns.filter((column) => !isProvenance(column)), ...provenance];
}

/**
 * In the order of time. `songplays` and `events` have one row for each event. Any other table has one for each distinct
 * combination of its columns among the plays.
 */
export interface ByTime {
  kind: 'byTime';
  /** Tables that have the same name here are built by the same reducers. */
  stream: string;
}

export interface Ordering {
  column: string;
  descending?: boolean;
  /** Only whether it has a value counts, and a row with one comes first. */
  isPresent?: boolean;
}

/** One row for each key: the latest of the records that have it, plays or not. Records without a key are left out. */
export interface LatestByKey {
  kind: 'latestByKey';
  input: InputKind;
  /**
   * The record that sorts first by these is the latest. They may be columns of any table of the same input. The
   * table's own columns, ascending, settle what is left.
   */
  prefer: readonly Ordering[];
  /** What a commit calls the table's parts, if that is not the table's name. */
  partKind?: string;
}

/** Plain data, so that it can go to a worker as JSON. */
export interface Table {
  name: string;
  /**
   * Raise it when the same stored rows give other rows, counts or spills. The next run then builds the table again,
   * and parses nothing. `test/versions/` fails if its rows change and this does not.
   */
  version: number;
  /** Completes "one row per …". */
  rowIs: string;
  /** A column that is unique in the table. The rows of a file are in its order. */
  key?: string;
  /** Partition columns included. */
  columns: readonly Column[];
  /** Columns whose values name its folders. A table by time can have `year`, or `year` and `month`. */
  partitionBy: readonly string[];
  build: ByTime | LatestByKey;
  /** A lake numbers each table's columns, in `withFieldIds`. */
  fieldIds?: FieldIds;
}

export interface FieldIds {
  byColumn: Record<string, number>;
  /** The highest that a column of the table has ever had. */
  last: number;
}

export interface KeyedTable extends Table {
  key: string;
  build: LatestByKey;
}

export const isKeyed = (table: Table): table is KeyedTable => table.build.kind === 'latestByKey';

/** Whether its size follows the number of events. */
export const growsWithEvents = ({ build }: Table): boolean => build.kind === 'byTime';

export const inputOf = ({ build }: Table): InputKind => (build.kind === 'byTime' ? 'logs' : build.input);

export const partitionColumnsOf = ({ partitionBy, columns }: Table): Column[] =>
  partitionBy.map((name) => columns.find((column) => column.name === name)!);

/** The whole order among the records of one key. */
export function latestFirst({ build: { prefer }, columns, key }: KeyedTable): Ordering[] {
  const settled = [key, ...prefer.filter(({ isPresent }) => !isPresent).map(({ column }) => column)];
  const rest = withProvenanceLast(asStored(columns)).filter(({ name }) => !settled.includes(name));
  return [...prefer, ...rest.map(({ name }) => ({ column: name }))];
}

/** For a catalogue. */
export const describeTable = ({ rowIs }: Table): string => `One row per ${rowIs}`;

/** Undefined unless it is a table by time. */
export const timeColumnOf = (table: Table): Column | undefined =>
  growsWithEvents(table) ? table.columns.find((column) => storedNameOf(column) === TIME_COLUMN) : undefined;

export const MAX_FOLDER_BYTES = 255;
export const NULL_FOLDER = '__HIVE_DEFAULT_PARTITION__';
// eslint-disable-next-line no-control-regex -- Spark escapes control characters
const ESCAPED = /[\x00-\x1f\x7f"#%'*/:=?\\{[\]^]/g;
/** Real values that readers would take for null unless a letter is escaped. */
const READ_AS_NULL = /^(?=null$|__HIVE_DEFAULT_PARTITION__$)./i;

const percent = (char: string): string => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;

/** `column=value`, escaped as Spark does it. The column's name in front keeps `..` from meaning anything. */
export function folderName(column: string, value: Value): string {
  if (value === null) return `${column}=${NULL_FOLDER}`;
  return `${column}=${String(value).replace(ESCAPED, percent).replace(READ_AS_NULL, percent)}`;
}

/** The value that each folder of a path stands for, by column. */
export function folderValues(path: string): Record<string, string | null> {
  const pairs = [...path.matchAll(/\/([^/=]+)=([^/]*)(?=\/)/g)];
  return Object.fromEntries(
    pairs.map(([, name = '', value = '']) => [name, value === NULL_FOLDER ? null : decodeURIComponent(value)]),
  );
}

export const MAX_ROWS_PER_MS = 1_000_000;
const ID_STEP = BigInt(MAX_ROWS_PER_MS);

/** Depends only on the rows of one millisecond, so it is unique and survives the arrival of other days. */
export const rowId = (startTime: number, rank: number): bigint => BigInt(startTime) * ID_STEP + BigInt(rank);
