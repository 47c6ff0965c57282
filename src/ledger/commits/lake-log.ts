// The commits of a lake as they are stored. One that neither undo nor time travel needs any more is cut down to its
// log entry, which keeps its number taken. `published.json` has a spare copy of the newest commit.

import { DataError } from '../../errors.js';
import { OWN_FOLDER, type Store } from '../../store/store.js';
import { CommitLog } from './commit-log.js';
import { type Commit, filesOf, type Part } from './commit.js';
import { upgradeCommit } from './older-formats.js';
import { DamagedFileError, putOwn, tryReadOwn } from './own-files.js';
import { openPartList, type OpenPartList, type PartList, writePartList } from './part-list.js';

declare module './commit.js' {
  interface Commit {
    /** How its parts are stored. Absent where they are all in the commit itself. */
    partList?: OpenPartList;
  }
}

/** What `log` shows of a commit, and all that is stored of it for good. */
export type LogEntry = Pick<Commit, 'format' | 'number' | 'runId' | 'createdAt' | 'cause' | 'restores' | 'changes'>;

/** A commit's file. It has `partList` or `parts`, and neither once it has been cut down. */
export type StoredCommit = Omit<Commit, 'parts' | 'partList'> & { parts?: Part[]; partList?: PartList };

export const isWholeCommit = ({ parts, partList }: StoredCommit): boolean => (parts ?? partList) !== undefined;

function storedFormOf(commit: Commit): StoredCommit {
  const { manifests, items } = commit.partList!;
  return { ...commit, parts: undefined, partList: { manifests, items } };
}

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
    return { ...stored, ...(await openPartList(this.store, stored.partList)) };
  }

  /** Reads no manifest. Undefined for a commit that is missing or damaged, and has no spare copy. */
  async readStored(number: number): Promise<StoredCommit | undefined> {
    const stored = (await tryReadOwn<StoredCommit>(this.store, this.keyOf(number))) ?? (await this.#spareOf(number));
    return stored && upgradeCommit(stored);
  }

  /** Creates the commit that follows `last`, and resolves to it. */
  async append(next: Commit, last: Commit | undefined): Promise<Commit> {
    const commit = { ...next, partList: await writePartList(this.store, next, last) };
    await this.create(storedFormOf(commit));
    return commit;
  }

  /** Overwrites the file of a commit that has been created. */
  replace(stored: StoredCommit | LogEntry): Promise<void> {
    return putOwn(this.store, this.keyOf(stored.number), stored);
  }

  /** Commits that are cut down no longer say what they removed, so the next whole one removes all that it lacks. */
  protected override async readNext(applied: Commit): Promise<Commit> {
    let number = applied.number + 1;
    for (; ; number++) {
      const stored = await this.readStored(number);
      if (!stored || isWholeCommit(stored)) break;
    }
    const next = await this.read(number);
    if (number === applied.number + 1) return next;
    const named = new Set(filesOf(next.parts).map(({ path }) => path));
    const replaced = filesOf(applied.parts)
      .map(({ path }) => path)
      .filter((path) => !named.has(path));
    return { ...next, removes: [...next.removes, ...replaced] };
  }

  protected override noteOf(commit: Commit): object {
    if (!commit.partList) return super.noteOf(commit);
    // What the commit removes is gone by now.
    return { number: commit.number, spare: { ...storedFormOf(commit), removes: [] } };
  }

  async #spareOf(number: number): Promise<StoredCommit | undefined> {
    const spare = (await tryReadOwn<{ spare?: StoredCommit }>(this.store, this.noteKey))?.spare;
    return spare?.number === number ? spare : undefined;
  }
}

export const noLakeAt = (lake: Store): DataError =>
  new DataError(
    `${lake.location} holds no lake yet. Give --lake the --output of a run that has succeeded. If it has tables and has lost ${OWN_FOLDER}, run verify --repair.`,
  );
