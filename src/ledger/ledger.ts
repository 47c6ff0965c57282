// Stored rows are the parsed input, in `_sparkify/rows/`. The tables are built from them, and once the input has
// expired they are its only copy. The ledger says which input file each stored row came from, and whether it counts:
//
//   commit → manifests → segments → row files (the rows) and entries (one for each version of an input file)
//
// What always holds:
// 1. Row files and manifests never change. A change is a new file, which counts once a commit names it.
// 2. Every stored row belongs to one entry. It is in the tables while that entry has an open span, unless it has expired.
// 3. Every record is stored whole, and once. Each table is a function of the records that count and of the settings.
// 4. Rows are deleted only when no commit in reach has their entry, or by the rules in `row-files/row-filter.ts`.
import { pMapIterable } from 'p-map';
import { fillGroups, streamGroups, sumOf } from '../collections.js';
import type { Store } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import type { IndexRef, ManifestRef } from './commits/commit.js';
import { FORMAT, keysOfManifest, readManifestFile, writeManifestFile } from './commits/own-files.js';
import { upgradeSegment } from './older-formats.js';
import { areaFolder, commitOfKey, DamagedObjectError, ROWS } from './row-files/sections.js';
import type { FileEntry, Segment, SegmentEntry } from './segment.js';
import { isDiscarded } from './spans.js';

/** In files. A manifest that is lighter than `least` is filled up by the next change. */
const MANIFEST_WEIGHT = { least: 1000, most: 5000 };
/** A larger ledger is streamed again for each pass, so that the controller's memory does not grow with it. */
const CACHED_MANIFESTS = 20;
const MANIFESTS_AT_ONCE = 4;

/** About how many bytes one unit of a manifest's weight takes as JSON. */
const BYTES_PER_WEIGHT = 128;

/** Lets the ledger of a run write changed segments to manifests early, once they are too many to hold. */
export interface Overflow {
  commitNumber: number;
  /** See `tuning.batchBytes`. */
  batchBytes: number;
}

type ManifestFilter = (manifest: ManifestRef) => boolean;

/** Every segment of a lake: those in stored manifests, and those that are not in one yet. It is immutable. */
export class Ledger {
  constructor(
    private readonly lake: Store,
    readonly manifests: readonly ManifestRef[],
    private readonly overflow?: Overflow,
    readonly unsaved: readonly Segment[] = [],
    private readonly cache = new Map<string, Segment[]>(),
  ) {}

  /** @param mayHold Skips the manifests that hold nothing of interest, without reading them. */
  async *segments(mayHold: ManifestFilter = () => true): AsyncIterable<Segment> {
    for await (const [, segments] of this.#read(this.manifests.filter(mayHold))) yield* segments;
    yield* this.unsaved;
  }

  async *filter(isWanted: (segment: Segment) => boolean, mayHold?: ManifestFilter): AsyncIterable<Segment> {
    for await (const segment of this.segments(mayHold)) if (isWanted(segment)) yield segment;
  }

  /** As `filter`, for segments that are few. */
  async find(isWanted: (segment: Segment) => boolean, mayHold?: ManifestFilter): Promise<Segment[]> {
    const found: Segment[] = [];
    for await (const segment of this.filter(isWanted, mayHold)) found.push(segment);
    return found;
  }

  async *entries(isWanted: (entry: FileEntry) => boolean): AsyncIterable<SegmentEntry> {
    for await (const segment of this.segments())
      for (const entry of segment.files) if (isWanted(entry)) yield { segment, entry };
  }

  /** As `entries`, for those that are few. */
  async findEntries(isWanted: (entry: FileEntry) => boolean): Promise<SegmentEntry[]> {
    const found: SegmentEntry[] = [];
    for await (const one of this.entries(isWanted)) found.push(one);
    return found;
  }

  /** The part that has all that was stored, begun or ended on the way to a commit. A usual night's is small. */
  changedFor(commitNumber: number): Ledger {
    return this.withManifests(({ key }) => commitOfKey(key) === commitNumber);
  }

  /** The part that has all the rows that are partial or were restored from a table. Most lakes have none. */
  partialOrRestored(): Ledger {
    return this.withManifests(({ hasPartial }) => hasPartial === true);
  }

  /** The row files that were written on the way to a commit, some at a time. */
  async *rowFilesOf(commitNumber: number): AsyncIterable<IndexRef[]> {
    for await (const segments of streamGroups(this.changedFor(commitNumber).segments(), MANIFEST_WEIGHT.most))
      yield segments.flatMap(({ rowFiles }) => rowFiles.filter(({ key }) => commitOfKey(key) === commitNumber));
  }

  /** A ledger of the same run with no segments. */
  empty(): Ledger {
    return this.#copyWith([], []);
  }

  /** Without the segments of the other manifests. */
  withManifests(isKept: ManifestFilter): Ledger {
    return this.#copyWith(this.manifests.filter(isKept), this.unsaved);
  }

  with(added: readonly Segment[]): Ledger {
    return this.#copyWith(this.manifests, [...this.unsaved, ...added]);
  }

  concat(other: Ledger): Ledger {
    return this.#copyWith([...this.manifests, ...other.manifests], [...this.unsaved, ...other.unsaved]);
  }

  /** As `with`, for one of many batches of segments. Those that are too many to hold go to manifests. */
  async withBatch(added: readonly Segment[]): Promise<Ledger> {
    const all = this.with(added);
    const mostWeight = this.overflow ? this.overflow.batchBytes / BYTES_PER_WEIGHT : Infinity;
    if (sumOf(all.unsaved, weightOfSegment) <= mostWeight) return all;
    const groups = fillGroups(all.unsaved, Math.min(mostWeight, MANIFEST_WEIGHT.most), weightOfSegment);
    const unfilled = groups.pop()!;
    return this.#copyWith([...this.manifests, ...(await this.#write(this.overflow!.commitNumber, groups))], unfilled);
  }

  /**
   * A manifest in which no segment changes is reused.
   *
   * @param revise Gives the same segment, another in its place, or undefined to remove it.
   */
  async revised(revise: (segment: Segment) => Segment | undefined): Promise<Ledger> {
    const unchanged: ManifestRef[] = [];
    let changed = this.empty();
    for await (const [manifest, segments] of this.#read(this.manifests)) {
      const revised = segments.map(revise);
      if (revised.every((segment, index) => segment === segments[index])) unchanged.push(manifest);
      else changed = await changed.withBatch(revised.filter((segment) => segment !== undefined));
    }
    const unsaved = this.unsaved.flatMap((segment) => revise(segment) ?? []);
    return this.#copyWith(unchanged, []).concat(changed).with(unsaved);
  }

  /** Without the segments that have these ids. */
  without(ids: ReadonlySet<string>): Promise<Ledger> {
    return this.revised((segment) => (ids.has(segment.id) ? undefined : segment));
  }

  /** As `revised`, for one entry at a time. A segment goes once all its entries are discarded. */
  withEntries(decide: (segment: Segment, entry: FileEntry) => FileEntry): Promise<Ledger> {
    return this.revised((segment) => {
      const files = segment.files.map((entry) => decide(segment, entry));
      if (files.every(isDiscarded)) return undefined;
      return files.every((entry, index) => entry === segment.files[index]) ? segment : { ...segment, files };
    });
  }

  /** Writes the unsaved segments to new manifests, along with those of light ones. The caller flushes them. */
  async saved(commitNumber: number): Promise<Ledger> {
    if (this.unsaved.length === 0) return this;
    const isLight: ManifestFilter = ({ weight }) => weight < MANIFEST_WEIGHT.least;
    const full = this.manifests.filter((manifest) => !isLight(manifest));
    const groups = fillGroups(await this.find(() => true, isLight), MANIFEST_WEIGHT.most, weightOfSegment);
    return this.#copyWith([...full, ...(await this.#write(commitNumber, groups))], []);
  }

  #copyWith(manifests: readonly ManifestRef[], unsaved: readonly Segment[]): Ledger {
    return new Ledger(this.lake, manifests, this.overflow, unsaved, this.cache);
  }

