import { JobError } from '../../errors.js';
import { listAll, type Store } from '../../store/store.js';
import { createOwn, numbered, ownKey, putOwn, readOwn, tryReadOwn } from './own-files.js';

export interface Numbered {
  number: number;
  runId: string;
  createdAt: string;
}

/**
 * Numbered, create-only commits, and a note of how far publishing has got. A writer publishes commit N before it
 * creates N + 1, so publishing one never needs to know about those before it.
 */
export class CommitLog<T extends Numbered> {
  /** @param prefix Keeps the logs of different jobs apart in one location. */
  constructor(
    readonly store: Store,
    private readonly prefix = '',
  ) {}

  read(number: number): Promise<T> {
    return readOwn<T>(this.store, this.keyOf(number));
  }

  async has(number: number): Promise<boolean> {
    return (await this.store.stat(this.keyOf(number))) !== undefined;
  }

  async latest(): Promise<{ commit: T; isPublished: boolean } | undefined> {
    const published = (await tryReadOwn<Numbered>(this.store, this.noteKey))?.number;
    let number = published ?? (await this.list()).at(-1) ?? 0;
    while (await this.has(number + 1)) number++;
    return number === 0 ? undefined : { commit: await this.read(number), isPublished: number === published };
  }

  /** For a run that finds something amiss, which may only be the work of a run that overtook it. */
  async assertNotOvertaken(next: number): Promise<void> {
    if (await this.has(next))
      throw new JobError(`Another run made commit ${next} in ${this.store.location} first. Run again.`);
  }

  /** This is the fence: a run that was overtaken finds its number taken. */
  async create(commit: Numbered): Promise<void> {
    if (await createOwn(this.store, this.keyOf(commit.number), commit)) return;
    throw new JobError(
      `Another run made commit ${commit.number} in ${this.store.location} first, so this one's result was dropped. Run again.`,
    );
  }

  /** Applies a commit, then any that came after it, which undoes whatever a late publisher did out of turn. */
  async publish(first: T, apply: (commit: T) => Promise<void>): Promise<T> {
    for (let commit = first; ; commit = await this.readNext(commit)) {
      await apply(commit);
      await putOwn(this.store, this.noteKey, this.noteOf(commit));
      if (!(await this.has(commit.number + 1))) return commit;
    }
  }

  get noteKey(): string {
    return ownKey(`${this.prefix}published.json`);
  }

  keyOf(number: number): string {
    return ownKey(`${this.prefix}commits`, `${numbered(number)}.json.gz`);
  }

  /** The numbers of the commits that are there, in order. */
  async list(): Promise<number[]> {
    const objects = await listAll(this.store, ownKey(`${this.prefix}commits`));
    return objects.flatMap(({ key }) => /\/(\d+)\.json\.gz$/.exec(key)?.[1] ?? []).map(Number);
  }

  /** What a late publisher applies after a commit. */
  protected readNext({ number }: T): Promise<T> {
    return this.read(number + 1);
  }

  protected noteOf({ number }: T): object {
    return { number };
  }
}
