// A stream is one kind of row in a row file or a spill. `record-streams.ts` and `join-streams.ts` list them.
import { crc32 } from 'node:zlib';
import type { Batch } from '../../columns/batch.js';
import { NumberVector, type TextVector } from '../../columns/vector.js';
import type { Builder } from '../../tables/builders.js';
import { type Column, TIME_COLUMN } from '../../tables/table.js';

export type StreamColumn = Pick<Column, 'name' | 'type' | 'fallback'>;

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
export const idKeys = (ids: TextVector): Float64Array => keysOfText(ids, (id) => crc32(id.replace(/\P{ASCII}/gu, '')));
