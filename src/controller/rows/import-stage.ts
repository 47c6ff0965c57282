import { sumOf } from '../../collections/counts.js';
import { fillGroups } from '../../collections/groups.js';
import { filesToRead, partitionOf, type TableFile } from '../../commits/commit.js';
import { countIn, type Segment } from '../../stored-rows/segment.js';
import type { Stream } from '../../stored-rows/files/streams.js';
import type { Import } from '../../tasks/tasks.js';
import { locate } from '../../store/store.js';
import { monthAround } from '../../tables/calendar.js';
import type { TableName } from '../../tables/table.js';
import { warn } from '../../telemetry/report.js';
import { countOf, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import { runStage } from '../dispatch.js';
import { refOf, SectionFinder, sectionsIn } from '../../stored-rows/section-finder.js';
import { policyOf } from '../../stored-rows/policy.js';

const UNIT_ROWS = 100_000;
const FILE_COST_ROWS = 50;

/**
 * For a lake with tables and no ledger, as one of format 1 is: stores the rows of its tables that the input lacks.
 * They then count as files that are gone, named by the table files that held them.
 */
export async function importTables(run: Run, parsed: readonly Segment[]): Promise<Segment[]> {
  const { lake, survey, settings } = run;
  if (!survey.commit) return [];
  const { parts } = survey.commit;
  const filesIn = (table: TableName): TableFile[] => filesToRead(parts, table).filter(({ rows }) => rows > 0);
  const finder = new SectionFinder(run);
  const units: Import[] = [];

  const plays = await finder.live(parsed, 'plays');
  const details = filesIn('users');
  for (const file of filesIn('songplays')) {
    const { year, month } = partitionOf(file);
    const inMonth = sectionsIn(plays, monthAround(Date.UTC(Number(year), Number(month) - 1)));
    const sections = inMonth.map((section) => ({
      ...refOf(section),
      times: { start: section.min, end: section.max + 1 },
    }));
    units.push({ table: 'songplays', files: [file], details, parsed: sections });
  }
  for (const table of ['songs', 'artists'] satisfies (Stream & TableName)[]) {
    const sections = (await finder.live(parsed, table)).map(refOf);
    for (const files of fillGroups(filesIn(table), UNIT_ROWS, ({ rows }) => rows + FILE_COST_ROWS)) {
      units.push({ table, files, details: table === 'songs' ? filesIn('artists') : [], parsed: sections });
    }
  }

  const results = await runStage(run, 'import', units, { describe: ({ files }) => locate(lake, files[0]!.path) });
  const damaged = [...new Set(results.flatMap((result) => result.damaged))].map((path) => locate(lake, path));
  if (damaged.length > 0 && (policyOf(settings, survey.commit) !== 'drop' || parsed.length === 0)) {
    warn(run, `No rows were carried over from ${nameSome(damaged)}: damaged or missing. Only the input can give them.`);
  }
  const segments = results.map(({ segment }) => segment).filter(({ files }) => files.length > 0);
  if (segments.length > 0 && parsed.length > 0 && policyOf(settings, survey.commit) === 'keep') {
    const rows = sumOf(segments, ({ files }) => countIn(files, 'rows'));
    warn(
      run,
      `The tables have ${countOf(rows, 'row')} that the input lacks. They are kept, under their table files' names.`,
    );
  }
  return segments;
}
