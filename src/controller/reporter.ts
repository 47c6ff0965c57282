import { addCounts, type Counts, sumOf } from '../collections.js';
import { changedKeys } from '../config/remembered.js';
import type { Settings } from '../config/schema.js';
import { placeOf, type Source } from '../input/discover.js';
import { INPUT_KINDS } from '../input/names.js';
import { type Commit, daysOf, newestPlayMs } from '../ledger/commits/commit.js';
import { isMadeFor } from '../ledger/commits/staging.js';
import { type Count, recordsIn } from '../ledger/segment.js';
import { filesInAllFormats, formatsIn, sizeOfTable, sizesOfTable } from '../publish/formats.js';
import type { Store } from '../store/store.js';
import { type Builder, buildersOf, mainBuilderOf, readsAllEvents } from '../tables/builders.js';
import { mainTableOf } from '../tables/schema.js';
import { chainChanges } from '../telemetry/changes.js';
import type { Log } from '../telemetry/log.js';
import { timed, warn } from '../telemetry/report.js';
import type { CheckResult, RunReport } from '../telemetry/run-report.js';
import { flagsOfChanges } from '../telemetry/setting-flags.js';
import type { Run, RunOptions, Telemetry, TimedStage } from './context.js';
import { summarizeFindings } from './input/findings.js';
import { describeNewKeys, type InputKeys } from './input/keys.js';
import { skippedFiles } from './input/warnings.js';
import type { ParsedCounts } from './rows/map-stage.js';
import type { InputOutcome, Rows } from './rows/update-rows.js';
import type { Built } from './tables/build-parts.js';

/** Fills in a run's report from what the stages return. It is the only code that does, and no decision reads it. */
export class Reporter implements Telemetry {
  readonly #report: RunReport;
  readonly #log: Log;
  /** What this run's own mappers parsed. */
  #parsed = { files: 0, slices: 0 };

  constructor({ report, log }: Pick<RunOptions, 'report' | 'log'>) {
    this.#report = report;
    this.#log = log;
  }

  warn(message: string): void {
    warn({ report: this.#report, log: this.#log }, message);
  }

  timed<T>(stage: TimedStage, work: () => T | Promise<T>): Promise<T> {
    return timed(this.#report, stage, work);
  }

  countRequests(requests: Counts): void {
    addCounts(this.#report.requests, requests);
  }

  sources(sources: readonly Source[]): void {
    this.#report.input = sources.map(placeOf);
  }

  /** Call it once the lake is known to be writable, as the report is then stored there. */
  lake({ location }: Store): void {
    this.#report.output = location;
  }

  newestCommit(commit: Commit | undefined): void {
    this.#report.commit = commit?.number;
    const newestMs = newestPlayMs(daysOf(commit?.parts ?? []), Date.now());
    this.#report.plays.newest = newestMs === undefined ? undefined : new Date(newestMs).toISOString();
  }

  checks(results: CheckResult[]): void {
    this.#report.checks = results;
  }

  committed({ changes, settings, cause }: Commit, last: Commit | undefined): void {
    this.#report.changes = chainChanges(this.#report.changes, changes!);
    if (cause !== 'run') return;
    const before = last?.settings ?? {};
    this.#report.changedSettings = changedKeys(before, settings);
    // The flags can hold the ids of excluded users, so they are printed and not stored.
    for (const flag of flagsOfChanges(before, settings)) this.#log.info(`The lake's settings change: ${flag}`);
  }

  parsed({ files, slices }: ParsedCounts): void {
    this.#parsed = { files, slices };
    this.#report.files.read = files;
    this.#report.tasks.slices = slices;
  }

  /** Call it once the commit or the refusal is stored, as that is when they stop being new. */
  newKeys({ newKeys: fresh, isFirstLook }: InputKeys): void {
    this.#report.newKeys = fresh;
    if (fresh.length === 0) return;
    if (isFirstLook) this.#log.info(describeNewKeys(fresh));
    else this.warn(describeNewKeys(fresh));
  }

  input({ totals }: Rows, input: InputOutcome, { repairText, missingInput }: Settings): void {
    const report = this.#report;
    const { live, present } = totals;
    const inTables = (count: Count): number => live.logs[count] + live.songs[count];
    const inInput = (count: Count): number => present.logs[count] + present.songs[count];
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
    report.garbled = { plays: live.logs.garbled, songs: live.songs.garbled, repaired: repairText };
    report.files.reused = Math.max(0, inInput('files') - this.#parsed.files);
    report.files.skipped = skippedFiles(input.listed, totals);
    report.tasks.slices = Math.max(totals.segments, this.#parsed.slices);
    report.tasks.slicesReused = report.tasks.slices - this.#parsed.slices;
    report.rejects.byReason = totals.rejectsByReason;
    report.rejects.location = input.rejects.location;
    report.missingInput.policy = missingInput;
    report.missingInput.keptFiles = totals.files.kept.files;
    report.missingInput.heldFiles = totals.files.held.files;
    report.missingInput.droppedFiles = input.absences.dropped.size;

    const { findings } = input;
    report.findings = summarizeFindings(findings);
    const unreadable = findings.filter(({ kind }) => kind === 'unreadable');
    report.files.unreadable = unreadable.map(({ file, cause }) => ({ file, cause }));
  }

  tables(
    { schema, staging, tableSettings }: Pick<Run, 'schema' | 'staging' | 'tableSettings'>,
    rows: Rows,
    built: Built,
  ): void {
    const report = this.#report;
    const { parts } = built;
    for (const { name } of schema.tables) {
      const filesWritten = filesInAllFormats(parts, name).filter((file) => isMadeFor(staging, file)).length;
      report.tables[name] = { ...sizesOfTable(parts, name, formatsIn(tableSettings.formats)), filesWritten };
    }
    report.plays.matched = sumOf(parts, ({ matched }) => matched);
    const { live } = rows.totals;
    report.records.used = sumOf(INPUT_KINDS, (input) => sizeOfTable(parts, mainTableOf(schema, input).name).rows);
    report.records.excluded = sumOf(parts, ({ excluded = 0 }) => excluded);
    report.records.duplicates = live.logs.rows + live.songs.rows - report.records.used - report.records.excluded;
    const duplicatesIn = ({ partKind }: Builder): number =>
      sumOf(parts, ({ kind, duplicates = 0 }) => (kind === partKind ? duplicates : 0));
    // Only the table events drops any of the other events.
    for (const builder of buildersOf(schema).filter(readsAllEvents)) {
      const notPlays = duplicatesIn(builder) - duplicatesIn(mainBuilderOf(schema, 'logs'));
      report.records.duplicates += notPlays;
      report.records.notPlays = live.logs.notPlays + live.songs.notPlays - notPlays;
    }
    report.tasks.partitions = built.partitions;
    report.tasks.partitionsReused = built.partitionsReused;
    report.missingInput.droppedRows = built.droppedRows;
  }
}
