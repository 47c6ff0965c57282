import { gunzipSync, gzipSync } from 'node:zlib';
import { pMapIterable } from 'p-map';
import { sumOf } from '../collections/counts.js';
import { fillGroups } from '../collections/groups.js';
import type { KeyRange } from '../collections/ranges.js';
import { checksumOf, uniqueName } from '../identity/digests.js';
import type { ManifestRef } from '../commits/commit.js';
import { NEWEST_FORMAT } from '../commits/own-files.js';
import { readExtent, ROWS, areaFolder } from './files/extents.js';
import type { Store } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import type { Segment } from './segment.js';

/** In files, with four more for each segment. A page lighter than `least` is filled up by the next change. */
const PAGE_WEIGHT = { least: 1000, most: 5000 };
/** A larger ledger is streamed again for each pass, so that the controller's memory does not follow it. */
const CACHED_PAGES = 20;
const PAGES_AT_ONCE = 4;

const weightOf = ({ files }: Segment): number => 4 + files.length;

/** Every segment of a lake: stored pages, which never change, and the segments that are not yet on a page. */
export class Ledger {
  constructor(
    private readonly lake: Store,
    readonly pages: readonly ManifestRef[],
    readonly unsaved: readonly Segment[] = [],
    private readonly cache = new Map<string, Segment[]>(),
  ) {}

  /** @param mayHold Spares reading pages that hold nothing of interest. */
  async *segments(mayHold: (page: ManifestRef) => boolean = () => true): AsyncIterable<Segment> {
    for await (const { segments } of this.#read(this.pages.filter(mayHold))) yield* segments;
    yield* this.unsaved;
  }

  async find(isWanted: (segment: Segment) => boolean, mayHold?: (page: ManifestRef) => boolean): Promise<Segment[]> {
    const found: Segment[] = [];
    for await (const segment of this.segments(mayHold)) if (isWanted(segment)) found.push(segment);
    return found;
  }

  with(added: readonly Segment[]): Ledger {
    return new Ledger(this.lake, this.pages, [...this.unsaved, ...added], this.cache);
  }

  /** @param revise Gives the same segment, another in its place, or undefined to remove it. */
  async revised(revise: (segment: Segment) => Segment | undefined): Promise<Ledger> {
    const pages: ManifestRef[] = [];
    const changed: (Segment | undefined)[] = [];
    for await (const { page, segments } of this.#read(this.pages)) {
      const revised = segments.map(revise);
      if (revised.every((segment, index) => segment === segments[index])) pages.push(page);
      else changed.push(...revised);
    }
    const unsaved = [...changed, ...this.unsaved.map(revise)].filter((segment) => segment !== undefined);
    return new Ledger(this.lake, pages, unsaved, this.cache);
  }

  /** Writes the pages that are new. The caller flushes them. */
  async saved(commitNumber: number): Promise<Ledger> {
    if (this.unsaved.length === 0) return this;
    const pages = this.pages.filter(({ weight }) => weight >= PAGE_WEIGHT.least);
    const refilled = await this.find(
      () => true,
      ({ weight }) => weight < PAGE_WEIGHT.least,
    );
    for (const segments of fillGroups(refilled, PAGE_WEIGHT.most, weightOf)) {
      const key = `${areaFolder(ROWS, commitNumber)}/ledger-${uniqueName()}.json.gz`;
      const body = gzipSync(JSON.stringify({ format: NEWEST_FORMAT, segments }), { level: 1 });
      await this.lake.putFresh(key, body);
      pages.push({ key, offset: 0, bytes: body.length, checksum: checksumOf(body), ...summaryOf(segments) });
      this.#remember(key, segments);
    }
    return new Ledger(this.lake, pages, [], this.cache);
  }

  #read(pages: readonly ManifestRef[]): AsyncIterable<{ page: ManifestRef; segments: Segment[] }> {
    const readPage = async (page: ManifestRef): Promise<{ page: ManifestRef; segments: Segment[] }> => {
      const segments = this.cache.get(page.key) ?? parsePage(await readExtent(this.lake, page));
      this.#remember(page.key, segments);
      return { page, segments };
    };
    return pMapIterable(pages, readPage, { concurrency: Math.min(this.lake.concurrency, PAGES_AT_ONCE) });
  }

  #remember(key: string, segments: Segment[]): void {
    if (this.cache.size < CACHED_PAGES) this.cache.set(key, segments);
  }
}

const parsePage = (bytes: Buffer): Segment[] =>
  (JSON.parse(gunzipSync(bytes).toString()) as { segments: Segment[] }).segments;

function summaryOf(segments: Segment[]): Pick<ManifestRef, 'weight' | 'times' | 'hasSongs'> {
  const days = Float64Array.from(segments.flatMap(({ files }) => files.flatMap((file) => file.days ?? []))).sort();
  const times: KeyRange | undefined =
    days.length === 0 ? undefined : { start: days[0]! * DAY_MS, end: (days.at(-1)! + 1) * DAY_MS };
  return { weight: sumOf(segments, weightOf), times, hasSongs: segments.some(({ kind }) => kind === 'songs') };
}
