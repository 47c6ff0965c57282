import { DEFAULT_PLAY_PAGE } from '../config/input-settings.js';
import { artists } from '../tables/artists.js';
import { folderName, MAX_FOLDER_BYTES } from '../tables/folders.js';
import { songplays } from '../tables/songplays.js';
import { songs } from '../tables/songs.js';
import { folderColumns } from '../tables/schema.js';
import { type Column, sourcedColumns, type Value } from '../tables/table.js';
import { users } from '../tables/users.js';
import type { JsonRecord } from './json/parse.js';
import { Fault } from './reject.js';
import { type FieldColumn, type FieldMap, fieldsOf, type Mask, RowReader } from './rows/row-reader.js';

export type { InputKind } from './names.js';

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

export const PLAY_COLUMNS = sourcedColumns(songplays);
export const SONG_COLUMNS = sourcedColumns(songs, artists);
export const PLAY_AND_USER_COLUMNS = sourcedColumns(songplays, users);
const PAGE: FieldColumn = { name: 'page', type: 'string', from: ['page'] };
export const INPUT_COLUMNS: readonly FieldColumn[] = [...PLAY_AND_USER_COLUMNS, PAGE, ...SONG_COLUMNS];
/** The fields that no row can do without. */
export const REQUIRED_FIELDS = fieldsOf(INPUT_COLUMNS.filter(({ required }) => required));

const EVENT_TRAITS: Traits = {
  nouns: { record: 'event', row: 'play' },
  anchors: ['page', 'song'],
  signs: ['page', 'song', 'artist', 'ts', 'userId', 'sessionId'],
  expected: ['song', 'artist', 'userId'],
  mayBeEmpty: ['userId'],
  unused: ['auth', 'method', 'status', 'registration', 'zip', 'lon', 'lat', 'tag'],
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

export function playReader(fieldMap: FieldMap = [], playPages: readonly string[] = [DEFAULT_PLAY_PAGE]): TypedReader {
  const columns = PLAY_AND_USER_COLUMNS;
  const fields = new RowReader([...columns, { ...PAGE, spellings: playPages }], fieldMap, EVENT_TRAITS.unused);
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

export function songReader(songPartitions: string, fieldMap?: FieldMap): TypedReader {
  const fields = new RowReader(SONG_COLUMNS, fieldMap, SONG_TRAITS.unused);
  const inFolders = folderColumns(songs, { songPartitions }).map((column) => SONG_COLUMNS.indexOf(column));
  const row: Value[] = SONG_COLUMNS.map(() => null);
  const read: TypedReader['read'] = (record) => {
    fields.load(record);
    fields.fill(row);
    for (const column of inFolders) checkFolderName(SONG_COLUMNS[column]!, row[column] as Value);
    return row;
  };
  return {
    columns: SONG_COLUMNS,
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
