// Gathers what `status` shows of a lake. It takes no lock and writes nothing.
import { groupBy } from '../collections.js';
import type { FormatList, FormatName } from '../config/lake-settings.js';
import { asRemembered, type Remembered } from '../config/remembered.js';
import type { Commit, MissingFiles, StoredEvents } from '../ledger/commits/commit.js';
import { type Holder, lockHolder } from '../ledger/commits/lock.js';
import { LakeLog } from '../ledger/commits/log.js';
import type { Tag } from '../ledger/commits/tags.js';
import { readErased } from '../ledger/erased-lists.js';
import { openLedger, readRefusal } from '../ledger/refusal.js';
import { lastChecked, recentReports, withLatestVerdicts } from '../ledger/reports.js';
import { addToList, type FileList, noFileList, readWaitingRequests, type WaitingRequests } from '../ledger/requests.js';
import { countsFrom, oldestRestorable } from '../ledger/retention.js';
import { adviseRepair } from '../ledger/row-files/sections.js';
import { fileKey, versionKey } from '../ledger/segment.js';
import { isLive, isPending } from '../ledger/spans.js';
import { FileCounter } from '../ledger/totals.js';
import { hasCatalog } from '../publish/catalog/catalog.js';
import { formatListOf, formatsOf, measureFolders, sizeOfTable, sizesOfTable } from '../publish/formats.js';
import type { HistorySize } from '../publish/versions.js';
import type { Store } from '../store/store.js';
import type { DrainReport } from '../telemetry/report.js';
import type { CheckResult, RunReport, TableSizes } from '../telemetry/run-report.js';

const RECENT_RUNS = 10;

/** A commit's version in a format's own numbering, how far back `--at` can go, and the space that this takes. */
interface VersionStatus extends HistorySize {
  version: number;
  oldestCommit: number;
  retainDays: number;
}

/** A format that keeps old versions has its status under its own name. */
export interface CommitStatus extends Partial<Record<FormatName, VersionStatus>> {
  number: number;
  createdAt: string;
  isPublished: boolean;
  tables: Record<string, TableSizes>;
  formats: FormatList;
  /** The oldest commit that `rollback` can go back to. */
  oldestRestorable: number;
  /** The files of expired or erased versions that wait for a catalogue. Absent when there are none. */
  undeletedFiles?: number;
}

/** One tag, as `tag --list` and `status` show it. */
export interface TagInfo {
  name: string;
  /** The commit that it names, and when that was made. */
  commit: number;
  createdAt: string;
  /** By table. */
  rows: Record<string, number>;
}

export function describeTag({ name, commit, schema, parts }: Tag): TagInfo {
  const sizes = measureFolders(parts);
  const rows = Object.fromEntries(schema.tables.map((table) => [table.name, sizeOfTable(sizes, table.name).rows]));
  return { name, commit: commit.number, createdAt: commit.createdAt, rows };
}

export const describeTags = (newest: Commit | undefined): TagInfo[] => (newest?.tags ?? []).map(describeTag);

export interface Status {
  commit: CommitStatus | null;
  /** Whether the lake keeps the rows of missing files, and the files whose rows it keeps or has taken out. */
  missingInput: (Commit['files'] & { keeps: boolean }) | null;
  /** The settings that a run takes unless it gives others, by their keys. */
  remembered: Remembered;
  /** The latest verdict of each check, whether or not its run was published. */
  checks: CheckResult[];
  /** Null while the lake has no whole event. */
  events: StoredEvents | null;
  tags: TagInfo[];
  /** How many ids are remembered as erased. */
  erasedUsers: number;
  lock: Holder | null;
  /** The newest first. */
  runs: (RunReport | DrainReport)[];
  /** What was left to the next run. */
  pending: WaitingRequests;
  /** The files that refused runs have read. */
  waiting: FileList;
}

