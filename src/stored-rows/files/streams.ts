import { crc32 } from 'node:zlib';
import type { Batch } from '../../columns/batch.js';
import { NumberVector, type TextVector } from '../../columns/vector.js';
import { PLAY_COLUMNS, SONG_COLUMNS } from '../../input/records.js';
import { artists } from '../../tables/artists.js';
import { songs } from '../../tables/songs.js';
import { type Column, type Dimension, sourcedColumns } from '../../tables/table.js';
import { users } from '../../tables/users.js';

export type StreamColumn = Pick<Column, 'name' | 'type'>;

interface StreamShape {
  /** Rows from the input also have the column `file`. */
  columns: readonly StreamColumn[];
  /** The number by which rows are sorted in a spill and shared out among reducers. */
  keyColumn: string;
  /** Few enough that a reducer which wants part of a section wastes little, and enough for dictionaries to pay. */
  sectionRows: number;
}

export const FILE_COLUMN: StreamColumn = { name: 'file', type: 'int32' };
const KEY_COLUMN: StreamColumn = { name: 'key', type: 'int64' };

/** A dimension's own columns, and those that pick its winners. */
function contestColumns(dimension: Dimension, others: readonly Column[]): Column[] {
  const own = sourcedColumns(dimension);
  const isDeciding = ({ name }: Column): boolean =>
    dimension.prefer.some(({ column }) => column === name) && !own.some((column) => column.name === name);
  return [...own, ...others.filter(isDeciding)];
}

const SONGS: StreamShape = { columns: [...sourcedColumns(songs), KEY_COLUMN], keyColumn: 'key', sectionRows: 4096 };

const REJECT_COLUMNS: StreamColumn[] = [
  { name: 'line', type: 'int64' },
  ...['name', 'reason', 'detail', 'summary', 'text'].map((name): StreamColumn => ({ name, type: 'string' })),
];

export const STREAMS = {
  plays: { columns: PLAY_COLUMNS, keyColumn: 'start_time', sectionRows: 32_768 },
  users: { columns: contestColumns(users, PLAY_COLUMNS), keyColumn: 'user_id', sectionRows: 8192 },
  songs: SONGS,
  artists: { ...SONGS, columns: [...contestColumns(artists, SONG_COLUMNS), KEY_COLUMN] },
  rejects: { columns: REJECT_COLUMNS, keyColumn: 'file', sectionRows: 10_000 },
  /** Winning songs, by their title and artist name. */
  titles: SONGS,
  /** Winning songs, by the artist column of their folder. */
  folders: SONGS,
  /** The keys in `titles` that some plays look for. */
  heard: { columns: [KEY_COLUMN], keyColumn: 'key', sectionRows: 4096 },
} satisfies Record<string, StreamShape>;

export type Stream = keyof typeof STREAMS;

export const withKeys = (batch: Batch, keys: Float64Array): Batch => batch.with({ key: new NumberVector(keys) });

function keysOfText({ dictionary, codes, length }: TextVector, hashOf: (text: string) => number): Float64Array {
  const hashes = dictionary.map((text) => hashOf(text ?? ''));
  const keys = new Float64Array(length);
  for (let row = 0; row < length; row++) keys[row] = hashes[codes[row]!]!;
  return keys;
}

/** Of the ASCII characters alone, so that repairing the text leaves a stored row's key as it is. */
export const idKeys = (ids: TextVector): Float64Array => keysOfText(ids, (id) => crc32(id.replace(/\P{ASCII}/gu, '')));

/** The artist column of the songs' folders. Without one, the stream `songs` serves for `folders`. */
export const folderColumn = (songPartitions: string): string | undefined => songPartitions.split(',')[1];

export function folderKeys(winners: Batch, songPartitions: string): Float64Array {
  const column = folderColumn(songPartitions);
  return column ? keysOfText(winners.text(column), crc32) : idKeys(winners.text('song_id'));
}

/** Equal for a play and a song whose titles and artist names are equal in Unicode NFC. */
export function titleKeys(titles: TextVector, artistNames: TextVector): Float64Array {
  const hashOf = (text: string): number => crc32(text.normalize());
  const keys = keysOfText(titles, hashOf);
  const ofArtists = keysOfText(artistNames, hashOf);
  for (let row = 0; row < keys.length; row++) keys[row] = (Math.imul(keys[row]!, 0x9e3779b1) ^ ofArtists[row]!) >>> 0;
  return keys;
}
