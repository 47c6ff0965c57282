import { fillGroups } from '../collections/groups.js';
import type { Commit, TableFile } from '../commits/commit.js';
import { filesToRead, readingFormatOf } from '../formats/formats.js';
import { streamOf } from '../stored-rows/files/streams.js';
import { type Located, refOf, type SectionFinder, sectionsIn } from '../stored-rows/section-finder.js';
import type { Segment } from '../stored-rows/segment.js';
import { builderOfTable } from '../tables/builders.js';
import { monthAround } from '../tables/calendar.js';
import type { Schema } from '../tables/schema.js';
import type { Import } from '../tasks/tasks.js';

const UNIT_ROWS = 100_000;
const FILE_COST_ROWS = 50;

/**
 * For a lake with tables and no ledger, as one of format 1 is: plans to store the rows of its tables that the input
 * lacks. They then count as files that are gone, named by the table files that held them.
 *
 * @param parsed All that the input gave.
 */
export async function planImport(
  commit: Commit,
  schema: Schema,
  parsed: readonly Segment[],
  finder: SectionFinder,
): Promise<Import[]> {
  const filesIn = (table: string): TableFile[] => filesToRead(commit, table).filter(({ rows }) => rows > 0);
  const parsedFor = (table: string): Promise<Located[]> => finder.live(parsed, streamOf(builderOfTable(schema, table)));
  const units: Import[] = [];

  const plays = await parsedFor('songplays');
  const details = filesIn('users');
  for (const file of filesIn('songplays')) {
    const { year, month } = readingFormatOf(commit).partitionOf(file);
    const inMonth = sectionsIn(plays, monthAround(Date.UTC(Number(year), Number(month) - 1)));
    const sections = inMonth.map((section) => ({
      ...refOf(section),
      times: { start: section.min, end: section.max + 1 },
    }));
    units.push({ table: 'songplays', files: [file], details, parsed: sections });
  }
  for (const table of ['songs', 'artists'] as const) {
    const sections = (await parsedFor(table)).map(refOf);
    for (const files of fillGroups(filesIn(table), UNIT_ROWS, ({ rows }) => rows + FILE_COST_ROWS)) {
      units.push({ table, files, details: table === 'songs' ? filesIn('artists') : [], parsed: sections });
    }
  }
  return units;
}
