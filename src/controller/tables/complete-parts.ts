import { ALL_KEYS } from '../../collections/ranges.js';
import { filesOf, type Part, type TableFile } from '../../commits/commit.js';
import { Stager } from '../../commits/stager.js';
import { filesInAllFormats, formatsIn } from '../../formats/formats.js';
import { type Destination, stageEmptyTable } from '../../lake/table-files.js';
import { EMPTY_TABLE } from '../../tables/table.js';
import type { PlanningRun } from './planner.js';

/** Adds what the formats need for each table that has no rows. */
export async function completeParts(run: PlanningRun, made: readonly Part[]): Promise<Part[]> {
  const { inspection, settings } = run;
  const isIntact = ({ path }: TableFile): boolean => inspection.intact.has(path);
  const last = settings.full ? [] : (inspection.commit?.parts ?? []);
  const lastEmpty = last.filter(({ kind, files }) => kind === EMPTY_TABLE && files.every(isIntact));
  return [...made, ...(await emptyParts(run, made, lastEmpty))];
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
