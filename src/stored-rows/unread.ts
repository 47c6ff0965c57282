import type { InputFile, Listing } from '../input/discover.js';
import type { InputKind } from '../tables/table.js';
import { isKnown } from './file-states.js';
import { addToCounts, noCounts, type VersionCounts } from './file-versions.js';
import type { Ledger } from './ledger.js';
import type { Listed } from './listed.js';
import type { FileEntry, Segment } from './segment.js';

/** How this run parses one kind of input. */
export interface Parser {
  /** A digest of `PARSER_VERSION` and of the settings. */
  version: string;
  storesRecords: boolean;
}

/** One stored version of a file, and what it gave. */
export interface StoredVersion extends VersionCounts {
  kind: InputKind;
  name: string;
  version: string;
  revision: number;
  isSetAside: boolean;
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
  /** The versions that a file of the input has overwritten, by `versionKey`. */
  outdated: Map<string, StoredVersion>;
}

export const versionKey = ({ kind }: Pick<Segment, 'kind'>, { name, version, size }: FileEntry): string =>
  JSON.stringify([kind, name, version, size]);

/** What the versions of one file have in common. */
export const fileOf = ({ kind, name }: StoredVersion): string => `${kind} ${name}`;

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
  const outdated = new Map<string, StoredVersion>();
  for await (const segment of ledger.segments()) {
    const isDamaged = current.isDamaged(segment);
    for (const entry of segment.files) {
      const found = isKnown(entry) && listed.find(segment.kind, entry.name);
      if (!found) continue;
      if (!isSameVersion(entry, found.file)) {
        addVersion(outdated, segment, entry);
        continue;
      }
      if (entry.state === 'setAside') shareRead[found.number] = 1;
      if (isDamaged || entry.state === 'setAside') continue;
      const share = segment.piece ? (segment.piece.end - segment.piece.start) / entry.size : 1;
      if (isCurrent(current, segment, entry)) shareRead[found.number]! += share;
      else stored.add(found.file);
    }
  }
  const ROUNDING = 1e-9;
  return { listings: listed.filter((number) => shareRead[number]! < 1 - ROUNDING), stored, outdated };
}

/** Adds an entry to its version, of which it may be only one piece. */
export function addVersion(versions: Map<string, StoredVersion>, segment: Segment, entry: FileEntry): void {
  const { name, version, revision = 0, state } = entry;
  const key = versionKey(segment, entry);
  if (!versions.has(key))
    versions.set(key, { ...noCounts(), kind: segment.kind, name, version, revision, isSetAside: state === 'setAside' });
  addToCounts(versions.get(key)!, entry);
}
