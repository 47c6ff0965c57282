import type { InputFile, Listing } from '../input/discover.js';
import type { InputKind } from '../tables/table.js';
import { addToCounts, noCounts, type VersionCounts } from './file-versions.js';
import type { Ledger } from './ledger.js';
import type { Listed } from './listed.js';
import type { FileEntry, Segment } from './segment.js';

/** The input as this run finds it, which the ledger is compared with. */
export interface CurrentInput {
  listed: Listed;
  parserVersions: Record<InputKind, string>;
  isFull: boolean;
  isDamaged: (segment: Segment) => boolean;
}

export interface Unread {
  /** The files that have to be parsed. */
  listings: Listing[];
  /** Those of them whose rows are stored, though by another parser version. */
  stored: Set<InputFile>;
  /** What the stored versions of files that have changed gave, by `versionKey`. */
  outdated: Map<string, VersionCounts>;
}

export const versionKey = ({ kind }: Segment, { name, version, size }: FileEntry): string =>
  JSON.stringify([kind, name, version, size]);

export const isSameVersion = (entry: FileEntry, file: InputFile): boolean =>
  entry.version === file.version && entry.size === file.size;

/** Whether parsing the file again would give nothing new. */
export function isCurrent({ parserVersions, isFull }: CurrentInput, segment: Segment, entry: FileEntry): boolean {
  if (isFull || entry.findings?.some(({ mayPass }) => mayPass)) return false;
  const version = parserVersions[segment.kind];
  return entry.carriedUnder === version || (segment.parserVersion === version && !entry.lacksRejects);
}

export async function findUnread(ledger: Ledger, current: CurrentInput): Promise<Unread> {
  const { listed } = current;
  /** A large file is read only when all its pieces are. */
  const shareRead = new Float64Array(listed.count);
  const stored = new Set<InputFile>();
  const outdated = new Map<string, VersionCounts>();
  for await (const segment of ledger.segments()) {
    const isDamaged = current.isDamaged(segment);
    for (const entry of segment.files) {
      const found = entry.state === 'void' ? undefined : listed.find(segment.kind, entry.name);
      if (!found) continue;
      if (!isSameVersion(entry, found.file)) {
        const key = versionKey(segment, entry);
        if (!outdated.has(key)) outdated.set(key, noCounts());
        addToCounts(outdated.get(key)!, entry);
        continue;
      }
      if (isDamaged) continue;
      const share = segment.piece ? (segment.piece.end - segment.piece.start) / entry.size : 1;
      if (isCurrent(current, segment, entry)) shareRead[found.number]! += share;
      else stored.add(found.file);
    }
  }
  const ROUNDING = 1e-9;
  return { listings: listed.filter((number) => shareRead[number]! < 1 - ROUNDING), stored, outdated };
}
