import { formatCount, sumOf } from '../counts.js';
import { DataError, JobError } from '../errors.js';
import { filesOf, type Part, sizeOfTable, stagedFiles, stagedKey } from '../lake/commit.js';
import { listAll, locate } from '../store/store.js';
import { TABLE_NAMES } from '../tables/star.js';
import type { Run } from './context.js';
import type { Mapped } from './map-stage.js';

/** Finishes the accounts, and refuses a result that does not add up or has lost too much. */
export async function checkResult(run: Run, mapped: readonly Mapped[], parts: readonly Part[]): Promise<void> {
  const { lake, report, settings, staging, survey } = run;
  for (const table of TABLE_NAMES) {
    const filesWritten = filesOf(parts, table).filter(({ path }) => !survey.intact.has(path)).length;
    report.tables[table] = { ...sizeOfTable(parts, table), filesWritten };
  }
  report.plays.matched = sumOf(parts, ({ matched }) => matched);
  const { records } = report;
  const used = report.tables.songplays.rows + report.tables.songs.rows;
  records.duplicates += records.used - used;
  records.used = used;

  const sections = mapped.flatMap(({ manifest }) => manifest.spills.flatMap((spill) => spill.sections));
  const spilled = sumOf(sections, ({ stream, rows }) => (stream === 'rejects' ? 0 : rows));
  const reduced = sumOf(parts, ({ rowsIn }) => rowsIn);
  if (spilled !== reduced || records.read !== used + records.notPlays + records.duplicates + records.rejected) {
    throw new JobError(
      `The counts do not add up (${spilled} rows spilled, ${reduced} reduced), so nothing was published. Run again with --full.`,
    );
  }

  const staged = new Map((await listAll(lake, stagedFiles(staging))).map(({ key, size }) => [key, size]));
  const lost = filesOf(parts).find(
    ({ path, bytes }) => !survey.intact.has(path) && staged.get(stagedKey(staging, path)) !== bytes,
  );
  if (lost)
    throw new JobError(
      `${locate(lake, stagedKey(staging, lost.path))} is missing or cut short, so nothing was published. Run again.`,
    );

  for (const table of settings.allowShrink ? [] : TABLE_NAMES) {
    const [before, after] = [sizeOfTable(survey.commit?.parts ?? [], table).rows, report.tables[table].rows];
    if (after * 2 >= before) continue;
    throw new DataError(
      `The table ${table} would shrink from ${formatCount(before)} rows to ${formatCount(after)}, so nothing was published. ` +
        'Check that the input is whole, or give --allow-shrink.',
    );
  }
}
