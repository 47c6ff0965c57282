// Finds the records of a kept file that another file has too, so that a change to that file reaches both.
import { overlaps } from '../collections.js';
import { rowRange } from '../columns/batch.js';
import { listBuiltInColumns } from '../input/records/typed-reader.js';
import { AbsentRows, type Likeness, LIKENESS } from '../ledger/absent-rows.js';
import { DuplicateRule } from '../ledger/duplicates.js';
import type { RowContext } from '../ledger/row-files/mapping.js';
import { type Cells, cellsAt, visitRows } from '../ledger/row-files/read-rows.js';
import { type KeyedRef, keyedRefOf } from '../ledger/row-files/section-finder.js';
import { readStreams, type Section, type SectionRows } from '../ledger/row-files/sections.js';
import { FILE_COLUMN, OTHER_RECORDS, REJECTS, wholeRecordStreams } from '../ledger/row-files/streams.js';
import type { Segment } from '../ledger/segment.js';
import type { Withdrawal } from '../runner/tasks.js';
import { declaredColumnsOf, type Schema, tablesOf } from '../tables/schema.js';
import { isProvenance } from '../tables/table.js';

/** Stands for a column that tells events apart whose built-in fields are equal. */
const COPY_KEY = 'copy key';

/** The rows that are withdrawn, by `sectionName`. */
export type Copies = Map<string, Set<number>>;

export const sectionName = ({ key, offset }: Section): string => `${key} ${offset}`;

export async function findCopies(context: RowContext, segment: Segment, withdrawal: Withdrawal): Promise<Copies> {
  const streams = wholeRecordStreams(context.schema, segment.kind).map(({ name }) => name);
  const files = new Set(withdrawal.files);
  const copies: Copies = new Map();
  for (const rowFile of segment.rowFiles) {
    for await (const stored of readStreams(context.lake, rowFile, streams)) {
      const entries = stored.batch.numbers(FILE_COLUMN.name);
      const own = [...rowRange(0, stored.batch.length)].filter((row) => files.has(entries[row]!));
      const found = new Set<number>();
      for (const { against, except } of withdrawal.steps) {
        const shared = await findRowsIn(context, segment, stored, own, against);
        const staying = new Set(await findRowsIn(context, segment, stored, shared, except));
        for (const row of shared) if (!staying.has(row)) found.add(row);
      }
      if (found.size > 0) copies.set(sectionName(stored.section), found);
    }
  }
  return copies;
}

/** Those of some rows of a section that have a copy in other sections. */
async function findRowsIn(
  { lake, schema, settings }: RowContext,
  segment: Segment,
  { section, batch }: SectionRows,
  rows: number[],
  others: KeyedRef[],
): Promise<number[]> {
  const { stream, keys } = keyedRefOf(section);
  const isRejects = stream === REJECTS.name;
  const near = others.filter((other) => other.stream === stream && (isRejects || overlaps(other.keys, keys)));
  if (near.length === 0 || rows.length === 0) return [];
  const rule = new DuplicateRule(schema, settings.read);
  const listForms = (row: Cells, side: 'own' | 'other'): Cells[] => {
    if (segment.kind === 'songs' || isRejects) return [row];
    const copyKeys = segment.isPartial ? rule.partialCopyKeys(row) : rule.copyKeys(row);
    return copyKeys[side].map((key) => (column) => (column === COPY_KEY ? key : row(column)));
  };
  const areRestored = segment.kind === 'logs' && segment.files.every(({ isRestored }) => isRestored);
  const absent = new AbsentRows(likenessIn(schema, segment, stream), areRestored ? rule : undefined);
  const ownForms = rows.map((row) => listForms(cellsAt(batch, row), 'own'));
  for (const form of ownForms.flat()) absent.count(form);
  for (const form of ownForms.flat()) absent.expect(form, null);
  await visitRows(lake, near, (row) => listForms(row, 'other').forEach((form) => absent.found(form)));
  return rows.filter((_, at) => ownForms[at]!.some((form) => !absent.has(form)));
}

/** A partial record may have been made under other settings, so it is known by less than a whole one. */
function likenessIn(schema: Schema, { kind, isPartial }: Segment, stream: string): Likeness {
  if (stream === REJECTS.name) return { identity: ['text'], tieBreakers: [], isExact: true };
  if (!isPartial) {
    const builtIn = listBuiltInColumns(schema, kind).map(({ name }) => name);
    return { identity: kind === 'logs' ? [...builtIn, COPY_KEY] : builtIn, tieBreakers: [], isExact: true };
  }
  if (kind === 'songs') return stream === OTHER_RECORDS ? LIKENESS.artists : LIKENESS.songs;
  const { identity, tieBreakers } = stream === OTHER_RECORDS ? LIKENESS.events : LIKENESS.songplays;
  return {
    // Another song at the same place in a session may be another play, which must stay.
    identity: [...identity, ...(stream === OTHER_RECORDS ? [] : ['song_title']), COPY_KEY],
    tieBreakers: [
      ...tieBreakers,
      ...declaredColumnsOf(tablesOf(schema, kind))
        .filter((column) => !isProvenance(column))
        .map(({ name }) => name),
    ],
  };
}
