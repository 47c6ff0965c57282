import { sumOf } from '../../collections/counts.js';
import { hasPlain } from '../../config/format-settings.js';
import { DataError, JobError } from '../../errors/job-error.js';
import { filesInBothFormats, filesOf, type Part, sizeOfTable, stagedFiles, stagedKey } from '../../commits/commit.js';
import { commitOfKey, endOf, ROWS, areaFolder } from '../../stored-rows/files/extents.js';
import { HELD_DAYS } from '../../stored-rows/reconcile.js';
import { listAll, locate } from '../../store/store.js';
import { TABLE_NAMES } from '../../tables/schema.js';
import { warn } from '../../telemetry/report.js';
import { countOf, formatCount, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Rows } from '../rows/update-rows.js';
import { assertAddsUp } from './adds-up.js';
import type { Made } from './make-parts.js';

/** Finishes the accounts, and refuses a result that does not add up or has lost too much. */
export async function checkResult(run: Run, rows: Rows, { parts, droppedRows }: Made): Promise<void> {
  const { report, survey } = run;
  for (const table of TABLE_NAMES) {
    const filesWritten = filesInBothFormats(parts, table).filter(({ path }) => !survey.intact.has(path)).length;
    report.tables[table] = { ...sizeOfTable(parts, table), filesWritten };
  }
  report.plays.matched = sumOf(parts, ({ matched }) => matched);
  const { live } = rows.totals;
  report.records.used = report.tables.songplays.rows + report.tables.songs.rows;
  report.records.duplicates = live.logs.rows + live.songs.rows - report.records.used;

  const plays = sumOf(parts, ({ kind, rowsIn }) => (kind === 'plays' ? rowsIn : 0));
  assertAddsUp('plays', live.logs.rows, plays);
  assertAddsUp(
    'songs',
    sumOf(parts, ({ songs = 0 }) => songs),
    report.tables.songs.rows,
  );
  // The report counts the rows of the Delta files, where there are any.
  for (const table of hasPlain(run.tableSettings.formats) ? TABLE_NAMES : []) {
    assertAddsUp(
      `rows of ${table}`,
      report.tables[table].rows,
      sumOf(filesOf(parts, table), (file) => file.rows),
    );
  }
  await checkWritten(run, rows, parts);
  checkDropped(run, rows, droppedRows + rows.changes.unreadRows);
  checkShortened(run, rows);
  checkShrinking(run, rows);
}

/** Everything that the commit is about to name must be there. */
async function checkWritten({ lake, staging, survey }: Run, { ledger }: Rows, parts: readonly Part[]): Promise<void> {
  const files = filesOf(parts).filter(({ path }) => !survey.intact.has(path));
  const spills = ledger.unsaved.flatMap((segment) => segment.spills);
  const newSpills = spills.filter(({ key }) => commitOfKey(key) === staging.number);
  const expected = {
    [stagedFiles(staging)]: files.map((file) => ({
      key: stagedKey(staging, file),
      end: (file.packedAt ?? 0) + file.bytes,
    })),
    [areaFolder(ROWS, staging.number)]: newSpills.map((spill) => ({ key: spill.key, end: endOf(spill) })),
  };
  for (const [folder, objects] of Object.entries(expected)) {
    if (objects.length === 0) continue;
    const sizes = new Map((await listAll(lake, folder)).map(({ key, size }) => [key, size]));
    const lost = objects.find(({ key, end }) => (sizes.get(key) ?? 0) < end);
    if (lost)
      throw new JobError(`${locate(lake, lost.key)} is missing or cut short, so nothing was published. Run again.`);
  }
}

/** Files that were only renamed, packed or merged take no rows with them, and get no warning. */
function checkDropped(run: Run, { changes }: Rows, droppedRows: number): void {
  const { report, settings } = run;
  report.missingInput.droppedFiles = changes.dropped.size;
  report.missingInput.droppedRows = droppedRows;
  if (droppedRows === 0) return;
  const gone = `The input has lost ${countOf(changes.dropped.size, 'file')} (${nameSome([...changes.dropped])})`;
  const rows = `${countOf(droppedRows, 'row')} of songplays, songs and artists`;
  if (changes.dropsKept && !settings.allowShrink) {
    throw new DataError(
      `${gone}, and the lake keeps ${rows} that would leave, so nothing was published. Give --allow-shrink to drop them.`,
    );
  }
  if (settings.strict) {
    throw new DataError(
      `${gone}, so ${rows} would leave the lake, which --strict refuses. Give --missing-input keep, or put the files back.`,
    );
  }
  const held = `held for ${HELD_DAYS} days: a run with --missing-input keep brings them back`;
  const fate =
    changes.unreadRows > 0
      ? `The stored copy of ${formatCount(changes.unreadRows)} is damaged, so those cannot come back. Any others are ${held}.`
      : `They are ${held}.`;
  warn(run, `${gone}, so the lake loses ${rows}. ${fate}`);
}

function checkShortened(run: Run, { changes }: Rows): void {
  const names = [...changes.shortened];
  if (names.length === 0) return;
  const fewer = `A new version with fewer rows replaces the old for ${countOf(names.length, 'file')} (${nameSome(names)})`;
  if (run.settings.strict)
    throw new DataError(`${fewer}, which --strict refuses. If that is meant, run once without it.`);
  warn(run, `${fewer}. If that is no correction, put the old version back.`);
}

function checkShrinking({ report, settings, survey, isErasing }: Run, { changes, totals }: Rows): void {
  if (settings.allowShrink) return;
  const askedFor = changes.withdrawnRows + (isErasing ? totals.live.logs.erased : 0);
  const flags = changes.dropped.size > 0 ? '--missing-input keep or --allow-shrink' : '--allow-shrink';
  for (const table of TABLE_NAMES) {
    const before = sizeOfTable(survey.commit?.parts ?? [], table).rows;
    const after = report.tables[table].rows;
    if (after * 2 >= before - askedFor) continue;
    throw new DataError(
      `The table ${table} would shrink from ${countOf(before, 'row')} to ${formatCount(after)}, so nothing was published. ` +
        `Check that the input is whole and read as before, or give ${flags}.`,
    );
  }
}
