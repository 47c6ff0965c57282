// The commit that a repair makes. Damaged rows come back from the first of these that has them: the whole sections of
// their row file, the input, and the tables. The tables are then built from the stored rows, as in any run.
import pMap from 'p-map';
import { groupBy, sumOf } from '../../collections.js';
import { beginRun, type Locked } from '../../controller/begin-run.js';
import { inputAccessIn, type Round, type Run, type Telemetry } from '../../controller/context.js';
import { inBatches } from '../../controller/dispatch.js';
import { InputKeys } from '../../controller/input/keys.js';
import { type ImportOutcome, importStage, sourceOfCommit, warnOfImport } from '../../controller/rows/import-stage.js';
import { mapSlices } from '../../controller/rows/parse-input.js';
import { planSlices } from '../../controller/rows/plan-slices.js';
import { remapBatch, remapOutdated } from '../../controller/rows/rewrite.js';
import { finishRows, openStoredRows, type Rows } from '../../controller/rows/stored-rows.js';
import { type RowsStage, updateLake } from '../../controller/update-lake.js';
import { UsageError } from '../../errors.js';
import type { InputFile } from '../../input/packed-files.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { countLostIds } from '../../ledger/erased-lists.js';
import type { Ledger } from '../../ledger/ledger.js';
import { parserVersionsOf } from '../../ledger/row-files/mapping.js';
import { type Count, type FileEntry, recordsIn, type Segment, versionKey } from '../../ledger/segment.js';
import { isDiscarded, isLive } from '../../ledger/spans.js';
import { findInInput } from '../../ledger/unread.js';
import { measureFolders, sizeOfTable } from '../../publish/formats.js';
import { formatsWithLostCommits, type Inspection } from '../../publish/inspect.js';
import { byKey } from '../../store/store.js';
import { events, hasAllEvents } from '../../tables/events.js';
import { songplays } from '../../tables/songplays.js';
import type { InputKind } from '../../tables/table.js';
import { countOf, nameSome } from '../../text.js';
import type { DamagedFile } from './find-damage.js';
import { inferSettings } from './table-settings.js';

export async function commitRepair(options: Locked, inspection: Inspection, damage: DamagedFile[]): Promise<Commit> {
  const last = inspection.commit;
  const { remembered, isGuessed } = await inferSettings(options.settings, options.lake, inspection);
  const run = await beginRun(options, { last, remembered, cause: 'repair', inspection });
  // The commit would have shown the loss of ids that it knew, so these were waiting for the next run.
  const losesWaitingIds = damage.some(({ losesIds }) => losesIds) && countLostIds(last, run.erased.hashes) <= 0;
  const isUnconfirmed = isGuessed || losesWaitingIds || undefined;
  const stageRows: RowsStage = async (round) => ({ ...(await repairRows(round)), isUnconfirmed });
  const damagedKeys = damage.filter(({ mend }) => !mend).map(({ key }) => key);
  const next = await updateLake(run, stageRows, { damaged: damagedKeys });

  if (last && formatsWithLostCommits(inspection).length > 0)
    run.telemetry.warn(
      `What was done after commit ${last.number} is not all known. Repeat any later forget, rollback or change of settings.`,
    );
  if (last && run.erasing.length === 0) warnOfFewerRows(run.telemetry, last, next);
  if (isUnconfirmed) {
    run.telemetry.warn(
      'Remembered settings or erased ids are lost. Runs refuse until erase --later has given any ids again, and one run has the settings and --confirm-settings.',
    );
  }
  return next;
}

async function repairRows(run: Round): Promise<Rows> {
  const { inspection, telemetry } = run;
  const { commit } = inspection;
  const opened = await openStoredRows(run);
  const damaged = await opened.ledger.find(run.inventory.isDamaged);
  const salvaged = await salvage(run, opened.ledger, damaged);
  const needsTables = salvaged.losses.some(({ entry }) => isLive(entry));
  const sources = [...(needsTables ? [sourceOfCommit(commit!, inspection.intact)] : []), ...opened.sources];
  const imported = await importStage(run, { ledger: salvaged.ledger, sources });
  if (!commit) refuseUnknownPlayPages(imported);

  warnOfImport(telemetry, imported, 'the stored rows lack');
  warnOfLosses(run, salvaged.losses);
  if (!commit || opened.lostManifest || formatsWithLostCommits(inspection).length > 0) {
    telemetry.warn(
      'For files that have left the input, what no table shows is lost: their names, fields without a column, rows that were dropped or set aside' +
        (run.schema.tables.some(hasAllEvents) ? '.' : ', and the events that are not plays.'),
    );
  }
  return finishRows(run, {
    ledger: await remapOutdated(run, salvaged.ledger.concat(imported.ledger)),
    isRewritten: damaged.length > 0 || sources.length > 0,
    keys: new InputKeys(run),
  });
}

