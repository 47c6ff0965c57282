// A log is a series of numbered, create-only commits, and a note of how far publishing has got. A writer publishes
// commit N before it creates N + 1, so publishing one never needs to know about those before it. A lake and a drain
// each have one.
import { DataError, JobError } from '../../errors.js';
import { listAll, OWN_FOLDER, type Store } from '../../store/store.js';
import { upgradeCommit } from '../older-formats.js';
import { type Commit, filesOf, type ManifestFile, type Numbered, type Part } from './commit.js';
import { createOwn, DamagedFileError, numbered, ownKey, putOwn, readOwn, tryReadOwn } from './own-files.js';
import { openPartList, type PartList, writePartList } from './part-list.js';
import { readTagList, writeTagList } from './tags.js';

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
      await putOwn(this.store, this.noteKey, this.makeNote(commit));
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

  protected makeNote({ number }: T): object {
    return { number };
  }
}

/** What `log` shows of a commit, and all that is stored of it for good. */
export type LogEntry = Pick<Commit, 'format' | 'number' | 'runId' | 'createdAt' | 'cause' | 'restores' | 'changes'>;

/** A commit's file. It has `partList` or `parts`, and neither once it has been cut down. */
export type StoredCommit = Omit<Commit, 'parts' | 'partList' | 'tags'> & { parts?: Part[]; partList?: PartList };

export const isWholeCommit = ({ parts, partList }: StoredCommit): boolean => (parts ?? partList) !== undefined;

/** Those that a commit is read from. */
export const manifestsOfCommit = ({ partList, tagList }: StoredCommit): ManifestFile[] => [
  ...(partList?.manifests ?? []),
  ...(tagList ? [tagList] : []),
];

function toStoredForm(commit: Commit): StoredCommit {
  const { manifests, items } = commit.partList!;
  const stored = { ...commit, parts: undefined, tags: undefined, partList: { manifests, items } };
  return stored;
}

/**
 * The commits of a lake. One that neither undo nor time travel needs any more is cut down to its log entry, which keeps
 * its number taken. The note has a spare copy of the newest commit.
 */
export class LakeLog extends CommitLog<Commit> {
  override async read(number: number): Promise<Commit> {
    const commit = await this.readIfWhole(number);
    if (!commit) throw new DamagedFileError(this.store, this.keyOf(number));
    return commit;
  }

  /** Undefined for a commit that is missing, damaged or cut down. */
  async readIfWhole(number: number): Promise<Commit | undefined> {
    const stored = await this.readStored(number);
    if (!stored || !isWholeCommit(stored)) return undefined;
    if (!stored.partList) return stored as Commit;
    const tags = await readTagList(this.store, stored.tagList);
    return { ...stored, ...(await openPartList(this.store, stored.partList)), tags };
  }

  /** Reads no manifest. Undefined for a commit that is missing or damaged, and has no spare copy. */
  async readStored(number: number): Promise<StoredCommit | undefined> {
    const stored = (await tryReadOwn<StoredCommit>(this.store, this.keyOf(number))) ?? (await this.#readSpare(number));
    return stored && upgradeCommit(stored);
  }

  /** Creates the commit that follows `last`, and resolves to it. */
  async append(next: Commit, last: Commit | undefined): Promise<Commit> {
    const tagList = next.tags === last?.tags ? last?.tagList : await writeTagList(this.store, next);
    const commit = { ...next, tagList, partList: await writePartList(this.store, next, last) };
    await this.create(toStoredForm(commit));
    return commit;
  }

  /** Overwrites the file of a commit that has been created. */
  replace(stored: StoredCommit | LogEntry): Promise<void> {
    return putOwn(this.store, this.keyOf(stored.number), stored);
  }

  /** Commits that are cut down no longer say what they removed, so the next whole one removes all that it lacks. */
  protected override async readNext(applied: Commit): Promise<Commit> {
    let number = applied.number + 1;
    const isCutDown = (stored?: StoredCommit): boolean => stored !== undefined && !isWholeCommit(stored);
    while (isCutDown(await this.readStored(number))) number++;
    const next = await this.read(number);
    if (number === applied.number + 1) return next;
    const named = new Set(filesOf(next.parts).map(({ path }) => path));
    const replaced = filesOf(applied.parts).filter(({ path }) => !named.has(path));
    return { ...next, removes: [...next.removes, ...replaced.map(({ path }) => path)] };
  }

  protected override makeNote(commit: Commit): object {
    if (!commit.partList) return super.makeNote(commit);
    // What the commit removes is gone by now.
    return { number: commit.number, spare: { ...toStoredForm(commit), removes: [] } };
  }

  async #readSpare(number: number): Promise<StoredCommit | undefined> {
    const spare = (await tryReadOwn<{ spare?: StoredCommit }>(this.store, this.noteKey))?.spare;
    return spare?.number === number ? spare : undefined;
  }
}

export const noLakeAt = (lake: Store): DataError =>
  new DataError(
    `${lake.location} holds no lake yet. Give --lake the --output of a run that has succeeded. If it has tables and has lost ${OWN_FOLDER}, run verify --repair.`,
  );
