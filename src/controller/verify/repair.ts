// The commit that a repair makes. Damaged rows come back from the first of these that has them: the whole sections of
// their row file, the input, and the tables. The tables are then built from the stored rows, as in any run.

import { sumOf } from '../../collections/counts.js';
import { type Commit, manifestsOf, schemaOfCommit } from '../../commits/commit.js';
import { UsageError } from '../../errors/job-error.js';
import { sizeOfTable } from '../../formats/formats.js';
import { formatsAhead, type Inspection, tidyFormats } from '../../lake/inspect.js';
import { sourceOfCommit } from '../../migrations/plan-import.js';
import type { Store } from '../../store/store.js';
import { isLive } from '../../stored-rows/file-states.js';
import { StateChanger } from '../../stored-rows/row-changes.js';
import { hasAllEvents } from '../../tables/events.js';
import { countOf, nameSome } from '../../text/format.js';
import { countLostIds } from '../check-remembered.js';
import type { Run, RunOptions, Telemetry } from '../context.js';
import type { Round } from '../dispatch.js';
import type { Reporter } from '../reporter.js';
import { type ImportOutcome, warnOfImport } from '../rows/import-stage.js';
import { openStoredRows } from '../rows/open-rows.js';
import { finishRows, importMissingRows, type Rows, withoutInput } from '../rows/update-rows.js';
import { beginRun, type RowsStage, updateLake } from '../update-lake.js';
import type { DamagedFile } from './damage.js';
import { type Loss, salvageStage } from './salvage-stage.js';
import { shapeOfTables } from './table-shape.js';

export async function commitRepair(
  options: RunOptions,
  reporter: Reporter,
  { lake, inspection, damage }: { lake: Store; inspection: Inspection; damage: readonly DamagedFile[] },
): Promise<Commit> {
  const last = inspection.commit;
  await tidyFormats(lake, inspection);
  const { shape, isGuessed } = await shapeOfTables(options.settings, lake, inspection);
  const run = await beginRun(options, reporter, { lake, last, shape, cause: 'repair', inspection });
  // The commit would have shown the loss of ids that it knew, so these were waiting for the next run.
  const losesWaitingIds = damage.some(({ losesIds }) => losesIds) && countLostIds(last?.history, run.erased) <= 0;
  const isUnconfirmed = isGuessed || losesWaitingIds || undefined;
  const stageRows: RowsStage = async (round) => ({ ...(await repairRows(run, round)), isUnconfirmed });
  const damagedKeys = damage.filter(({ mend }) => !mend).map(({ key }) => key);
  const next = await updateLake(run, reporter, stageRows, { damaged: damagedKeys });

  if (last && formatsAhead(inspection).length > 0)
    reporter.warn(
      `What was done after commit ${last.number} is not all known. Repeat any later forget, rollback or change of settings.`,
    );
  if (last && !run.isErasing) warnOfFewerRows(reporter, last, next);
  if (isUnconfirmed) {
    reporter.warn(
      'Remembered settings or erased ids are lost. Runs refuse until erase --later has given any ids again, and one run has the settings and --confirm-settings.',
    );
  }
  return next;
}

async function repairRows(run: Run, { dispatcher, inventory }: Round): Promise<Rows> {
  const { inspection, telemetry } = run;
  const { commit } = inspection;
  const changer = new StateChanger(run.staging.number, run.undo);
  const opened = await openStoredRows(run, inventory);
  const salvaged = await salvageStage(run, dispatcher, opened, changer);
  const needsTables = salvaged.losses.some(({ entry }) => isLive(entry));
  const ofCommit = needsTables ? [sourceOfCommit(commit!, inspection.intact, 'pinned')] : [];
  const stored = { ...opened, ledger: salvaged.ledger, sources: [...ofCommit, ...opened.sources] };
  const parsed = salvaged.ledger.empty().with(salvaged.made);
  const imported = await importMissingRows(run, dispatcher, { stored, parsed, changer });
  if (!commit) refuseUnknownPlayPages(imported);

  warnOfImport(telemetry, imported, 'the stored rows lack');
  warnOfLosses(run, salvaged.losses);
  const hasLostLedger = !commit || manifestsOf(commit).some((manifest) => !inventory.hasManifest(manifest));
  if (hasLostLedger || formatsAhead(inspection).length > 0) {
    telemetry.warn(
      'For files that have left the input, what no table shows is lost: their names, fields without a column, rows that were held or set aside' +
        (run.schema.tables.some(hasAllEvents) ? '.' : ', and the events that are not plays.'),
    );
  }
  const update = withoutInput(run, stored, changer, imported.segments);
  // Nobody knows the policy of a lake without commits, and only keep loses nothing.
  return finishRows(run, dispatcher, { ...update, keeps: update.keeps || !commit });
}

/** Every play is in `events`. One that only `songplays` gave was not known there as a play, and would count twice. */
function refuseUnknownPlayPages({ segments, damaged }: ImportOutcome): void {
  const ofLogs = segments.filter(({ kind }) => kind === 'logs');
  if (damaged.length > 0 || !ofLogs.some(({ records }) => records) || ofLogs.every(({ records }) => records)) return;
  throw new UsageError(
    "Some plays in the table events have another page than NextSong. Give the lake's --play-page too.",
  );
}

function warnOfLosses({ schema, telemetry }: Run, losses: readonly Loss[]): void {
  const namesOf = (some: readonly Loss[]): string => nameSome([...new Set(some.map(({ entry }) => entry.name))]);
  const [live, stored] = [losses.filter(({ entry }) => isLive(entry)), losses.filter(({ entry }) => !isLive(entry))];
  if (stored.length > 0)
    telemetry.warn(
      `Rows of ${namesOf(stored)} that were held, set aside or refused are lost, so only the input can bring them back.`,
    );
  const whole = live.filter(({ wasWhole }) => wasWhole);
  const hasEvents = schema.tables.some(hasAllEvents);
  const otherEvents = hasEvents ? 0 : sumOf(whole, (loss) => loss.otherEvents);
  const withoutFields = sumOf(whole, ({ kind, rows }) => (hasEvents && kind === 'logs' ? 0 : rows));
  if (otherEvents + withoutFields === 0) return;
  telemetry.warn(
    `No table has all that was stored of ${namesOf(whole)}. Lost for good are ${countOf(otherEvents, 'event')} other than plays, ` +
      `and the fields without a column of ${countOf(withoutFields, 'record')}.`,
  );
}

function warnOfFewerRows(telemetry: Telemetry, last: Commit, next: Commit): void {
  for (const { name } of schemaOfCommit(last).tables) {
    const lost = sizeOfTable(last.parts, name).rows - sizeOfTable(next.parts, name).rows;
    if (lost > 0)
      telemetry.warn(
        `${countOf(lost, 'row')} of ${name} could not be restored. Only the input or a backup can give them.`,
      );
  }
}
