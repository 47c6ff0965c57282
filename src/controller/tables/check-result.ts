import { sumOf } from '../../collections/counts.js';
import { keepsFromMsOf, type Part } from '../../commits/commit.js';
import { DataError } from '../../errors/job-error.js';
import { filesInFormat } from '../../formats/format.js';
import { formatsIn, sizeOfTable } from '../../formats/formats.js';
import type { Totals } from '../../stored-rows/totals.js';
import { buildersOf, mainBuilderOf, readsAllEvents, type Builder } from '../../tables/builders.js';
import { hasAllEvents } from '../../tables/events.js';
import { mainTableOf } from '../../tables/schema.js';
import { countOf, formatCount, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Rows } from '../rows/update-rows.js';
import { assertAddsUp } from './adds-up.js';
import type { Built } from './build-parts.js';
import { checkRowFiles, checkStagedFiles } from './check-written.js';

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
  await checkStagedFiles(run, parts);
  await checkRowFiles(run, rows.ledger);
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

/** Files that were only renamed, packed or merged take no rows with them, and get no warning. */
function checkDropped({ settings, schema, telemetry, undo }: CheckRun, { changes }: Rows, droppedRows: number): void {
  if (droppedRows === 0) return;
  const gone = `The input has lost ${countOf(changes.dropped.size, 'file')} (${nameSome([...changes.dropped])})`;
  const rows = `${countOf(droppedRows, 'row')} of ${schema.tables.some(hasAllEvents) ? 'events' : 'songplays'} or songs`;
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
