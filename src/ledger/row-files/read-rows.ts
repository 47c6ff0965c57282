// Reads the stored rows that count: those in a range of keys whose entries are live, and that have not expired. Rows
// are stored as they arrived and repaired as they are read, so `repairText` also reaches those of files that are gone.
import type { KeyRange } from '../../collections.js';
import { Batch, rowRange } from '../../columns/batch.js';
import { lowerBound } from '../../columns/order.js';
import { NumberVector, TextVector, type Vector } from '../../columns/vector.js';
import { mayBeGarbled, repairText } from '../../input/fields/repair-text.js';
import type { Store } from '../../store/store.js';
import { EXTRA_COLUMN } from '../../tables/events.js';
import { FILE_FIELD, ID_COLUMNS, LINE_FIELD, TIME_COLUMN, type Value } from '../../tables/table.js';
import type { Extent } from '../commits/commit.js';
import type { RowContext } from './mapping.js';
import { readSections } from './sections.js';
import { FILE_COLUMN, type Stream, type StreamColumn } from './streams.js';

/** A section to read. For a row file, the lists hold values of the column `file`. */
export interface SectionRef extends Extent {
  /** Files whose rows do not count. */
  masked?: number[];
  /** Those of them whose rows counted until this run. */
  leaving?: number[];
  /** For a piece of a large file: how many lines come before it. */
  linesBefore?: number;
}

/** Rows `start` up to `end` of a batch that has its stream's columns. */
interface RowRange {
  batch: Batch;
  start: number;
  end: number;
  /** They no longer count, and are read only to tell how many rows the tables lose. */
  isLeaving: boolean;
}

/** The rows of some sections that lie in a range, and are neither masked nor expired. */
export async function* readRows(
  { lake, settings }: RowContext,
  stream: Stream,
  sections: readonly SectionRef[],
  range: KeyRange,
): AsyncIterable<RowRange> {
  const { columns, keyColumn } = stream;
  for await (const { section, batch: stored } of readSections(lake, sections)) {
    const keys = stored.numbers(keyColumn);
    const start = lowerBound(keys, range.start);
    const end = lowerBound(keys, range.end);
    const forTables = (vector: Vector, index: number): Vector => {
      const column = columns[index]!;
      if (column.declaredField === LINE_FIELD) return addLines(vector, section.linesBefore ?? 0);
      return settings.repairText ? withRepairedText(vector, column) : vector;
    };
    const { names, vectors } = stored.as(columns);
    const batch = new Batch(names, vectors.map(forTables));
    // No range of time that has expired is planned, so only the other streams have such rows to skip.
    const mayExpire = settings.keepsFromMs > 0 && keyColumn !== TIME_COLUMN && stored.names.includes(TIME_COLUMN);
    if (!section.masked && !mayExpire) {
      yield { batch, start, end, isLeaving: false };
      continue;
    }
    const files = stored.as([FILE_COLUMN]).numbers(FILE_COLUMN.name);
    const times = mayExpire ? stored.numbers(TIME_COLUMN) : undefined;
    const hasExpired = (row: number): boolean => times !== undefined && times[row]! < settings.keepsFromMs;
    const rowsWhere = (passes: (file: number) => boolean): Omit<RowRange, 'isLeaving'> => {
      const rows = rowRange(start, end).filter((row) => passes(files[row]!) && !hasExpired(row));
      return { batch: batch.take(rows), start: 0, end: rows.length };
    };
    const masked = new Set(section.masked);
    const leaving = new Set(section.leaving);
    yield { ...rowsWhere((file) => !masked.has(file)), isLeaving: false };
    if (leaving.size > 0) yield { ...rowsWhere((file) => leaving.has(file)), isLeaving: true };
  }
}

/** The same rows in two batches. */
export async function gatherRows(
  context: RowContext,
  stream: Stream,
  sections: readonly SectionRef[],
  range: KeyRange,
): Promise<{ rows: Batch; leaving: Batch }> {
  const rows = Batch.empty(stream.columns);
  const leaving = Batch.empty(stream.columns);
  for await (const { batch, start, end, isLeaving } of readRows(context, stream, sections, range)) {
    (isLeaving ? leaving : rows).append(batch, start, end);
  }
  return { rows, leaving };
}

/** Gives the value in one of a row's columns. */
export type Cells = (column: string) => Value;

/** One row as it is stored. A column that it lacks is null. */
export const cellsAt =
  (batch: Batch, row: number): Cells =>
  (column) =>
    batch.vectors[batch.names.indexOf(column)]?.get(row) ?? null;

/** Shows each unmasked row of some sections to a visitor, as it is stored. */
export async function visitRows(
  lake: Store,
  sections: readonly SectionRef[],
  visit: (row: Cells) => void,
): Promise<void> {
  for await (const { section, batch } of readSections(lake, sections)) {
    const masked = new Set(section.masked);
    for (const [row, file] of batch.numbers(FILE_COLUMN.name).entries())
      if (!masked.has(file)) visit(cellsAt(batch, row));
  }
}

const JSON_STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/gs;

/** One garbled value in an object is repaired even if another is not garbled. */
const repairJson = (json: string): string => (mayBeGarbled(json) ? json.replace(JSON_STRING, repairText) : json);

function withRepairedText(vector: Vector, { name, declaredField }: StreamColumn): Vector {
  if (!(vector instanceof TextVector) || ID_COLUMNS.includes(name) || declaredField === FILE_FIELD) return vector;
  return vector.map(name === EXTRA_COLUMN.name ? repairJson : repairText);
}

function addLines(lines: Vector, before: number): Vector {
  if (lines instanceof TextVector) return lines.map((line) => String(Number(line) + before));
  return new NumberVector(lines.numbers.map((line) => line + before));
}