export async function readStatus(store: Store): Promise<Status> {
  const [latest, erased, holder, runs, drains] = await Promise.all([
    new LakeLog(store).latest(),
    readErased(store),
    lockHolder(store),
    recentReports<RunReport>(store, 'run', RECENT_RUNS),
    recentReports<DrainReport>(store, 'drain', RECENT_RUNS),
  ]);
  const commit = latest?.commit;
  return {
    commit: latest ? await describeCommit(store, latest.commit, latest.isPublished) : null,
    missingInput: commit ? await describeMissingInput(store, commit) : null,
    // A commit can hold a setting that this release no longer has.
    remembered: asRemembered(commit?.settings ?? {}),
    checks: withLatestVerdicts(commit?.checks ?? [], lastChecked(runs)?.checks ?? []),
    events: commit?.events ?? null,
    tags: describeTags(commit),
    erasedUsers: erased.hashes.length,
    lock: holder ?? null,
    runs:
      drains.length === 0
        ? runs
        : [...runs, ...drains].sort((a, b) => Date.parse(b.startedAt) - Date.parse(a.startedAt)),
    pending: await readWaitingRequests(store, commit),
    waiting: await listPending(store, commit),
  };
}

async function describeCommit(lake: Store, commit: Commit, isPublished: boolean): Promise<CommitStatus> {
  const { number, createdAt, parts, schema } = commit;
  const status: CommitStatus = {
    number,
    createdAt,
    isPublished,
    tables: Object.fromEntries(
      schema.tables.map(({ name }) => [name, sizesOfTable(measureFolders(parts), name, formatsOf(commit))]),
    ),
    formats: formatListOf(commit),
    oldestRestorable: oldestRestorable(commit, Date.now()),
  };
  for (const { name, oldVersions } of formatsOf(commit)) {
    if (!oldVersions) continue;
    const { versions, retainDays } = oldVersions.readable(commit);
    const sizes = await oldVersions.measure(lake, commit);
    status[name] = { version: oldVersions.newest(commit), oldestCommit: versions[0]!.number, retainDays, ...sizes };
    const undeleted = hasCatalog(commit) ? await oldVersions.findExpired(lake, commit) : [];
    if (undeleted.length > 0) status.undeletedFiles = (status.undeletedFiles ?? 0) + undeleted.length;
  }
  return status;
}

async function describeMissingInput(lake: Store, commit: Commit): Promise<Status['missingInput']> {
  const { settings, files } = commit;
  const setAside =
    files.setAside.files > 0 ? await countUncorrected(lake, commit).catch(adviseRepair(lake)) : files.setAside;
  return { keeps: settings.missingInput !== 'drop', ...files, setAside };
}

/** The files that a rollback has set aside, without those for which the input has another version that counts. */
async function countUncorrected(lake: Store, commit: Commit): Promise<MissingFiles> {
  const ledger = openLedger(lake, { commit });
  const setAside = await ledger.findEntries(({ isBlocked, endedBy }) => isBlocked === true && !endedBy);
  const uncorrected = groupBy(setAside, ({ segment, entry }) => fileKey(segment.kind, entry));
  for await (const { segment, entry } of ledger.entries((one) => isLive(one) && !one.isGone))
    uncorrected.delete(fileKey(segment.kind, entry));
  const counter = new FileCounter();
  for (const { entry } of [...uncorrected.values()].flat()) counter.add(entry, countsFrom(commit.keepsFromMs, entry));
  return counter.result();
}

async function listPending(lake: Store, commit: Commit | undefined): Promise<FileList> {
  const ledger = openLedger(lake, {
    commit: commit?.cause === 'run' ? undefined : commit,
    refusal: await readRefusal(lake, commit),
  });
  const pending = await ledger.findEntries(isPending).catch(adviseRepair(lake));
  const list = noFileList();
  for (const readings of groupBy(pending, ({ segment, entry }) => versionKey(segment.kind, entry)).values()) {
    // A file that two refused runs have read counts once.
    for (const { entry } of readings) if (entry.revision === readings[0]!.entry.revision) addToList(list, entry);
  }
  return list;
}
