// Finds the records of a kept file that another file has too, so that a change to that file reaches both.
import { overlaps } from '../collections.js';
import { rowRange } from '../columns/batch.js';
import { builtInColumnsOf } from '../input/records/typed-reader.js';
import { AbsentRows, type Likeness, LIKENESS } from '../ledger/absent-rows.js';
import { DuplicateRule } from '../ledger/duplicates.js';
import type { RowContext } from '../ledger/row-files/mapping.js';
import { type Cells, cellsAt, visitRows } from '../ledger/row-files/read-rows.js';
import { type KeyedRef, keyedRefOf } from '../ledger/row-files/section-finder.js';
import { readStreams, type Section } from '../ledger/row-files/sections.js';
import { FILE_COLUMN, OTHER_RECORDS, REJECTS, wholeRecordStreams } from '../ledger/row-files/streams.js';
import type { Segment } from '../ledger/segment.js';
import type { Withdrawal } from '../runner/tasks/tasks.js';
import { declaredColumnsOf, type Schema, tablesOf } from '../tables/schema.js';

/** Stands for a column that tells events apart whose built-in fields are equal. */
const COPY_KEY = 'copy key';

const withCopyKey =
  (row: Cells, key: string): Cells =>
  (column) =>
    column === COPY_KEY ? key : row(column);

/** The rows that are withdrawn, by `sectionName`. */
export type Copies = Map<string, Set<number>>;

export const sectionName = ({ key, offset }: Section): string => `${key} ${offset}`;

export async function findCopies(
  context: RowContext,
  segment: Segment,
  { files, against, except }: Withdrawal,
): Promise<Copies> {
  const { lake, schema } = context;
  const streams = wholeRecordStreams(schema, segment.kind).map(({ name }) => name);
  const rule = new DuplicateRule(schema, context.settings.read);
  const areRestored = segment.kind === 'logs' && segment.files.every(({ isRestored }) => isRestored);
  const meant = new Set(files);
  const copies: Copies = new Map();
  for (const rowFile of segment.rowFiles) {
    for await (const { section, batch } of readStreams(lake, rowFile, streams)) {
      const { stream, keys } = keyedRefOf(section);
      const rowsIn = async (rows: number[], others: KeyedRef[]): Promise<Set<number>> => {
        const near = others.filter(
          (other) => other.stream === stream && (stream === REJECTS.name || overlaps(other.keys, keys)),
        );
        if (near.length === 0 || rows.length === 0) return new Set();
        const absent = new AbsentRows(likenessIn(schema, segment, stream), areRestored ? rule : undefined);
        const formsOf = (row: Cells, side: 'own' | 'other'): Cells[] => {
          if (segment.kind === 'songs' || stream === REJECTS.name) return [row];
          const keys = segment.isPartial ? rule.partialCopyKeys(row) : rule.copyKeys(row);
          return keys[side].map((key) => withCopyKey(row, key));
        };
        const ownForms = rows.flatMap((row) => formsOf(cellsAt(batch, row), 'own'));
        for (const form of ownForms) absent.count(form);
        for (const form of ownForms) absent.expect(form, null);
        await visitRows(lake, near, (row) => formsOf(row, 'other').forEach((form) => absent.found(form)));
        return new Set(rows.filter((row) => formsOf(cellsAt(batch, row), 'own').some((form) => !absent.has(form))));
      };
      const entries = batch.numbers(FILE_COLUMN.name);
      const own = [...rowRange(0, batch.length)].filter((row) => meant.has(entries[row]!));
      const shared = [...(await rowsIn(own, against))];
      const staying = await rowsIn(shared, except);
      const found = shared.filter((row) => !staying.has(row));
      if (found.length > 0) copies.set(sectionName(section), new Set(found));
    }
  }
  return copies;
}

/** A partial record may have been made under other settings, so it is known by less than a whole one. */
function likenessIn(schema: Schema, { kind, isPartial }: Segment, stream: string): Likeness {
  if (stream === REJECTS.name) return { identity: ['text'], tieBreakers: [], isExact: true };
  if (!isPartial) {
    const builtIn = builtInColumnsOf(schema, kind).map(({ name }) => name);
    return { identity: kind === 'logs' ? [...builtIn, COPY_KEY] : builtIn, tieBreakers: [], isExact: true };
  }
  if (kind === 'songs') return stream === OTHER_RECORDS ? LIKENESS.artists : LIKENESS.songs;
  const { identity, tieBreakers } = stream === OTHER_RECORDS ? LIKENESS.events : LIKENESS.songplays;
  return {
    // Another song at the same place in a session may be another play, which must stay.
    identity: [...identity, ...(stream === OTHER_RECORDS ? [] : ['song_title']), COPY_KEY],
    tieBreakers: [...tieBreakers, ...declaredColumnsOf(tablesOf(schema, kind)).map(({ name }) => name)],
  };
}
