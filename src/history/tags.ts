// The command `tag`. Making or deleting a tag is a commit that leaves the tables as they are.
import { without } from '../collections.js';
import { beginRun, type Locked, whileEditing } from '../controller/begin-run.js';
import { auditLake } from '../controller/checks/audit.js';
import { checkStaged } from '../controller/checks/own-work.js';
import type { Run, RunOptions } from '../controller/context.js';
import { editFor, readTarget } from '../controller/requests.js';
import { editRows } from '../controller/rows/stored-rows.js';
import { buildParts } from '../controller/tables/build-parts.js';
import { makeTag, stampOfRun } from '../controller/tags.js';
import { beginRound, editLake } from '../controller/update-lake.js';
import { UsageError } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { LakeLog, noLakeAt } from '../ledger/commits/log.js';
import { findTag, isTagName, noSuchTag, sweepTagFiles, type Tag } from '../ledger/commits/tags.js';
import { adviseRepair } from '../ledger/row-files/sections.js';
import { formatsOf, oldestReadableIn } from '../publish/formats.js';
import { goBack, latestSnapshot } from '../publish/snapshot.js';
import { stampOf } from '../publish/versions.js';
import type { Store } from '../store/store.js';
import { describeTag, describeTags, type TagInfo } from './status.js';

export interface Tagging {
  lake: string;
  tag: TagInfo;
  isDeleted: boolean;
  /** The newest commit afterwards. */
  commit: number;
}

export const listTags = async (lake: Store): Promise<TagInfo[]> => describeTags((await latestSnapshot(lake)).commit);

/** It can be killed at any point, and repeated. @param number By default, that of the newest commit. */
export async function createTag(options: RunOptions, lake: Store, name: string, number?: number): Promise<Tagging> {
  if (!isTagName(name)) {
    throw new UsageError(
      `Cannot use ${name} as the name of a tag. Give up to 64 letters, digits, _, . and -, as in march_2026. It cannot be a number, a date, or one of SQL's own schemas, such as main.`,
    );
  }
  const { next } = await editTags(options, lake, async (locked, run, last) => {
    const existing = findTag(last, name);
    if (existing) {
      refuseUnlessRepeat(existing, last, number);
      return last.tags;
    }
    // The tables of a commit that has a tag may be nowhere else by now.
    const alike = last.tags?.find(({ commit }) => commit.number === number);
    const tag = alike
      ? { ...alike, name, written: stampOfRun(run) }
      : await makeTag(run, name, await findTables(locked, last, number));
    return [...(last.tags ?? []), tag];
  });
  return { lake: lake.location, tag: describeTag(findTag(next, name)!), isDeleted: false, commit: next.number };
}

function refuseUnlessRepeat({ name, commit }: Tag, last: Commit, number: number | undefined): void {
  const wasJustMade = last.cause === 'tag' && commit.number === last.number - 1;
  if (number === undefined ? wasJustMade : number === commit.number) return;
  throw new UsageError(
    `The tag ${name} already names commit ${commit.number}, and a tag never moves. Choose another name, or delete it first.`,
  );
}

export async function deleteTag(options: RunOptions, lake: Store, name: string): Promise<Tagging> {
  const { last, next } = await editTags(options, lake, async (_, __, newest) => {
    const tag = findTag(newest, name);
    if (tag) return without(newest.tags!, [tag]);
    // A deletion that was killed after its commit has left its files.
    await sweepTagFiles(lake, newest);
    throw noSuchTag(lake, newest, name);
  });
  return { lake: lake.location, tag: describeTag(findTag(last, name)!), isDeleted: true, commit: next.number };
}

/** @param edit Gives the tags of the next commit. */
function editTags(
  options: RunOptions,
  lake: Store,
  edit: (locked: Locked, run: Run, last: Commit) => Promise<Tag[] | undefined>,
): Promise<{ last: Commit; next: Commit }> {
  return whileEditing(options, lake, async (locked, last) => {
    if (!last) throw noLakeAt(lake);
    const run = await beginRun(locked, { last, cause: 'tag' });
    await auditLake(run);
    const next = (await editLake({ ...run, tags: await edit(locked, run, last) }))!;
    await locked.catalog.finish(next);
    return { last, next };
  });
}

/** A commit with the files of its tables. If no format has those any more, they are staged again as a rollback would. */
async function findTables(locked: Locked, last: Commit, number = last.number): Promise<Commit> {
  const { lake } = locked;
  const isKept = formatsOf(last).some((format) => number >= oldestReadableIn(format, last));
  if (isKept) return (await goBack({ lake, commit: last, isPublished: true }, { commit: number })).commit;

  const request = { to: number, places: [] };
  const target = await readTarget(lake, last, request);
  const remembered = { ...target.remembered, formats: 'iceberg' };
  const run = await beginRun(locked, { ...target, last, remembered, cause: 'tag' });
  const round = beginRound(run, run.inventory);
  const rows = await editRows(round, editFor(lake, request)).catch(adviseRepair(lake));
  const { parts } = await buildParts(round, { ...rows, isRewritten: true }).catch(adviseRepair(lake));
  await checkStaged(run, rows, parts);
  const stored = (await new LakeLog(lake).readStored(number))!;
  return {
    ...last,
    ...stampOf(stored),
    checks: stored.checks,
    settings: remembered,
    schema: run.schema,
    parts,
    isUpgraded: undefined,
  };
}
