// A stream is one kind of row in a row file or a spill, sorted by a key.
//
// In a row file, each record is whole in just one of three streams: the plays or songs, the other records, and the
// rejects. The streams of tables by key are made from the first two, and hold only what their reducers need. The spills
// also have a stream by which songs are shared out among their folders, and those of `join-keys.ts`.
import { crc32 } from 'node:zlib';
import type { Batch } from '../../columns/batch.js';
import { NumberVector, type TextVector } from '../../columns/vector.js';
import { listWholeRecordColumns } from '../../input/records/whole-record.js';
import { type Builder, buildersOf, type KeyBuilder, mainBuilderOf } from '../../tables/builders.js';
import { DOCUMENT_COLUMN, LINE_COLUMN, PARTIAL_COLUMN, TWIN_COLUMN } from '../../tables/events.js';
import { declaredColumnsOf, mainTableOf, type Schema, tablesOf } from '../../tables/schema.js';
import { type Column, type InputKind, TIME_COLUMN, USER_ID_COLUMN } from '../../tables/table.js';
import type { Count } from '../segment.js';

export type StreamColumn = Pick<Column, 'name' | 'type' | 'fallback' | 'declaredField'>;

export interface Stream {
  /** As the index of a file has it. */
  name: string;
  /** In a row file, the rows also have the column `file`. */
  columns: readonly StreamColumn[];
  /** The number by which rows are sorted in a file and shared out among reducers. */
  keyColumn: string;
  /** Few enough that a reducer which wants part of a section wastes little, and enough for dictionaries to pay. */
  sectionRows: number;
  /** For rows that are known by a text: the column whose hash is in `keyColumn`. */
  hashedColumn?: string;
}

export const FILE_COLUMN: StreamColumn = { name: 'file', type: 'int32' };
const HASH_COLUMN: StreamColumn = { name: 'key', type: 'int64' };
const PLAYS = 'plays';
const SECTION_ROWS = { byTime: 32_768, byNumber: 8192, byHash: 4096 };

export function streamOf(builder: Builder): Stream {
  const { stream: name, columns } = builder;
  // Every table by time reads the stored plays, and `events` the other records too.
  if (builder.kind === 'byTime')
    return { name: PLAYS, columns, keyColumn: TIME_COLUMN, sectionRows: SECTION_ROWS.byTime };
  const { key } = builder.tables[0];
  const isText = columns.some((column) => column.name === key && column.type === 'string');
  if (isText) return { ...hashedStream(name, columns), hashedColumn: key };
  return { name, columns, keyColumn: key, sectionRows: SECTION_ROWS.byNumber };
}

/** A stream whose rows get their keys from `withKeys`. */
export function hashedStream(name: string, columns: readonly StreamColumn[]): Stream {
  return { name, columns: [...columns, HASH_COLUMN], keyColumn: HASH_COLUMN.name, sectionRows: SECTION_ROWS.byHash };
}

/** Rows that are not in the tables may have been stored under another `--id-type`, and then have another key. */
export function keyedAsStored(stream: Stream, { names }: Batch): Stream {
  const isHashed = names.includes(HASH_COLUMN.name);
  return { ...stream, keyColumn: isHashed ? HASH_COLUMN.name : (stream.hashedColumn ?? stream.keyColumn) };
}

/** The columns of a stream in a row file. */
export const storedColumns = ({ columns }: Stream): StreamColumn[] => [...columns, FILE_COLUMN];

export const withKeys = (batch: Batch, keys: Float64Array): Batch =>
  batch.with({ [HASH_COLUMN.name]: new NumberVector(keys) });

/** Adds the stream's key, if that is not a column of the rows already. */
export const withKeysOf = ({ hashedColumn }: Stream, batch: Batch): Batch =>
  hashedColumn ? withKeys(batch, idKeys(batch.text(hashedColumn))) : batch;

