import { dirname } from 'node:path/posix';
import { ALL_KEYS, groupBy, type KeyRange, overlaps } from '../../collections.js';
import { filesOf, type Part, type TableFile } from '../../ledger/commits/commit.js';
import { isMadeFor, Stager } from '../../ledger/commits/staging.js';
import { filesInAllFormats, formatsIn, isReplacedInPlace } from '../../publish/formats.js';
import { type Destination, stageEmptyTable } from '../../publish/table-files.js';
import { EMPTY_TABLE } from '../../tables/table.js';
import type { PlanningRun } from './planner.js';

interface FileOfRange {
  file: TableFile;
  range: KeyRange;
}

/** Adds what the formats need for each table that has no rows, and gives the new files their final names. */
export async function completeParts(run: PlanningRun, made: readonly Part[]): Promise<Part[]> {
  const { inspection, settings } = run;
  const isIntact = ({ path }: TableFile): boolean => inspection.intact.has(path);
  const last = settings.full ? [] : (inspection.commit?.parts ?? []);
  const lastEmpty = last.filter(({ kind, files }) => kind === EMPTY_TABLE && files.every(isIntact));
  const parts = [...made, ...(await emptyParts(run, made, lastEmpty))];
  takeOverNames(run, parts);
  return parts;
}

/**
 * Gives each new plain file the name of the one that had its keys, so that one move exchanges them. Where a range was
 * cut, the old rows are in the first piece that overlaps it.
 */
function takeOverNames({ inspection, staging }: PlanningRun, parts: readonly Part[]): void {
  const lastParts = inspection.commit?.parts ?? [];
  const made = filesOnlyOf(parts, lastParts);
  const stillNamed = new Set(made.map(({ file }) => file.path));
  const leaving = filesOnlyOf(lastParts, parts).filter(({ file }) => !stillNamed.has(file.path));
  const leavingByFolder = groupBy(leaving, ({ file }) => dirname(file.path));
  for (const { file, range } of made) {
    // Publishing never overwrites a file from a pack.
    if (!isMadeFor(staging, file) || file.packedAt !== undefined) continue;
    const candidates = leavingByFolder.get(dirname(file.path)) ?? [];
    const index = candidates.findIndex((old) => overlaps(old.range, range));
    if (index < 0) continue;
    file.madeAs = file.path;
    file.path = candidates.splice(index, 1)[0]!.file.path;
  }
}

/** The plain files of those parts that are not among the others, in the order of their ranges. */
function filesOnlyOf(parts: readonly Part[], others: readonly Part[]): FileOfRange[] {
  const shared = new Set(others);
  const own = parts.filter((part) => !shared.has(part)).sort((a, b) => a.range.start - b.range.start);
  return own.flatMap(({ files, range }) => files.filter(isReplacedInPlace).map((file) => ({ file, range })));
}

async function emptyParts(run: PlanningRun, made: readonly Part[], published: readonly Part[]): Promise<Part[]> {
  const { lake, staging, schema, tableSettings } = run;
  const stager = new Stager(lake, staging, filesOf(published));
  const to: Destination = { stager, settings: tableSettings.parquet, formats: formatsIn(tableSettings.formats) };
  const parts: Part[] = [];
  for (const table of schema.tables) {
    if (made.some((part) => filesInAllFormats([part], table.name).length > 0)) continue;
    for (const file of await stageEmptyTable(to, table)) {
      const same = published.find(({ files }) => files.includes(file));
      parts.push(same ?? { kind: EMPTY_TABLE, range: ALL_KEYS, files: [file], rowsIn: 0, matched: 0, spills: [] });
    }
  }
  await stager.finish();
  return parts;
}
