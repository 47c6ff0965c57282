import type { InputFile, Listing } from '../input/discover.js';
import type { InputKind } from '../tables/table.js';
import { addToCounts, noCounts, type VersionCounts } from './file-versions.js';
import type { Ledger } from './ledger.js';
import type { Listed } from './listed.js';
import type { FileEntry, Segment } from './segment.js';

/** How this run parses one kind of input. */
export interface Parser {
  /** A digest of its code and settings. */
  version: string;
  storesRecords: boolean;
}

/** A stored version of a file that has changed, and what it gave. */
export interface OutdatedVersion extends VersionCounts {
  kind: InputKind;
  name: string;
  version: string;
}

/** The input as this run finds it, which the ledger is compared with. */
export interface CurrentInput {
  listed: Listed;
  parsers: Record<InputKind, Parser>;
  keepsFromMs: number;
  isFull: boolean;
  isDamaged: (segment: Segment) => boolean;
}

export interface Unread {
  /** The files that have to be parsed. */
  listings: Listing[];
  /** Those of them whose rows are stored, though by another parser version. */
  stored: Set<InputFile>;
  /** By `versionKey`. */
  outdated: Map<string, OutdatedVersion>;
}

export const versionKey = ({ kind }: Segment, { name, version, size }: FileEntry): string =>
  JSON.stringify([kind, name, version, size]);

export const isSameVersion = (entry: FileEntry, file: InputFile): boolean =>
  entry.version === file.version && entry.size === file.size;

/** Whether parsing the file again would give nothing new. */
export function isCurrent(current: CurrentInput, segment: Segment, entry: FileEntry): boolean {
  if (current.isFull || entry.findings?.some(({ mayPass }) => mayPass)) return false;
  const { version, storesRecords } = current.parsers[segment.kind];
  if (entry.carriedUnder === version) return true;
  const lacksRecords = storesRecords && !segment.records;
  const lacksOldEvents = (entry.lacksBeforeMs ?? 0) > current.keepsFromMs;
  return segment.parserVersion === version && !entry.lacksRejects && !lacksRecords && !lacksOldEvents;
}

export async function findUnread(ledger: Ledger, current: CurrentInput): Promise<Unread> {
  const { listed } = current;
  /** A large file is read only when all its pieces are. */
  const shareRead = new Float64Array(listed.count);
  const stored = new Set<InputFile>();
  const outdated = new Map<string, OutdatedVersion>();
  for await (const segment of ledger.segments()) {
    const isDamaged = current.isDamaged(segment);
    for (const entry of segment.files) {
      const found = entry.state === 'void' ? undefined : listed.find(segment.kind, entry.name);
      if (!found) continue;
      if (!isSameVersion(entry, found.file)) {
        const key = versionKey(segment, entry);
        if (!outdated.has(key))
          outdated.set(key, { ...noCounts(), kind: segment.kind, name: entry.name, version: entry.version });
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
