import { countOf } from '../counts.js';
import { DataError } from '../errors.js';
import { locate, type Store } from '../store/store.js';
import { TABLE_NAMES } from '../tables/star.js';
import { CommitLog } from './commit-log.js';
import { type Commit, commitOfFile, filesOf } from './commit.js';
import { publish, successKey } from './publish.js';

/** The lake as a run finds it. */
export interface Survey {
  commit: Commit | undefined;
  /** The commit's files that are in place at their full size. */
  intact: Set<string>;
  /** What has to go: this job's files from earlier commits, and someone else's if `overwrite` allows. */
  strays: string[];
  isMarked: boolean;
}

/** Folder markers and the likes of .DS_Store, which no reader takes for data. */
const IGNORED = /\/$|\/[._][^/]*(?<!\.parquet)$/;

/** Finishes what an earlier run committed, then compares the tables' folders with that commit. */
export async function surveyLake(lake: Store, overwrite: boolean, signal: AbortSignal): Promise<Survey> {
  const log = new CommitLog<Commit>(lake);
  const latest = await log.latest();
  const commit = latest && !latest.isPublished ? await publish(lake, latest.commit, signal) : latest?.commit;
  const bytesOf = new Map(filesOf(commit?.parts ?? []).map(({ path, bytes }) => [path, bytes]));
  const intact = new Set<string>();
  const strays: string[] = [];
  let marks = 0;
  for (const table of TABLE_NAMES) {
    for await (const { key, size } of lake.list(table)) {
      if (bytesOf.get(key) === size) intact.add(key);
      else if (key === successKey(table)) marks++;
      else if (!bytesOf.has(key) && !IGNORED.test(key)) strays.push(key);
    }
  }
  const foreign = overwrite ? [] : await neverCommitted(log, strays);
  if (foreign.length > 0) {
    throw new DataError(
      `The tables' folders hold ${countOf(foreign.length, 'file')} that this job did not write, such as ` +
        `${locate(lake, foreign[0]!)}. Move them, choose another --output, or give --overwrite to delete them.`,
    );
  }
  return { commit, intact, strays, isMarked: marks === TABLE_NAMES.length };
}

async function neverCommitted(log: CommitLog<Commit>, keys: string[]): Promise<string[]> {
  const foreign = new Set(keys);
  for (const number of new Set(keys.map(commitOfFile))) {
    if (number === undefined || !(await log.has(number))) continue;
    for (const { path } of filesOf((await log.read(number)).parts)) foreign.delete(path);
  }
  return [...foreign];
}
