// Compares the input's listing with the ledger, to find the files that have to be parsed.
import pMap from 'p-map';
import type { InputFiles } from '../input/discover.js';
import type { InputFile } from '../input/packed-files.js';
import type { Stores } from '../store/location.js';
import type { InputKind } from '../tables/table.js';
import type { Ledger } from './ledger.js';
import type { Listed, ListedFile } from './listed.js';
import { type FileEntry, isSameVersion, type Segment, shareOfFile } from './segment.js';
import { isActive } from './spans.js';
import { isSettled, type SettlingRules, type SummarizedFile } from './summary.js';
import type { Subtotals } from './totals.js';

/** The input as this run finds it, which the ledger is compared with. */
export interface CurrentInput {
  listed: Listed;
  /** Digests of `PARSER_VERSION` and of the settings. */
  parserVersions: Record<InputKind, string>;
  keepsFromMs: number;
  isFull: boolean;
  isDamaged: (segment: Segment) => boolean;
}

/** Whether parsing the file again would give nothing new. */
function isCurrent(current: CurrentInput, segment: Segment, entry: FileEntry): boolean {
  if (current.isFull || current.isDamaged(segment) || entry.findings?.some(({ mayPass }) => mayPass)) return false;
  const version = current.parserVersions[segment.kind];
  const lacksOldEvents = (entry.lacksBeforeMs ?? 0) > current.keepsFromMs;
  return entry.carriedUnder === version || (segment.parserVersion === version && !lacksOldEvents);
}

export interface Unread {
  listings: InputFiles[];
  /** By a file's number in the listing: the revision that its next reading gets. */
  revisions: Uint32Array;
  /** The ledger, which now knows which of its manifests are settled. */
  ledger: Ledger;
}

/** @param settling Without these rules, no manifest is taken for settled. */
export async function findUnread(stored: Ledger, current: CurrentInput, settling?: SettlingRules): Promise<Unread> {
  const { listed } = current;
  /** A large file is read only when all its pieces are. */
  const shareRead = new Float64Array(listed.count);
  const revisions = new Uint32Array(listed.count);
  /** @param share How much of its file the entry spares a run from reading, if the input has that very version. */
  const note = (entry: SummarizedFile | FileEntry, found: ListedFile | undefined, share: number): void => {
    if (!found) return;
    revisions[found.number] = Math.max(revisions[found.number]!, (entry.revision ?? 0) + 1);
    if (isSameVersion(entry, found.file)) shareRead[found.number]! += share;
  };

  const settled = new Map<string, Subtotals>();
  if (settling) {
    for await (const [manifest, summary] of stored.summaries()) {
      const inInput = summary.files.map(({ kind, name }) => listed.find(kind, name));
      if (!isSettled(summary, inInput, settling)) continue;
      settled.set(manifest.key, summary.totals);
      summary.files.forEach((file, index) => note(file, inInput[index], file.share));
    }
  }
  const ledger = stored.withSettled(settled);
  for await (const { segment, entry } of ledger.unsettled().entries(() => true)) {
    const found = listed.find(segment.kind, entry.name);
    const isRead = found && isActive(entry) && (entry.isBlocked ?? isCurrent(current, segment, entry));
    note(entry, found, isRead ? shareOfFile(segment, entry) : 0);
  }
  const ROUNDING = 1e-9;
  return { listings: listed.filter((number) => shareRead[number]! < 1 - ROUNDING), revisions, ledger };
}

/** The file that an entry was read from, if it is still there unchanged and this machine can reach it. */
export async function findInInput(
  stores: Stores,
  entry: FileEntry,
): Promise<{ root: string; file: InputFile } | undefined> {
  const root = /^(s3:\/\/[^/]+)?/.exec(entry.name)![1] ?? '/';
  const key = entry.name.slice(root === '/' ? 1 : root.length + 1);
  const found = await stores
    .openInput(root)
    .then((input) => input.stat(key))
    .catch(() => undefined);
  return found && isSameVersion(entry, found)
    ? { root, file: { key, size: found.size, version: found.version } }
    : undefined;
}

export async function findStillThere(stores: Stores, entries: readonly FileEntry[]): Promise<FileEntry[]> {
  const FILES_AT_ONCE = 16;
  const found = await pMap(entries, (entry) => findInInput(stores, entry), { concurrency: FILES_AT_ONCE });
  return entries.filter((_, index) => found[index]);
}