/** Every play is in `events`. One that only `songplays` gave was not known there as a play, and would count twice. */
function refuseUnknownPlayPages({ tables, damaged }: ImportOutcome): void {
  if (damaged.size > 0 || !tables.has(events.name) || !tables.has(songplays.name)) return;
  throw new UsageError(
    "Some plays in the table events have another page than NextSong. Give the lake's --play-page too.",
  );
}

/** What one entry lacks, once all that can be read of its row files and of its input has been. */
interface Loss {
  kind: InputKind;
  entry: FileEntry;
  wasWhole: boolean;
  rows: number;
  otherEvents: number;
}

/** Replaces each damaged segment by one with the records that are whole, and parses again the files that lost some. */
async function salvage(round: Round, ledger: Ledger, damaged: Segment[]): Promise<{ ledger: Ledger; losses: Loss[] }> {
  if (damaged.length === 0) return { ledger, losses: [] };
  const { inventory, editor } = round;
  const pairs: { old: Segment; made: Segment }[] = [];
  const remappings = damaged.map((segment) => ({ segment, mayBeDamaged: true }));
  for await (const batch of inBatches(round, remappings)) pairs.push(...(await remapBatch(round, batch)));
  const saved = pairs.map(({ made }) => made);
  const allLosses = pairs.flatMap(({ old, made }) => findLosses(old, made));
  const parsed = await parseAgain(round, allLosses);
  for (const segment of [...saved, ...parsed]) inventory.add(segment);

  const versions = new Set(parsed.flatMap(({ kind, files }) => files.map((entry) => versionKey(kind, entry))));
  const isParsedAgain = (kind: InputKind, entry: FileEntry): boolean =>
    isLive(entry) && versions.has(versionKey(kind, entry));
  const losses = allLosses.filter(({ kind, entry }) => !isParsedAgain(kind, entry));
  const lacking = new Set(losses.map(({ entry }) => entry));
  const rest = await ledger.without(new Set(damaged.map(({ id }) => id)));
  const mended = await rest.with(saved).withEntries(({ kind }, entry) => {
    if (isParsedAgain(kind, entry)) return editor.discard(kind, entry);
    if (!lacking.has(entry)) return entry;
    return entry.endedBy ? editor.giveUp(kind, entry) : { ...entry, hasLostRows: true };
  });
  return { ledger: mended.with(parsed), losses };
}

function findLosses({ kind, isPartial, files }: Segment, saved: Segment): Loss[] {
  const before = files.filter((entry) => !isDiscarded(entry));
  return saved.files.flatMap((entry, index) => {
    const { counts } = before[index]!;
    if (recordsIn(entry.counts) >= recordsIn(counts)) return [];
    const lost = (count: Count): number => (counts[count] ?? 0) - (entry.counts[count] ?? 0);
    return { kind, entry, wasWhole: !isPartial, rows: lost('rows') + lost('rejected'), otherEvents: lost('notPlays') };
  });
}

/**
 * Parses the files that are still where they were, unchanged, if this machine can reach them. Each new entry takes over
 * the history of the damaged one.
 */
async function parseAgain(round: Round, losses: readonly Loss[]): Promise<Segment[]> {
  const { lake, stores, settings, schema, erased, inspection, remembered, editor } = round;
  const last = inspection.commit;
  // Without its settings or its erased ids, the lake would get other rows from the input.
  if (!last || last.isUnconfirmed || countLostIds(last, erased.hashes) > 0) return [];
  stores.reachInputBy(inputAccessIn(remembered));
  const present = losses.filter(({ entry }) => isLive(entry) && !entry.isGone);
  const versions = new Map(present.map((loss) => [versionKey(loss.kind, loss.entry), loss]));
  const find = async ({ kind, entry }: Loss): Promise<{ kind: InputKind; root: string; file: InputFile }[]> => {
    const found = await findInInput(stores, entry);
    return found ? [{ kind, ...found }] : [];
  };
  const found = (await pMap(versions.values(), find, { concurrency: lake.concurrency })).flat();
  const listings = [...groupBy(found, ({ kind, root }) => `${kind} ${root}`).values()].map((group) => ({
    ...group[0]!,
    files: group.map(({ file }) => file).sort(byKey),
  }));
  const slices = planSlices(listings, parserVersionsOf(schema, settings.read), settings.tuning.sliceBytes);
  const parsed: Segment[] = [];
  for await (const mapped of mapSlices(round, slices)) for (const { segment } of mapped) parsed.push(segment);
  const takeOver = (kind: InputKind, entry: FileEntry): FileEntry => {
    const { revision, spans } = versions.get(versionKey(kind, entry))!.entry;
    return editor.begin({ ...entry, revision }, spans);
  };
  return parsed.map((segment) => ({ ...segment, files: segment.files.map((entry) => takeOver(segment.kind, entry)) }));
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
  const before = measureFolders(last.parts);
  const after = measureFolders(next.parts);
  for (const { name } of last.schema.tables) {
    const lost = sizeOfTable(before, name).rows - sizeOfTable(after, name).rows;
    if (lost > 0)
      telemetry.warn(
        `${countOf(lost, 'row')} of ${name} could not be restored. Only the input or a backup can give them.`,
      );
  }
}
