import { hasDelta } from '../config/format-settings.js';
import type { Settings } from '../config/schema.js';
import { DataError } from '../errors/job-error.js';
import { locate, type Store, type StoredObject } from '../store/store.js';
import { TABLE_NAMES } from '../tables/schema.js';
import { countOf } from '../text/format.js';
import { CommitLog } from '../commits/commit-log.js';
import { type Commit, commitOfFile, filesOf, type TableFile } from '../commits/commit.js';
import { placeFiles, type Placer, publish, successKey } from './publish.js';

/** The lake as a run finds it. */
export interface Inspection {
  commit: Commit | undefined;
  /** The commit's files that are in place at their full size. */
  intact: Set<string>;
  /** What has to go: this job's files from earlier commits, and someone else's if `overwrite` allows. */
  strays: string[];
  /** The plain tables' `_SUCCESS` files. */
  successFiles: string[];
  /** This job's files in the Delta tables' folders, logs included. */
  deltaKeys: string[];
}

type InspectionRules = Pick<Settings, 'overwrite' | 'formats'>;

/** Folder markers and the likes of .DS_Store, which no reader takes for data. */
const IGNORED = /\/$|\/[._][^/]*(?<!\.parquet)$/;

/** Finishes what an earlier run committed, then compares the tables' folders with that commit. */
export async function inspectLake(lake: Store, rules: InspectionRules, signal: AbortSignal): Promise<Inspection> {
  const { overwrite } = rules;
  const log = new CommitLog<Commit>(lake);
  const latest = await log.latest();
  // Another writer's entry may stand where that of an unpublished commit has to go.
  if (overwrite && latest?.commit.delta && !latest.isPublished)
    await (await import('../formats/delta/tables.js')).handleForeignWrites(lake, latest.commit, rules);
  // A file that cannot be put in place is not intact, and so is made again.
  const place: Placer = (staging, files) => placeFiles(lake, staging, files, signal);
  const commit = latest && !latest.isPublished ? (await publish(lake, latest.commit, place)).commit : latest?.commit;
  const named = new Map<string, TableFile>();
  for (const { files } of commit?.parts ?? []) for (const file of files) named.set(file.path, file);
  const intact = new Set<string>();
  const strays: string[] = [];
  const successFiles: string[] = [];
  for (const table of TABLE_NAMES) {
    for await (const { key, size } of lake.list(table)) {
      const file = named.get(key);
      if (file?.bytes === size) intact.add(file.path);
      else if (key === successKey(table)) successFiles.push(key);
      else if (!file && !IGNORED.test(key)) strays.push(key);
    }
  }
  const foreign = overwrite ? [] : await neverCommitted(log, strays);
  if (foreign.length > 0) {
    throw new DataError(
      `The tables' folders hold ${countOf(foreign.length, 'file')} that this job did not write, such as ` +
        `${locate(lake, foreign[0]!)}. Move them, choose another --output, or give --overwrite to delete them.`,
    );
  }
  const inDelta = await deltaObjects(lake, commit, rules);
  for (const { key, size } of inDelta) if (named.get(key)?.bytes === size) intact.add(key);
  return { commit, intact, strays, successFiles, deltaKeys: inDelta.map(({ key }) => key) };
}

/** A lake that has no Delta tables and is to get none costs no request for them. */
async function deltaObjects(lake: Store, commit: Commit | undefined, rules: InspectionRules): Promise<StoredObject[]> {
  const isWanted = rules.formats !== 'auto' && hasDelta(rules.formats);
  return isWanted || commit?.delta
    ? (await import('../formats/delta/tables.js')).inspectDelta(lake, commit, rules)
    : [];
}

async function neverCommitted(log: CommitLog<Commit>, keys: string[]): Promise<string[]> {
  const foreign = new Set(keys);
  for (const number of new Set(keys.map(commitOfFile))) {
    if (number === undefined || !(await log.has(number))) continue;
    for (const { path } of filesOf((await log.read(number)).parts)) foreign.delete(path);
  }
  return [...foreign];
}
