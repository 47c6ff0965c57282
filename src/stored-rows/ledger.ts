// Stored rows are the parsed input, in `_sparkify/rows/`. The tables are built from them, and once the input has
// expired they are its only copy. The ledger says which input file each stored row came from, and whether it counts:
//
//   commit → manifests → segments → row files (the rows) and entries (one for each version of an input file)
//
// What always holds:
// 1. Row files and manifests never change. A change is a new file, which counts once a commit names it.
// 2. Every stored row belongs to one entry. It is in the tables when that entry is `present`, `kept` or `pinned`,
//    unless it has expired.
// 3. An entry's state changes only by the table in `file-states.ts`.
// 4. Rows are deleted only when their entry is `void`, or by the rules in `row-filter.ts`.
import { pMapIterable } from 'p-map';
import { fillGroups } from '../collections/groups.js';
import type { ManifestRef } from '../commits/commit.js';
import type { Store } from '../store/store.js';
import { readManifest, weightOfSegment, writeManifest } from './manifest.js';
import type { Segment } from './segment.js';

/** In files. A manifest that is lighter than `least` is filled up by the next change. */
const MANIFEST_WEIGHT = { least: 1000, most: 5000 };
/** A larger ledger is streamed again for each pass, so that the controller's memory does not grow with it. */
const CACHED_MANIFESTS = 20;
const MANIFESTS_AT_ONCE = 4;

type ManifestFilter = (manifest: ManifestRef) => boolean;

interface OpenManifest {
  manifest: ManifestRef;
  segments: Segment[];
}

/** Every segment of a lake: those in stored manifests, and those that are not in one yet. It is immutable. */
export class Ledger {
  constructor(
    private readonly lake: Store,
    readonly manifests: readonly ManifestRef[],
    readonly unsaved: readonly Segment[] = [],
    private readonly cache = new Map<string, Segment[]>(),
  ) {}

  /** @param mayHold Skips the manifests that hold nothing of interest, without reading them. */
  async *segments(mayHold: ManifestFilter = () => true): AsyncIterable<Segment> {
    for await (const { segments } of this.#read(this.manifests.filter(mayHold))) yield* segments;
    yield* this.unsaved;
  }

  async find(isWanted: (segment: Segment) => boolean, mayHold?: ManifestFilter): Promise<Segment[]> {
    const found: Segment[] = [];
    for await (const segment of this.segments(mayHold)) if (isWanted(segment)) found.push(segment);
    return found;
  }

  with(added: readonly Segment[]): Ledger {
    return new Ledger(this.lake, this.manifests, [...this.unsaved, ...added], this.cache);
  }

  /**
   * A manifest in which no segment changes is reused.
   *
   * @param revise Gives the same segment, another in its place, or undefined to remove it.
   */
  async revised(revise: (segment: Segment) => Segment | undefined): Promise<Ledger> {
    const unchanged: ManifestRef[] = [];
    const changed: (Segment | undefined)[] = [];
    for await (const { manifest, segments } of this.#read(this.manifests)) {
      const revised = segments.map(revise);
      if (revised.every((segment, index) => segment === segments[index])) unchanged.push(manifest);
      else changed.push(...revised);
    }
    const unsaved = [...changed, ...this.unsaved.map(revise)].filter((segment) => segment !== undefined);
    return new Ledger(this.lake, unchanged, unsaved, this.cache);
  }

  /** Writes the unsaved segments to new manifests, along with those of light ones. The caller flushes them. */
  async saved(commitNumber: number): Promise<Ledger> {
    if (this.unsaved.length === 0) return this;
    const isLight: ManifestFilter = ({ weight }) => weight < MANIFEST_WEIGHT.least;
    const manifests = this.manifests.filter((manifest) => !isLight(manifest));
    const toWrite = await this.find(() => true, isLight);
    for (const segments of fillGroups(toWrite, MANIFEST_WEIGHT.most, weightOfSegment)) {
      const manifest = await writeManifest(this.lake, commitNumber, segments);
      manifests.push(manifest);
      this.#remember(manifest, segments);
    }
    return new Ledger(this.lake, manifests, [], this.cache);
  }

  #read(manifests: readonly ManifestRef[]): AsyncIterable<OpenManifest> {
    const open = async (manifest: ManifestRef): Promise<OpenManifest> => {
      const segments = this.cache.get(manifest.key) ?? (await readManifest(this.lake, manifest));
      this.#remember(manifest, segments);
      return { manifest, segments };
    };
    return pMapIterable(manifests, open, { concurrency: Math.min(this.lake.concurrency, MANIFESTS_AT_ONCE) });
  }

  #remember({ key }: ManifestRef, segments: Segment[]): void {
    if (this.cache.size < CACHED_MANIFESTS) this.cache.set(key, segments);
  }
}
