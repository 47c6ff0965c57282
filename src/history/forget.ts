// `forget` withdraws files that are gone from the input. It ends their spans, so a rollback can take it back.
import type { Commit } from '../ledger/commits/commit.js';
import type { Store } from '../store/store.js';
import { openLedger, readLedgerSources, readRefusal } from '../ledger/refusal.js';
import { digestOfVersion, namedBy, readForgetRequests, requestForgetting } from '../ledger/requests.js';
import {
  addToList,
  adviseOnRestoredRows,
  type FileList,
  findEntriesAt,
  noFileList,
  parsePlaces,
} from '../ledger/rollback.js';
import { countIn, type FileEntry } from '../ledger/segment.js';
import { isActive } from '../ledger/spans.js';
import { findStillThere } from '../ledger/unread.js';
import { type Beginning, beginRun, type Locked, whileEditing } from '../controller/begin-run.js';
import { type EditMode, inputAccessIn, type RunOptions } from '../controller/context.js';
import { Reporter } from '../controller/reporter.js';
import { editLake } from '../controller/update-lake.js';

/** The files that are withdrawn. */
export interface Forgetting extends FileList {
  /** Those at the same places that are still in the input, and so stay. */
  presentFiles: number;
  /** Absent until the work is done, and if there was none. */
  commit?: number;
}

const canBeForgotten = (entry: FileEntry): boolean => isActive(entry) && entry.endedBy !== 'forgotten';

export async function forgetFiles(
  options: RunOptions,
  lake: Store,
  { paths, mode }: { paths: readonly string[]; mode: EditMode },
): Promise<Forgetting> {
  const places = parsePlaces(paths, '--file');
  const reporter = new Reporter(options);
  const plan = async (): Promise<{ found: Forgetting; versions: string[] }> => {
    const sources = await readLedgerSources(lake);
    const ledger = openLedger(lake, sources);
    const named = await findEntriesAt(lake, ledger, places, canBeForgotten);
    const gone = await withoutPresent(options, sources.commit, named);
    const found = { ...noFileList(), presentFiles: countIn(named, 'files') - countIn(gone, 'files') };
    for (const entry of gone) addToList(found, entry);
    if (gone.some(({ hasLostRows }) => hasLostRows)) reporter.warn(adviseOnRestoredRows(lake));
    return { found, versions: [...new Set(gone.map(digestOfVersion))] };
  };

  if (mode === 'dryRun') return (await plan()).found;
  return whileEditing(options, lake, async (options, last) => {
    const { found, versions } = await plan();
    if (versions.length === 0) return found;
    const request = { places, versions, after: last?.number ?? 0, files: found.files, rows: found.rows };
    // Only a commit can meet a request, and without one there are no tables to build.
    if (mode === 'later' && last) {
      await requestForgetting(lake, request);
      return found;
    }
    const commit = await commitForgetting(options, reporter, { lake, last }, namedBy([request]));
    if (commit) await options.catalog.finish(commit);
    return { ...found, commit: commit?.number };
  });
}

/** Makes the commit that `forget --later` has asked for, if it has. Resolves to the newest commit. */
export async function meetForgetRequests(
  options: Locked,
  reporter: Reporter,
  lake: Store,
  last: Commit | undefined,
): Promise<Commit | undefined> {
  const { forget, keys } = await readForgetRequests(lake, last);
  if (forget.length === 0) return last;
  const ledger = openLedger(lake, { commit: last, refusal: await readRefusal(lake, last) });
  const named = (await ledger.findEntries(namedBy(forget))).map(({ entry }) => entry);
  const versions = (await withoutPresent(options, last, named)).map(digestOfVersion);
  const isNamed = namedBy([{ places: forget.flatMap(({ places }) => places), versions }]);
  const commit = await commitForgetting(options, reporter, { lake, last, meets: { forget: keys } }, isNamed);
  if (commit) reporter.warn(`Commit ${commit.number} withdraws the files that forget --later named.`);
  else await lake.remove(keys);
  return commit;
}

async function commitForgetting(
  options: Locked,
  reporter: Reporter,
  beginning: Pick<Beginning, 'lake' | 'last' | 'meets'>,
  isNamed: (entry: FileEntry) => boolean,
): Promise<Commit | undefined> {
  const run = await beginRun(options, reporter, { ...beginning, cause: 'forget' });
  const isMeant = (entry: FileEntry): boolean => canBeForgotten(entry) && isNamed(entry);
  return editLake(run, reporter, (ledger, editor) =>
    ledger.withEntries(({ kind }, entry) => (isMeant(entry) ? editor.end(kind, entry, 'forgotten') : entry)),
  );
}

/** A file that this machine cannot reach counts as gone. If it is there after all, the next run reads it again. */
async function withoutPresent(
  { stores }: RunOptions,
  last: Commit | undefined,
  entries: FileEntry[],
): Promise<FileEntry[]> {
  stores.reachInputBy(inputAccessIn(last?.settings ?? {}));
  const there = new Set(
    await findStillThere(
      stores,
      entries.filter(({ isGone }) => !isGone),
    ),
  );
  return entries.filter((entry) => !there.has(entry));
}
