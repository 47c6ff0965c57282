// The lake's log: what each commit changed, worked out from the counts and checksums in it and in the commit before.
//
// A commit that neither a rollback nor time travel can reach any more is cut down to its log entry. Its file is never
// removed, because its number has to stay taken: that is what stops a run that has lost its lock.
import pMap from 'p-map';
import type { KeyRange } from '../collections.js';
import { type Commit, type Days, droppedTables, type EarlierDays, type Part } from '../ledger/commits/commit.js';
import { isWholeCommit, LakeLog, type LogEntry, manifestsOfCommit, type StoredCommit } from '../ledger/commits/log.js';
import { DamagedFileError, FORMAT, keysOfManifest } from '../ledger/commits/own-files.js';
import { PART_MANIFESTS } from '../ledger/commits/part-list.js';
import { removeWhere, type Store, unlessArchived } from '../store/store.js';
import { DAY_MS, isoDateOf } from '../tables/calendar.js';
import { folderName, growsWithEvents } from '../tables/table.js';
import type { Changes, DayChange } from '../telemetry/run-report.js';
import { filesInFormat, type TableFormat } from './format.js';
import { formatsOf, oldestReadableIn } from './formats.js';
import { latestSnapshot } from './snapshot.js';

/** Past this many changed folders, a table that is not by month is named whole. */
const MOST_FOLDERS = 100;
/** After an upgrade there can be thousands to cut down, and the next commits go on where one has stopped. */
const MOST_EXPIRED_AT_ONCE = 200;

/** @param rewritten Days whose rows have changed, whatever their counts say. */
export function changedDays(before: EarlierDays, after: Days, rewritten: ReadonlySet<string>): DayChange[] {
  const days = [...new Set([...before.keys(), ...after.keys(), ...rewritten])].sort();
  return days
    .map((day) => ({ day, before: before.get(day)?.plays ?? 0, after: after.get(day)?.plays ?? 0 }))
    .filter((change) => change.before !== change.after || rewritten.has(change.day));
}

/** The days on which two commits have other plays or events. An older format has no digests, and so shows none. */
export function findRewrittenDays(last: Commit | undefined, next: Commit): Set<string> {
  if (last?.isUpgraded) return new Set();
  const differences = new Map<number, number>();
  const add = (parts: readonly Part[], sign: number): void => {
    for (const { range, dayDigests = [] } of parts) {
      for (const [index, digest] of dayDigests.entries()) {
        const day = Math.floor(range.start / DAY_MS) + index;
        differences.set(day, ((differences.get(day) ?? 0) + sign * digest) | 0);
      }
    }
  };
  add(partsOnlyIn(last, next), -1);
  add(partsOnlyIn(next, last), 1);
  return new Set([...differences].flatMap(([day, difference]) => (difference === 0 ? [] : isoDateOf(day * DAY_MS))));
}

/** The partitions whose files have other bytes. A file that is written again as it was is no change. */
export function changedPartitions(last: Commit | undefined, next: Commit): string[] {
  const shared = formatsOf(next).find((format) => formatsOf(last).includes(format));
  const leaving = partsOnlyIn(last, next);
  const arriving = partsOnlyIn(next, last);
  return [...next.schema.tables, ...droppedTables(last, next.schema)].flatMap((table) => {
    const before = checksumsByPartition(shared ?? formatsOf(last)[0]!, leaving, table.name);
    // With more folders than this, too many are new to be named, whatever the others hold.
    const most = growsWithEvents(table) ? Infinity : before.size + MOST_FOLDERS;
    const after = checksumsByPartition(shared ?? formatsOf(next)[0]!, arriving, table.name, most);
    const names = [...new Set([...before.keys(), ...after.keys()])].filter(
      (name) => before.get(name) !== after.get(name),
    );
    if (names.length === 0) return []; // The first collator takes 8 ms to make.
    const isWhole = names.includes(table.name) || (!growsWithEvents(table) && names.length > MOST_FOLDERS);
    return isWhole ? [table.name] : names.sort(new Intl.Collator('en', { numeric: true }).compare);
  });
}

function partsOnlyIn(one: Commit | undefined, other: Commit | undefined): Part[] {
  const reused = new Set(other?.parts);
  return (one?.parts ?? []).filter((part) => !reused.has(part));
}

