// Compares the input's listing with the ledger, to find the files that have to be parsed.
import pMap from 'p-map';
import { sumOf } from '../collections.js';
import type { InputFile, Listing } from '../input/discover.js';
import type { Stores } from '../store/location.js';
import { locate } from '../store/store.js';
import type { InputKind } from '../tables/table.js';
import type { Ledger } from './ledger.js';
import type { FileEntry, Segment } from './segment.js';
import { isActive } from './spans.js';

/** Finds a ledger's entry in the input's listing, without a second copy of a million names. */
export class Listed {
  readonly count: number;
  readonly #prefixes: string[];
  /** A segment has its files in the order of the listing, so the next one asked for is mostly the one after this. */
  #lastIndex = -1;

  constructor(readonly listings: readonly Listing[]) {
    this.count = sumOf(listings, ({ files }) => files.length);
    this.#prefixes = listings.map(({ root }) => locate({ location: root }, '-').slice(0, -1));
  }

  /** The first, where two locations overlap. Its number is its place among all files, an index for notes in arrays. */
  find(kind: InputKind, name: string): { number: number; file: InputFile } | undefined {
    let before = 0;
    for (const [place, listing] of this.listings.entries()) {
      const prefix = this.#prefixes[place]!;
      if (listing.kind === kind && name.startsWith(prefix)) {
        const key = name.slice(prefix.length);
        const index =
          listing.files[this.#lastIndex + 1]?.key === key ? this.#lastIndex + 1 : indexOfKey(listing.files, key);
        if (index >= 0) {
          this.#lastIndex = index;
          return { number: before + index, file: listing.files[index]! };
        }
      }
      before += listing.files.length;
    }
    return undefined;
  }

  /** The listings with only the files whose numbers pass, each file once. */
  filter(passes: (number: number) => boolean): Listing[] {
    let number = -1;
    return this.listings.map((listing, place) => {
      const isFirst = ({ key }: InputFile): boolean =>
        this.find(listing.kind, this.#prefixes[place] + key)?.number === number;
      return { ...listing, files: listing.files.filter((file) => passes(++number) && isFirst(file)) };
    });
  }
}

function indexOfKey(sorted: readonly InputFile[], key: string): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sorted[middle]!.key < key) low = middle + 1;
    else high = middle;
  }
  return sorted[low]?.key === key ? low : -1;
}

/** The input as this run finds it, which the ledger is compared with. */
export interface CurrentInput {
  listed: Listed;
  /** Digests of `PARSER_VERSION` and of the settings. */
  parserVersions: Record<InputKind, string>;
  keepsFromMs: number;
  isFull: boolean;
  isDamaged: (segment: Segment) => boolean;
}

export const isSameVersion = (entry: FileEntry, file: Pick<InputFile, 'version' | 'size'>): boolean =>
  entry.version === file.version && entry.size === file.size;

/** Whether parsing the file again would give nothing new. */
export function isCurrent(current: CurrentInput, segment: Segment, entry: FileEntry): boolean {
  if (current.isFull || current.isDamaged(segment) || entry.findings?.some(({ mayPass }) => mayPass)) return false;
  const version = current.parserVersions[segment.kind];
  const lacksOldEvents = (entry.lacksBeforeMs ?? 0) > current.keepsFromMs;
  return entry.carriedUnder === version || (segment.parserVersion === version && !lacksOldEvents);
}

/** @returns Also, by a file's number in the listing, the revision that its next reading gets. */
export async function findUnread(
  ledger: Ledger,
  current: CurrentInput,
): Promise<{ listings: Listing[]; revisions: Uint32Array }> {
  const { listed } = current;
  /** A large file is read only when all its pieces are. */
  const shareRead = new Float64Array(listed.count);
  const revisions = new Uint32Array(listed.count);
  for await (const segment of ledger.segments()) {
    for (const entry of segment.files) {
      const found = listed.find(segment.kind, entry.name);
      if (!found) continue;
      revisions[found.number] = Math.max(revisions[found.number]!, (entry.revision ?? 0) + 1);
      if (!isActive(entry) || !isSameVersion(entry, found.file)) continue;
      const share = segment.piece ? (segment.piece.end - segment.piece.start) / entry.size : 1;
      if (entry.isBlocked || isCurrent(current, segment, entry)) shareRead[found.number]! += share;
    }
  }
  const ROUNDING = 1e-9;
  return { listings: listed.filter((number) => shareRead[number]! < 1 - ROUNDING), revisions };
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
