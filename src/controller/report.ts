// Fills in a run's report from what its steps return, as each ends. So a run that fails reports what it got to.
import { sumOf } from '../collections.js';
import { changedKeys } from '../config/remembered.js';
import { INPUT_KINDS } from '../input/names.js';
import { type Commit, daysOf, newestPlayMs } from '../ledger/commits/commit.js';
import { filesMadeFor } from '../ledger/commits/staging.js';
import { type Count, recordsIn } from '../ledger/segment.js';
import type { Totals } from '../ledger/totals.js';
import { formatsIn, measureFolders, sizeOfTable, sizesOfTable } from '../publish/formats.js';
import { isDryRun } from '../store/store.js';
import { type Builder, buildersOf, mainBuilderOf, readsAllEvents } from '../tables/builders.js';
import { mainTableOf } from '../tables/schema.js';
import { MATCH_KINDS } from '../tables/songplays.js';
import { chainChanges } from '../telemetry/run-report.js';
import { flagsOfChanges } from '../telemetry/shell.js';
import type { Run, RunOptions } from './context.js';
import { skippedFiles, summarizeFindings } from './input/findings.js';
import { describeNewKeys, type InputKeys } from './input/keys.js';
import type { ParsedCounts } from './rows/parse-input.js';
import type { InputOutcome, Rows } from './rows/stored-rows.js';
import type { Built } from './tables/build-parts.js';

export function reportNewestCommit({ report }: RunOptions, commit: Commit | undefined): void {
  report.commit = commit?.number;
  const newestMs = newestPlayMs(daysOf(commit?.parts ?? []), Date.now());
  report.plays.newest = newestMs === undefined ? undefined : new Date(newestMs).toISOString();
}

export function reportChanges({ report, log, inspection, lake }: Run, { changes, settings, cause }: Commit): void {
  report.changes = chainChanges(report.changes, changes!);
  // A dry run prints the settings with its other changes.
  if (cause !== 'run' || isDryRun(lake)) return;
  const before = inspection.commit?.settings ?? {};
  report.changedSettings = changedKeys(before, settings);
  // The flags can hold the ids of excluded users, so they are printed and not stored.
  for (const flag of flagsOfChanges(before, settings)) log.info(`The lake's settings change: ${flag}`);
}

/** Call it once the commit or the refusal is stored, as that is when they stop being new. */
export function reportNewKeys({ report, log, telemetry }: Run, { newKeys, isFirstLook }: InputKeys): void {
  report.newKeys = newKeys;
  if (newKeys.length === 0) return;
  if (isFirstLook) log.info(describeNewKeys(newKeys));
  else telemetry.warn(describeNewKeys(newKeys));
}

export function reportInput(
  { report, settings }: Run,
  totals: Totals,
  input: InputOutcome,
  parsed: ParsedCounts,
): void {
  const { live, present } = totals;
  const inTables = (count: Count): number => live.logs[count] + live.songs[count];
  report.records = {
    read: recordsIn(live.logs) + recordsIn(live.songs),
    used: inTables('rows'),
    notPlays: inTables('notPlays'),
    duplicates: 0,
    rejected: inTables('rejected'),
    erased: inTables('erased') + inTables('hidden'),
    expired: inTables('expired'),
    excluded: 0,
  };
  report.events.withoutTime = live.logs.withoutTime;
  report.garbled = { plays: live.logs.garbled, songs: live.songs.garbled, repaired: settings.repairText };
  report.rejects = { byReason: totals.rejectsByReason, location: input.rejects.location };
  report.findings = summarizeFindings(input.findings);
  report.files = {
    read: parsed.files,
    reused: Math.max(0, present.logs.files + present.songs.files - parsed.files),
    skipped: skippedFiles(input.listed, totals),
    unreadable: input.findings.filter(({ kind }) => kind === 'unreadable').map(({ file, cause }) => ({ file, cause })),
  };
  report.tasks.slices = Math.max(totals.segments, parsed.slices);
  report.tasks.slicesReused = report.tasks.slices - parsed.slices;
  report.missingInput.policy = settings.missingInput;
  report.missingInput.keptFiles = totals.files.kept.files;
  report.missingInput.heldFiles = totals.files.held.files;
  report.missingInput.droppedFiles = input.absences.dropped.size;
}

export function reportTables({ report, schema, staging, tableSettings }: Run, { totals }: Rows, built: Built): void {
  const { parts } = built;
  const sizes = measureFolders(parts);
  const written = measureFolders([{ files: filesMadeFor(staging, parts) }]);
  for (const { name } of schema.tables) {
    const filesWritten = sizeOfTable(written, name).files;
    report.tables[name] = { ...sizesOfTable(sizes, name, formatsIn(tableSettings.formats)), filesWritten };
  }
  const { plays } = report;
  for (const kind of MATCH_KINDS) plays.matchedBy[kind] = sumOf(parts, ({ matchedBy }) => matchedBy?.[kind] ?? 0);
  plays.matched = plays.matchedBy.id + plays.matchedBy.correction + plays.matchedBy.title;
  report.tasks.partitions = built.partitions;
  report.tasks.partitionsReused = built.partitionsReused;
  report.missingInput.droppedRows = built.droppedRows;

  const { records } = report;
  const { logs, songs } = totals.live;
  records.used = sumOf(INPUT_KINDS, (input) => sizeOfTable(sizes, mainTableOf(schema, input).name).rows);
  records.excluded = sumOf(parts, ({ excluded = 0 }) => excluded);
  records.duplicates = logs.rows + songs.rows - records.used - records.excluded;
  const duplicatesIn = ({ partKind }: Builder): number =>
    sumOf(parts, ({ kind, duplicates = 0 }) => (kind === partKind ? duplicates : 0));
  // Only the table events drops any of the other events.
  for (const builder of buildersOf(schema).filter(readsAllEvents)) {
    const notPlays = duplicatesIn(builder) - duplicatesIn(mainBuilderOf(schema, 'logs'));
    records.duplicates += notPlays;
    records.notPlays = logs.notPlays + songs.notPlays - notPlays;
  }
}