/** @param most It stops once it has found more partitions than this. */
function checksumsByPartition(
  format: TableFormat,
  parts: readonly Part[],
  table: string,
  most = Infinity,
): Map<string, string> {
  const files = filesInFormat(format, parts, table).filter(({ rows }) => rows > 0);
  const checksums = new Map<string, string>();
  for (const file of files.sort((a, b) => (a.checksum < b.checksum ? -1 : 1))) {
    const folders = Object.entries(format.partitionOf(file)).map(([column, value]) => folderName(column, value));
    const name = [table, ...folders].join('/');
    checksums.set(name, `${checksums.get(name) ?? ''} ${file.checksum}`);
    if (checksums.size > most) break;
  }
  return checksums;
}

/** One commit, as `log` shows it. */
export interface LoggedCommit extends Pick<Commit, 'createdAt' | 'runId' | 'cause' | 'restores'> {
  commit: number;
  changes: Changes;
}

/** The commits after `since`, the newest first. */
export async function readLog(lake: Store, since: number): Promise<LoggedCommit[]> {
  const newest = (await latestSnapshot(lake)).commit.number;
  const log = new LakeLog(lake);
  const numbers = Array.from({ length: Math.max(0, newest - since) }, (_, index) => newest - index);
  const read = async (commit: number): Promise<LoggedCommit> => {
    const { createdAt, runId, cause, restores, changes } = await readLogEntry(log, commit);
    return { commit, createdAt, runId, cause, restores, changes: changes! };
  };
  return pMap(numbers, read, { concurrency: lake.concurrency });
}

export async function readLogEntry(log: LakeLog, number: number): Promise<LogEntry> {
  const stored = await log.readStored(number);
  if (!stored) throw new DamagedFileError(log.store, log.keyOf(number));
  return makeLogEntry(log, stored);
}

/** An older format recorded no changes and no plays by day, so its partitions are compared with the commit before. */
async function makeLogEntry(log: LakeLog, stored: StoredCommit): Promise<LogEntry> {
  const { number, runId, createdAt, cause = 'run', restores } = stored;
  const changes = stored.changes ?? {
    days: [],
    partitions: changedPartitions(await log.readIfWhole(number - 1), stored as Commit),
  };
  return { format: FORMAT, number, runId, createdAt, cause, restores, changes };
}

/** The commits that the publishing of `next` cuts down. Those before them were cut down by earlier ones. */
export function expiredBy(next: Commit, last: Commit | undefined): KeyRange {
  const start = last?.expires?.end ?? 1;
  const oldestReadable = formatsOf(next).map((format) => oldestReadableIn(format, next));
  const oldestNeeded = Math.min(next.number, next.undo.from, ...oldestReadable);
  return { start, end: Math.max(start, Math.min(oldestNeeded, start + MOST_EXPIRED_AT_ONCE)) };
}

/** It can be repeated, and is safe for a run that has lost its lock, since what has expired never comes back. */
export async function expireCommits(lake: Store, { expires }: Commit): Promise<void> {
  if (!expires || expires.start === expires.end) return;
  const log = new LakeLog(lake);
  // The entry of an older format's commit follows from the commit before it, so this goes from the newest down.
  const oldestWhole = await unlessArchived(withChangesStored(log, expires.end));
  for (let number = expires.end - 1; number >= expires.start; number--) await unlessArchived(cutDown(log, number));
  if (!oldestWhole?.partList) return;
  // A later commit names only the manifests that this one names, and those that were written after it.
  const named = new Set(manifestsOfCommit(oldestWhole).flatMap(keysOfManifest));
  const writtenIn = (key: string): number => parseInt(key.slice(PART_MANIFESTS.length + 1), 10);
  await removeWhere(lake, PART_MANIFESTS, ({ key }) => writtenIn(key) <= oldestWhole.number && !named.has(key));
}

async function withChangesStored(log: LakeLog, number: number): Promise<StoredCommit | undefined> {
  const stored = await log.readStored(number);
  if (stored && !stored.changes) await log.replace({ ...stored, changes: (await makeLogEntry(log, stored)).changes });
  return stored;
}

/** One that is damaged is left for `verify --repair`. */
async function cutDown(log: LakeLog, number: number): Promise<void> {
  const stored = await log.readStored(number);
  if (stored && isWholeCommit(stored)) await log.replace(await makeLogEntry(log, stored));
}
