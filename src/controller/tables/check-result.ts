import { sumOf } from '../../collections/counts.js';
import { keepsFromMsOf, stagedFiles, stagedKey, type Part } from '../../commits/commit.js';
import { DataError, JobError } from '../../errors/job-error.js';
import { filesInFormat } from '../../formats/format.js';
import { formatsIn, sizeOfTable } from '../../formats/formats.js';
import { TextSet } from '../../identity/text-set.js';
import { locate } from '../../store/store.js';
import { areaFolder, endOf, ROWS } from '../../stored-rows/files/extents.js';
import type { Totals } from '../../stored-rows/totals.js';
import { buildersOf, mainBuilderOf, readsAllEvents, type Builder } from '../../tables/builders.js';
import { hasAllEvents } from '../../tables/events.js';
import { mainTableOf } from '../../tables/schema.js';
import { countOf, formatCount, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Rows } from '../rows/update-rows.js';
import { assertAddsUp } from './adds-up.js';
import type { Built } from './build-parts.js';

type CheckRun = Pick<
  Run,
  | 'lake'
  | 'staging'
  | 'inspection'
  | 'schema'
  | 'settings'
  | 'tableSettings'
  | 'isErasing'
  | 'retention'
  | 'telemetry'
  | 'undo'
  | 'cause'
>;

/** Refuses a result that does not add up, or has lost too much. */
export async function checkResult(run: CheckRun, rows: Rows, { parts, droppedRows }: Built): Promise<void> {
  checkCounts(run, rows.totals, parts);
  await checkWritten(run, rows, parts);
  checkDropped(run, rows, droppedRows);
  checkShortened(run, rows);
  checkShrinking(run, rows, parts);
}

function checkCounts({ schema, tableSettings }: CheckRun, { live, eventRows }: Totals, parts: readonly Part[]): void {
  const rowsInto = ({ partKind }: Builder): number =>
    sumOf(parts, ({ kind, rowsIn }) => (kind === partKind ? rowsIn : 0));
  assertAddsUp('plays', live.logs.rows, rowsInto(mainBuilderOf(schema, 'logs')));
  for (const builder of buildersOf(schema).filter(readsAllEvents)) assertAddsUp('events', eventRows, rowsInto(builder));
  const inCatalogue = sumOf(parts, ({ songs = 0 }) => songs);
  assertAddsUp('songs', inCatalogue, sizeOfTable(parts, mainTableOf(schema, 'songs').name).rows);
  for (const { name } of schema.tables) {
    const size = sizeOfTable(parts, name);
    for (const format of formatsIn(tableSettings.formats)) {
      const inFormat = sumOf(filesInFormat(format, parts, name), ({ rows }) => rows);
      assertAddsUp(`rows of ${name}`, size.rows, inFormat);
    }
  }
}

/** Everything that the commit is about to name must be there. */
async function checkWritten(
  { lake, staging, inspection }: CheckRun,
  { ledger }: Rows,
  parts: readonly Part[],
): Promise<void> {
  /** The job's files never change, so a name with a size tells that one is whole. */
  const listed = new TextSet();
  const listedFolders = new Set<string>();
  const assertWritten = async (folder: string, key: string, size: number): Promise<void> => {
    if (!listedFolders.has(folder))
      for await (const object of lake.list(folder)) listed.add(`${object.key} ${object.size}`);
    listedFolders.add(folder);
    if (listed.has(`${key} ${size}`)) return;
    throw new JobError(`${locate(lake, key)} is missing or cut short, so nothing was published. Run again.`);
  };

  for (const part of parts) {
    // The files of a pack are all of one part, and the last of them ends it.
    const sizes = new Map<string, number>();
    for (const file of part.files.filter(({ path }) => !inspection.intact.has(path))) {
      const key = stagedKey(staging, file);
      sizes.set(key, Math.max(sizes.get(key) ?? 0, (file.packedAt ?? 0) + file.bytes));
    }
    for (const [key, size] of sizes) await assertWritten(stagedFiles(staging), key, size);
  }
  for await (const rowFiles of ledger.rowFilesOf(staging.number)) {
    for (const index of rowFiles) await assertWritten(areaFolder(ROWS, staging.number), index.key, endOf(index));
  }
}

/** Files that were only renamed, packed or merged take no rows with them, and get no warning. */
function checkDropped({ settings, schema, telemetry, undo }: CheckRun, { changes }: Rows, droppedRows: number): void {
  if (droppedRows === 0) return;
  const gone = `The input has lost ${countOf(changes.dropped.size, 'file')} (${nameSome([...changes.dropped])})`;
  const rows = `${countOf(droppedRows, 'row')} of ${schema.tables.some(hasAllEvents) ? 'events' : 'songplays'}, songs and artists`;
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
  const held =
    undo.days === 0
      ? 'not held, as undo.days is 0'
      : `held for ${countOf(undo.days, 'day')}: a run with --missing-input keep brings them back`;
  const fate =
    changes.unreadRows > 0
      ? `The stored copy of ${formatCount(changes.unreadRows)} is damaged, so those cannot come back. Any others are ${held}.`
      : `They are ${held}.`;
  telemetry.warn(`${gone}, so the lake loses ${rows}. ${fate}`);
}

function checkShortened({ settings, telemetry }: CheckRun, { changes }: Rows): void {
  const names = [...changes.shortened];
  if (names.length === 0) return;
  const fewer = `A new version with fewer rows replaces the old for ${countOf(names.length, 'file')} (${nameSome(names)})`;
  if (settings.strict) throw new DataError(`${fewer}, which --strict refuses. If that is meant, run once without it.`);
  telemetry.warn(`${fewer}. If that is no correction, put the old version back, or roll back.`);
}

function checkShrinking(run: CheckRun, { changes, totals }: Rows, parts: readonly Part[]): void {
  const { settings, schema, inspection, isErasing, retention } = run;
  if (settings.allowShrink || run.cause === 'rollback' || run.cause === 'repair') return;
  const { erased, expired } = totals.live.logs;
  const isExpiring = retention.keepsFromMs > keepsFromMsOf(inspection.commit);
  const excludedBefore = inspection.commit?.history?.settings.excludedUsers ?? [];
  const isExcluding = (run.tableSettings.excludedUsers ?? []).some((id) => !excludedBefore.includes(id));
  const excluded = isExcluding ? sumOf(parts, (part) => part.excluded ?? 0) : 0;
  const askedFor = changes.withdrawnRows + (isErasing ? erased : 0) + (isExpiring ? expired : 0) + excluded;
  // What was asked for is counted in plays, which says nothing of how many other events go with them.
  const isAskedToShrink = isErasing || isExpiring || isExcluding || changes.isWithdrawing;
  const flags = changes.dropped.size > 0 ? '--missing-input keep or --allow-shrink' : '--allow-shrink';
  for (const { name: table } of schema.tables.filter((one) => !(isAskedToShrink && hasAllEvents(one)))) {
    const before = sizeOfTable(inspection.commit?.parts ?? [], table).rows;
    const after = sizeOfTable(parts, table).rows;
    if (after * 2 >= before - askedFor) continue;
    throw new DataError(
      `The table ${table} would shrink from ${countOf(before, 'row')} to ${formatCount(after)}, so nothing was published. ` +
        `Check that the input is whole and read as before, or give ${flags}.`,
    );
  }
}