  async #write(commitNumber: number, groups: Segment[][]): Promise<ManifestRef[]> {
    const manifests: ManifestRef[] = [];
    for (const segments of groups) {
      const manifest = await writeManifest(this.lake, commitNumber, segments);
      manifests.push(manifest);
      this.#remember(manifest, segments);
    }
    return manifests;
  }

  #read(manifests: readonly ManifestRef[]): AsyncIterable<[ManifestRef, Segment[]]> {
    const open = async (manifest: ManifestRef): Promise<[ManifestRef, Segment[]]> => {
      const segments = this.cache.get(manifest.key) ?? (await readManifest(this.lake, manifest));
      this.#remember(manifest, segments);
      return [manifest, segments];
    };
    return pMapIterable(manifests, open, { concurrency: Math.min(this.lake.concurrency, MANIFESTS_AT_ONCE) });
  }

  #remember({ key }: ManifestRef, segments: Segment[]): void {
    if (this.cache.size < CACHED_MANIFESTS) this.cache.set(key, segments);
  }
}

/** About how much of a manifest a segment takes, counted in files. */
const weightOfSegment = ({ files }: Segment): number => 4 + files.length;

/** Format 3 restored whole records from the table events, so a restored segment need not be partial. */
const isPartialOrRestored = ({ isPartial, files }: Segment): boolean =>
  isPartial === true || files.some(({ isRestored }) => isRestored);

export async function readManifest(lake: Store, manifest: ManifestRef): Promise<Segment[]> {
  const content = await readManifestFile<{ format: number; segments: Segment[] }>(lake, manifest);
  if (!content) throw new DamagedObjectError(keysOfManifest(manifest));
  return content.format < FORMAT ? content.segments.map(upgradeSegment) : content.segments;
}

/** The caller flushes it. */
async function writeManifest(lake: Store, commitNumber: number, segments: Segment[]): Promise<ManifestRef> {
  const days = Float64Array.from(segments.flatMap(({ files }) => files.flatMap((file) => file.days ?? []))).sort();
  return {
    ...(await writeManifestFile(lake, `${areaFolder(ROWS, commitNumber)}/ledger`, { segments })),
    weight: sumOf(segments, weightOfSegment),
    times: days.length === 0 ? undefined : { start: days[0]! * DAY_MS, end: (days.at(-1)! + 1) * DAY_MS },
    hasSongs: segments.some(({ kind }) => kind === 'songs'),
    hasPartial: segments.some(isPartialOrRestored) || undefined,
  };
}
