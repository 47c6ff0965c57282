import { DEFAULT_PLAY_PAGE } from '../config/lake-settings.js';
import { EVENT_DETAILS, PAGE_COLUMN } from '../tables/events.js';
import { mainTableOf, recordColumnsOf, type Schema } from '../tables/schema.js';
import { type Column, folderName, type InputKind, MAX_FOLDER_BYTES, type Value } from '../tables/table.js';
import type { JsonRecord } from './json/parse.js';
import { Fault } from './reject.js';
import { type FieldColumn, type FieldMap, fieldsOf, type Mask, RowReader } from './rows/row-reader.js';

/** What is known of a kind of record beyond its columns. All are names of input fields. */
export interface Traits {
  /** What a record and a row are called. */
  nouns: { record: string; row: string };
  /** A record with one of these is taken as it is, and never for an envelope. */
  anchors: readonly string[];
  /** A record with two of these is of this kind. */
  signs: readonly string[];
  /** The fields that a file's rows should not all lack, even if it has no unknown keys. */
  expected: readonly string[];
  /** Of those, the ones that may be empty throughout as long as the key is there, as in a file of guests or of one song. */
  mayBeEmpty: readonly string[];
  /** Fields that such records have, and no table takes. */
  unused: readonly string[];
}

export interface TypedReader {
  columns: readonly Column[];
  traits: Traits;
  /** The pages that are plays. Songs have none. */
  playPages: readonly string[];
  /** Whether those are other than the default. */
  hasOwnPlayPages: boolean;
  /** Holds the record that was last read. */
  fields: RowReader;
  /** The traits' `anchors` and `signs`, for `fields.countPresent`. */
  anchors: Mask;
  signs: Mask;
  /** A row that holds until the next call; undefined for an event that is not a play. Throws a Fault. */
  read: (record: JsonRecord) => readonly Value[] | undefined;
}

/** The built-in columns of a whole record, in the order of a typed reader's `fields`. */
export const builtInColumnsOf = (schema: Schema, input: InputKind): Column[] => [
  ...recordColumnsOf(schema, input),
  ...(input === 'logs' ? [PAGE_COLUMN, ...EVENT_DETAILS] : []),
];

/** Every built-in column that is read from either input. */
export const inputColumnsOf = (schema: Schema): Column[] => [
  ...builtInColumnsOf(schema, 'logs'),
  ...builtInColumnsOf(schema, 'songs'),
];

/** The fields that no row can do without. */
export const requiredFieldsOf = (columns: readonly FieldColumn[]): string[] =>
  fieldsOf(columns.filter(({ required }) => required));

const EVENT_TRAITS: Traits = {
  nouns: { record: 'event', row: 'play' },
  anchors: ['page', 'song'],
  signs: ['page', 'song', 'artist', 'ts', 'userId', 'sessionId'],
  expected: ['song', 'artist', 'userId'],
  mayBeEmpty: ['userId'],
  unused: ['zip', 'lon', 'lat', 'tag'],
};

const SONG_TRAITS: Traits = {
  nouns: { record: 'song', row: 'song' },
  anchors: ['song_id', 'artist_id'],
  signs: ['song_id', 'artist_id', 'title', 'artist_name'],
  expected: ['title', 'artist_name'],
  mayBeEmpty: ['title', 'artist_name'],
  unused: ['num_songs'],
};

/** A character takes at most three bytes in a folder's name, and a column's name fewer than this leaves. */
const SURELY_SHORT_CHARS = 64;

export function playReader(
  schema: Schema,
  fieldMap: FieldMap = [],
  playPages: readonly string[] = [DEFAULT_PLAY_PAGE],
  timeZone?: string,
): TypedReader {
  const columns = recordColumnsOf(schema, 'logs');
  const withPages = (column: Column): Column => (column === PAGE_COLUMN ? { ...column, spellings: playPages } : column);
  const fields = new RowReader(
    builtInColumnsOf(schema, 'logs').map(withPages),
    fieldMap,
    EVENT_TRAITS.unused,
    timeZone,
  );
  const title = columns.findIndex(({ name }) => name === 'song_title');
  const row: Value[] = columns.map(() => null);
  const read: TypedReader['read'] = (record) => {
    fields.load(record);
    const page = fields.value(columns.length);
    if (page === null ? fields.value(title) === null : !playPages.includes(page as string)) return undefined;
    fields.fill(row);
    return row;
  };
  const hasOwnPlayPages = playPages.some((page) => page !== DEFAULT_PLAY_PAGE);
  return { columns, traits: EVENT_TRAITS, playPages, hasOwnPlayPages, fields, ...masksOf(fields, EVENT_TRAITS), read };
}

export function songReader(schema: Schema, fieldMap?: FieldMap): TypedReader {
  const columns = recordColumnsOf(schema, 'songs');
  const fields = new RowReader(columns, fieldMap, SONG_TRAITS.unused);
  const { partitionBy } = mainTableOf(schema, 'songs');
  const inFolders = partitionBy.map((name) => columns.findIndex((column) => column.name === name));
  const row: Value[] = columns.map(() => null);
  const read: TypedReader['read'] = (record) => {
    fields.load(record);
    fields.fill(row);
    for (const column of inFolders) checkFolderName(columns[column]!, row[column] as Value);
    return row;
  };
  return {
    columns,
    traits: SONG_TRAITS,
    playPages: [],
    hasOwnPlayPages: false,
    fields,
    ...masksOf(fields, SONG_TRAITS),
    read,
  };
}

const masksOf = (fields: RowReader, { anchors, signs }: Traits): Pick<TypedReader, 'anchors' | 'signs'> => ({
  anchors: fields.maskOf(anchors),
  signs: fields.maskOf(signs),
});

function checkFolderName({ name }: Column, value: Value): void {
  if (typeof value !== 'string' || value.length <= SURELY_SHORT_CHARS) return;
  if (Buffer.byteLength(folderName(name, value)) > MAX_FOLDER_BYTES) {
    throw new Fault('bad_value', `${name} is too long to name a folder; --song-partitions year would keep it`);
  }
}