export function keysOfText({ dictionary, codes, length }: TextVector, hashOf: (text: string) => number): Float64Array {
  const hashes = dictionary.map((text) => hashOf(text ?? ''));
  const keys = new Float64Array(length);
  for (let row = 0; row < length; row++) keys[row] = hashes[codes[row]!]!;
  return keys;
}

/** Of the ASCII characters alone, so that repairing the text leaves a stored row's key as it is. */
const idKeys = (ids: TextVector): Float64Array => keysOfText(ids, (id) => crc32(id.replace(/\P{ASCII}/gu, '')));

/** The plays or the songs, with all their fields. */
export function rowStream(schema: Schema, input: InputKind): Stream {
  const stream = streamOf(mainBuilderOf(schema, input));
  const columns = [
    ...listWholeRecordColumns(schema, input),
    ...declaredColumnsOf(tablesOf(schema, input)),
    LINE_COLUMN,
    DOCUMENT_COLUMN,
    ...(input === 'logs' ? [PARTIAL_COLUMN, TWIN_COLUMN] : []),
    ...(stream.hashedColumn ? [HASH_COLUMN] : []),
  ];
  return { ...stream, columns };
}

export const OTHER_RECORDS = 'other_records';

/** The events that are not plays; and among songs, the artists that a repair found without any song. */
export const otherStream = (schema: Schema, input: InputKind): Stream => ({
  ...rowStream(schema, input),
  name: OTHER_RECORDS,
});

/** The records that the tables can take. */
export const recordStreams = (schema: Schema, input: InputKind): Stream[] => [
  rowStream(schema, input),
  otherStream(schema, input),
];

/** The builders that need the rows in another order than `rowStream` has them. */
export const derivedBuilders = (schema: Schema, input: InputKind): KeyBuilder[] =>
  buildersOf(schema)
    .filter((builder) => builder.kind === 'latestByKey')
    .filter((builder) => builder.input === input && builder.stream !== mainBuilderOf(schema, input).stream);

/**
 * The records that no table takes under the present settings, as text. Their time and user are those by which retention
 * and erasure find them. Where `is_bytes` is 1, the text was not UTF-8, and each of its characters stands for a byte.
 */
export const REJECTS: Stream = {
  name: 'rejects',
  columns: [
    { name: TIME_COLUMN, type: 'timestamp' },
    { name: USER_ID_COLUMN, type: 'string' },
    LINE_COLUMN,
    ...['name', 'reason', 'detail', 'summary', 'text'].map((name): StreamColumn => ({ name, type: 'string' })),
    { name: 'is_bytes', type: 'boolean' },
  ],
  keyColumn: FILE_COLUMN.name,
  sectionRows: 10_000,
};

/** Each stored record is in exactly one of these. */
export const wholeRecordStreams = (schema: Schema, input: InputKind): Stream[] => [
  ...recordStreams(schema, input),
  REJECTS,
];

/** Two kinds of record are stored as rejects are, though nothing is wrong with them. These are their reasons and counts. */
const NOT_REJECTED: Record<string, Count> = { no_time: 'withoutTime', erased_user: 'hidden' };

export const countOfReason = (reason: string): Count => NOT_REJECTED[reason] ?? 'rejected';

const catalogueColumnsOf = (schema: Schema): Column[] => mainBuilderOf(schema, 'songs').columns;

/** The artist column of the songs' folders, if they have one. */
export const folderColumnOf = (schema: Schema): string | undefined => mainTableOf(schema, 'songs').partitionBy[1];

/** The latest record of each song, by its folder. Without a folder for each artist, the songs' own stream serves. */
export function foldersStream(schema: Schema): Stream {
  if (folderColumnOf(schema)) return hashedStream('folders', catalogueColumnsOf(schema));
  return streamOf(mainBuilderOf(schema, 'songs'));
}

export function folderKeys(schema: Schema, songs: Batch): Float64Array {
  const column = folderColumnOf(schema);
  return column ? keysOfText(songs.text(column), crc32) : idKeys(songs.text('song_id'));
}
