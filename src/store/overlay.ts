// A store that reads from another and never changes it. A dry run does all its work on one: what it writes goes to a
// scratch location, where it hides the object of the same key, and what it removes is only hidden.
import type { ByteRange, Move, Store, StoredObject } from './store.js';

/** Workers open one of their own on the same scratch location. They read only what a task names, so removals need not reach them. */
export class OverlayStore implements Store {
  readonly location: string;
  readonly scratchLocation: string;
  readonly concurrency: number;
  readonly hasFreeMoves: boolean;
  /** The two stores count their own. */
  readonly requests = {};
  readonly #removed = new Set<string>();

  constructor(
    private readonly base: Store,
    private readonly scratch: Store,
  ) {
    this.location = base.location;
    this.scratchLocation = scratch.location;
    this.concurrency = base.concurrency;
    this.hasFreeMoves = scratch.hasFreeMoves;
  }

  checkReadable(): Promise<void> {
    return this.base.checkReadable();
  }

  checkWritable(): Promise<void> {
    return this.scratch.checkWritable();
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    const written = new Set<string>();
    for await (const object of this.scratch.list(folder)) {
      written.add(object.key);
      yield object;
    }
    for await (const object of this.base.list(folder))
      if (!written.has(object.key) && !this.#removed.has(object.key)) yield object;
  }

  topLevel(): Promise<string[]> {
    return this.base.topLevel();
  }

  async stat(key: string): Promise<StoredObject | undefined> {
    return (await this.scratch.stat(key)) ?? this.#baseFor(key)?.stat(key);
  }

  async get(key: string, range?: ByteRange): Promise<Buffer | undefined> {
    return (await this.scratch.get(key, range)) ?? this.#baseFor(key)?.get(key, range);
  }

  async *read(object: Omit<StoredObject, 'modifiedMs'>, range?: ByteRange): AsyncIterable<Buffer> {
    const holder = (await this.scratch.stat(object.key)) ? this.scratch : this.base;
    yield* holder.read(object, range);
  }

  put(key: string, body: Buffer): Promise<void> {
    return this.scratch.put(key, body);
  }

  putFresh(key: string, body: Buffer): Promise<void> {
    return this.scratch.putFresh(key, body);
  }

  putFile(key: string, source: string): Promise<void> {
    return this.scratch.putFile(key, source);
  }

  /** Nothing here has to outlast a power cut. */
  flush(): Promise<void> {
    return Promise.resolve();
  }

  flushNames(): Promise<void> {
    return Promise.resolve();
  }

  async create(key: string, body: Buffer): Promise<boolean> {
    return !(await this.#baseFor(key)?.stat(key)) && this.scratch.create(key, body);
  }

  async move(moves: readonly Move[], signal?: AbortSignal): Promise<Move[]> {
    // With `overwrites`, the scratch store gives back every move whose source it lacks.
    const unmoved = await this.scratch.move(
      moves.map((move) => ({ ...move, overwrites: true })),
      signal,
    );
    const sources = new Set(unmoved.map(({ from }) => from));
    const lost: Move[] = [];
    for (const { from, to, overwrites } of moves.filter(({ from }) => sources.has(from))) {
      const body = await this.#baseFor(from)?.get(from);
      if (body) await this.scratch.put(to, body);
      else if (overwrites || !(await this.stat(to))) lost.push({ from, to });
    }
    for (const { from } of moves) this.#removed.add(from);
    return lost;
  }

  remove(keys: readonly string[]): Promise<void> {
    for (const key of keys) this.#removed.add(key);
    return this.scratch.remove(keys);
  }

  discardUnfinished(beforeMs: number): Promise<void> {
    return this.scratch.discardUnfinished(beforeMs);
  }

  #baseFor(key: string): Store | undefined {
    return this.#removed.has(key) ? undefined : this.base;
  }
}
