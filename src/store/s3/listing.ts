import type { StoredObject } from '../store.js';

export interface Page {
  objects: StoredObject[];
  /** Undefined on the last page. */
  token?: string;
}

export interface PageRequest {
  token?: string;
  /** Asks for just the first object after this key. */
  probeAfter?: string;
}

/** A page's objects, and the promise of those that follow. */
interface Link {
  objects: StoredObject[];
  next?: Promise<Link>;
}

/** A stretch of the listing that is fetched ahead of its turn. */
interface Lane {
  firstKey: string;
  start: Promise<Link>;
}

/** Sorts after anything that a name is likely to hold. */
const LAST_CHARACTER = '\u{10FFFD}';
/** Lanes may add this many requests to a listing, or this share of its pages if that is more. */
const EXTRA_REQUESTS = 5;
const EXTRA_SHARE = 1 / 3;

/**
 * Lists ranges of keys side by side. The foremost lane looks for the first key past the folder that it is in, and
 * starts a new lane there. A lane ends only where it meets that very key, so the result is that of a plain listing
 * whatever order the server keeps: a lane that is never met is thrown away.
 */
export class S3Lister {
  #pages = 0;
  #extraRequests = 0;
  #firstKey = '';
  #probedPrefix?: string;
  #isOver = false;

  /** @param root What every key starts with. */
  constructor(
    private readonly root: string,
    private readonly fetchPage: (request: PageRequest) => Promise<Page>,
  ) {}

  async *objects(): AsyncIterable<StoredObject> {
    const first = await this.fetchPage({});
    // Whoever only wants to know if there is anything stops here, before more is asked for.
    yield* first.objects;
    this.#firstKey = first.objects[0]?.key ?? '';
    try {
      let { next } = this.#follow(first);
      while (next) {
        const link: Link = await next;
        yield* link.objects;
        next = link.next;
      }
    } finally {
      this.#isOver = true;
    }
  }

  #follow(page: Page, laneAhead?: Lane): Link {
    const { objects, token } = page;
    const seam = objects.findIndex(({ key }) => key === laneAhead?.firstKey);
    if (laneAhead && seam >= 0) return { objects: objects.slice(0, seam), next: laneAhead.start };
    if (!token || this.#isOver) return { objects };
    const next = this.#fetchAfter(page, laneAhead);
    // A failure is met when its turn comes, if it ever does.
    next.catch(() => undefined);
    return { objects, next };
  }

  async #fetchAfter({ objects, token }: Page, laneAhead?: Lane): Promise<Link> {
    this.#pages++;
    const lane = laneAhead ?? (await this.#openLaneAfter(objects));
    return this.#follow(await this.fetchPage({ token }), lane);
  }

  async #openLaneAfter(objects: StoredObject[]): Promise<Lane | undefined> {
    const prefix = this.#prefixToSkip(objects);
    const isAffordable = this.#extraRequests < Math.max(EXTRA_REQUESTS, this.#pages * EXTRA_SHARE);
    if (prefix.length <= this.root.length || prefix === this.#probedPrefix || !isAffordable) return undefined;
    this.#probedPrefix = prefix;
    this.#extraRequests++;
    // Some servers cannot start after a key, and are listed in one lane.
    const probe = await this.fetchPage({ probeAfter: prefix + LAST_CHARACTER }).catch(() => undefined);
    const firstKey = probe?.objects[0]?.key;
    if (!probe?.token || firstKey === undefined || firstKey <= objects.at(-1)!.key) return undefined;
    // The lane behind will fetch a page that overlaps this one.
    this.#extraRequests++;
    return { firstKey, start: Promise.resolve(this.#follow(probe)) };
  }

  /** What the whole page starts with, or less once the listing has been seen to branch nearer its root. */
  #prefixToSkip(objects: StoredObject[]): string {
    if (objects.length < 2) return '';
    const last = [...objects.at(-1)!.key];
    const sharedWith = (key: string): number => [...key, ''].findIndex((character, at) => character !== last[at]);
    return last.slice(0, Math.min(sharedWith(objects[0]!.key), sharedWith(this.#firstKey) + 1)).join('');
  }
}
