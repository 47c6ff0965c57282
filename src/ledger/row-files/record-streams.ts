// The streams of a row file. Each record is whole in just one of three: the plays or songs, the other records, and the
// rejects. The streams of tables by key are made from the first two, and hold only what their reducers need.
import { wholeRecordColumnsOf } from '../../input/records/whole-record.js';
import { buildersOf, type KeyBuilder, mainBuilderOf } from '../../tables/builders.js';
import { PARTIAL_COLUMN, TWIN_COLUMN } from '../../tables/events.js';
import { declaredColumnsOf, type Schema, tablesOf } from '../../tables/schema.js';
import { type Column, type InputKind, TIME_COLUMN, USER_ID_COLUMN } from '../../tables/table.js';
import type { Count } from '../segment.js';
import { FILE_COLUMN, type Stream, type StreamColumn, streamOf } from './streams.js';

const wholeColumns = (schema: Schema, input: InputKind): Column[] => [
  ...wholeRecordColumnsOf(schema, input),
  ...declaredColumnsOf(tablesOf(schema, input)),
  ...(input === 'logs' ? [PARTIAL_COLUMN, TWIN_COLUMN] : []),
];

/** The plays or the songs, with all their fields. */
export function rowStream(schema: Schema, input: InputKind): Stream {
  const stream = streamOf(mainBuilderOf(schema, input));
  const keys = stream.columns.filter(({ name }) => stream.hashedColumn && name === stream.keyColumn);
  return { ...stream, columns: [...wholeColumns(schema, input), ...keys] };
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
    { name: USER_ID_COLUMN, type: 'int64' },
    { name: 'line', type: 'int64' },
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
