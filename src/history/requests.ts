// The commands `rollback` and `forget`. Each works out a request and what it would change, and then commits the request
// or stores it for the next run. Both only begin and end spans, so a rollback can take either back.
import { changedKeys, type Remembered } from '../config/remembered.js';
import { type Locked, whileEditing } from '../controller/begin-run.js';
import type { EditMode, RunOptions } from '../controller/context.js';
import { commitRequest, findGone, readTarget } from '../controller/requests.js';
import type { Commit } from '../ledger/commits/commit.js';
import { noLakeAt } from '../ledger/commits/log.js';
import { openLedger, readLedgerSources } from '../ledger/refusal.js';
import {
  addToList,
  adviseOnRestoredRows,
  digestOfVersion,
  type FileList,
  findEntriesAt,
  listForgetRequests,
  namedBy,
  noFileList,
  parsePlaces,
  type EditRequest,
  rollBackLedger,
  type RolledBack,
  storeRequest,
} from '../ledger/requests.js';
import { adviseRepair } from '../ledger/row-files/sections.js';
import { countIn } from '../ledger/segment.js';
import { isDiscarded, SpanEditor } from '../ledger/spans.js';
import { withSnapshot } from '../publish/snapshot.js';
import type { Store } from '../store/store.js';
import { warn } from '../telemetry/report.js';
import type { Changes } from '../telemetry/run-report.js';

export interface Rollback extends Omit<RolledBack, 'ledger'> {
  mode: EditMode;
  lake: string;
  to: number;
  /** The remembered settings that change, with the values that they get. Null clears one. */
  settings: Remembered;
  /** Absent until the work is done. */
  commit?: number;
  changes?: Changes;
}

export async function rollBack(
  options: RunOptions,
  lake: Store,
  { to, paths, mode }: { to: number; paths: readonly string[]; mode: EditMode },
): Promise<Rollback> {
  const places = parsePlaces(paths, '--file');
  const request = { to, places };
  const preview = async (last: Commit): Promise<Rollback> => {
    const { remembered = last.settings } = await readTarget(lake, last, request);
    const ledger = openLedger(lake, { commit: last });
    if (places.length > 0) await findEntriesAt(lake, ledger, places, (entry) => !isDiscarded(entry));
    const editor = new SpanEditor(last.number + 1, last.undo);
    const { setAside, broughtBack } = await rollBackLedger(ledger, request, editor).catch(adviseRepair(lake));
    const changed = changedKeys(last.settings, remembered).map((key) => [key, remembered[key] ?? null] as const);
    return { mode, lake: lake.location, to, setAside, broughtBack, settings: Object.fromEntries(changed) };
  };

  if (mode === 'dryRun') return withSnapshot(lake, undefined, ({ commit }) => preview(commit));
  return whileEditing(options, lake, async (options, last) => {
    if (!last) throw noLakeAt(lake);
    const planned = await preview(last);
    // What `forget --later` has asked for came after the commit, and so is taken back too.
    if (places.length === 0) await lake.remove(await listForgetRequests(lake));
    const commit = await submit(options, { lake, last }, request, mode);
    return { ...planned, commit: commit?.number, changes: commit?.changes };
  });
}

/** The files that are withdrawn. */
export interface Forgetting extends FileList {
  /** Those at the same places that are still in the input, and so stay. */
  presentFiles: number;
  /** Absent until the work is done, and if there was none. */
  commit?: number;
}

export async function forgetFiles(
  options: RunOptions,
  lake: Store,
  { paths, mode }: { paths: readonly string[]; mode: EditMode },
): Promise<Forgetting> {
  const places = parsePlaces(paths, '--file');
  const preview = async (): Promise<{ found: Forgetting; versions: string[] }> => {
    const sources = await readLedgerSources(lake);
    const named = await findEntriesAt(lake, openLedger(lake, sources), places, namedBy({ places }));
    const gone = await findGone(options, sources.commit, named);
    const found = { ...noFileList(), presentFiles: countIn(named, 'files') - countIn(gone, 'files') };
    for (const entry of gone) addToList(found, entry);
    if (gone.some(({ hasLostRows }) => hasLostRows)) warn(options, adviseOnRestoredRows(lake));
    return { found, versions: [...new Set(gone.map(digestOfVersion))] };
  };

  if (mode === 'dryRun') return (await preview()).found;
  return whileEditing(options, lake, async (options, last) => {
    const { found, versions } = await preview();
    if (versions.length === 0) return found;
    const request = { places, versions, files: found.files, rows: found.rows };
    return { ...found, commit: (await submit(options, { lake, last }, request, mode))?.number };
  });
}

/** Resolves to the commit that meets the request, if one is made now. */
async function submit(
  options: Locked,
  { lake, last }: { lake: Store; last: Commit | undefined },
  request: EditRequest,
  mode: EditMode,
): Promise<Commit | undefined> {
  // Only a commit can meet a stored request, and without one there are no tables to build.
  if (mode === 'later' && last) {
    await storeRequest(lake, request, last);
    return undefined;
  }
  const commit = await commitRequest(options, { last }, request);
  if (commit) await options.catalog.finish(commit);
  return commit;
}
