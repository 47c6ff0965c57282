// The commit that a repair makes. Damaged rows come back from the first of these that has them: the whole sections of
// their row file, the input, and the tables. The tables are then built from the stored rows, as in any run.

import { sumOf } from '../../collections.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { UsageError } from '../../errors.js';
import { sizeOfTable } from '../../publish/formats.js';
import { countLostIds } from '../../ledger/erased-users.js';
import { formatsAhead, type Inspection } from '../../publish/inspect.js';
import type { Store } from '../../store/store.js';
import { isLive, SpanEditor } from '../../ledger/spans.js';
import { sourceOfCommit } from '../../controller/rows/plan-import.js';
import { events, hasAllEvents } from '../../tables/events.js';
import { songplays } from '../../tables/songplays.js';
import { countOf, nameSome } from '../../text.js';
import { beginRun, type Locked } from '../../controller/begin-run.js';
import type { Run, Telemetry } from '../../controller/context.js';
import type { Round } from '../../controller/dispatch.js';
import type { Reporter } from '../../controller/reporter.js';
import { type ImportOutcome, importStage, warnOfImport } from '../../controller/rows/import-stage.js';
import { remapStage } from '../../controller/rows/remap-stage.js';
import { finishRows, keysAsTheyAre, openStoredRows, type Rows } from '../../controller/rows/update-rows.js';
import { type RowsStage, updateLake } from '../../controller/update-lake.js';
import type { DamagedFile } from './damage.js';
import { type Loss, salvageStage } from './salvage-stage.js';
import { settingsOfTables } from './table-settings.js';

export async function commitRepair(
  options: Locked,
  reporter: Reporter,
  { lake, inspection, damage }: { lake: Store; inspection: Inspection; damage: readonly DamagedFile[] },
): Promise<Commit> {
  const last = inspection.commit;
  const { remembered, isGuessed } = await settingsOfTables(options.settings, lake, inspection);
  const run = await beginRun(options, reporter, { lake, last, remembered, cause: 'repair', inspection });
  // The commit would have shown the loss of ids that it knew, so these were waiting for the next run.
  const losesWaitingIds = damage.some(({ losesIds }) => losesIds) && countLostIds(last, run.erased.marks) <= 0;
  const isUnconfirmed = isGuessed || losesWaitingIds || undefined;
  const stageRows: RowsStage = async (round) => ({ ...(await repairRows(run, round)), isUnconfirmed });
  const damagedKeys = damage.filter(({ mend }) => !mend).map(({ key }) => key);
  const next = await updateLake(run, reporter, stageRows, { damaged: damagedKeys });

  if (last && formatsAhead(inspection).length > 0)
    reporter.warn(
      `What was done after commit ${last.number} is not all known. Repeat any later forget, rollback or change of settings.`,
    );
  if (last && run.erasing.length === 0) warnOfFewerRows(reporter, last, next);
  if (isUnconfirmed) {
    reporter.warn(
      'Remembered settings or erased ids are lost. Runs refuse until erase --later has given any ids again, and one run has the settings and --confirm-settings.',
    );
  }
  return next;
}

async function repairRows(run: Run, round: Round): Promise<Rows> {
  const { inspection, telemetry } = run;
  const { dispatcher, inventory } = round;
  const { commit } = inspection;
  const editor = new SpanEditor(run.staging.number, run.undo);
  const opened = await openStoredRows(run, inventory);
  const salvaged = await salvageStage(run, round, opened.ledger, editor);
  const needsTables = salvaged.losses.some(({ entry }) => isLive(entry));
  const sources = [...(needsTables ? [sourceOfCommit(commit!, inspection.intact)] : []), ...opened.sources];
  const imported = await importStage(run, round, { ledger: salvaged.ledger, sources }, editor);
  if (!commit) refuseUnknownPlayPages(run.lake, imported);

  warnOfImport(telemetry, imported, 'the stored rows lack');
  warnOfLosses(run, salvaged.losses);
  if (!commit || opened.lostManifest || formatsAhead(inspection).length > 0) {
    telemetry.warn(
      'For files that have left the input, what no table shows is lost: their names, fields without a column, rows that were dropped or set aside' +
        (run.schema.tables.some(hasAllEvents) ? '.' : ', and the events that are not plays.'),
    );
  }
  return finishRows(run, dispatcher, {
    ledger: await remapStage(run, dispatcher, salvaged.ledger.with(imported.segments), editor),
    inventory,
    changes: editor.changes,
    isRewritten: salvaged.hasChanged || sources.length > 0,
    keys: keysAsTheyAre(run),
  });
}

/** Every play is in `events`. One that only `songplays` gave was not known there as a play, and would count twice. */
function refuseUnknownPlayPages(lake: Store, { segments, damaged }: ImportOutcome): void {
  const fromTable = (table: string): boolean =>
    segments.some(({ files }) => files.some(({ name }) => name.slice(lake.location.length).includes(`/${table}/`)));
  if (damaged.length > 0 || !fromTable(events.name) || !fromTable(songplays.name)) return;
  throw new UsageError(
    "Some plays in the table events have another page than NextSong. Give the lake's --play-page too.",
  );
}

function warnOfLosses({ schema, telemetry }: Run, losses: readonly Loss[]): void {
  const namesOf = (some: readonly Loss[]): string => nameSome([...new Set(some.map(({ entry }) => entry.name))]);
  const [live, stored] = [losses.filter(({ entry }) => isLive(entry)), losses.filter(({ entry }) => !isLive(entry))];
  if (stored.length > 0)
    telemetry.warn(
      `Rows of ${namesOf(stored)} that were dropped, set aside or pending are lost, so only the input can bring them back.`,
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
  for (const { name } of last.schema.tables) {
    const lost = sizeOfTable(last.parts, name).rows - sizeOfTable(next.parts, name).rows;
    if (lost > 0)
      telemetry.warn(
        `${countOf(lost, 'row')} of ${name} could not be restored. Only the input or a backup can give them.`,
      );
  }
}
