import type { Store } from '../store/store.js';
import { TABLE_NAMES } from '../tables/star.js';
import { CommitLog } from './commit-log.js';
import { type Commit, commitOfFile, filesOf, stagedKey } from './commit.js';

export const successKey = (table: string): string => `${table}/_SUCCESS`;

/** Moves a commit's files into the tables. It can be repeated, and resolves to the newest commit. */
export function publish(lake: Store, first: Commit, signal?: AbortSignal): Promise<Commit> {
  return new CommitLog<Commit>(lake).publish(first, async (commit) => {
    const added = filesOf(commit.parts).filter(({ path }) => commitOfFile(path) === commit.number);
    const moves = added.map(({ path }) => ({ from: stagedKey(commit, path), to: path }));
    await lake.move(moves, signal);
    await lake.remove(commit.removes);
    for (const table of TABLE_NAMES) await lake.put(successKey(table), Buffer.alloc(0));
  });
}
