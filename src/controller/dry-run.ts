// A dry run is the command itself, on a store that leaves the lake as it is. It holds up no other command, so one that
// commits meanwhile can make it fail, as it would any run that it overtakes.
import { makeTempFolder } from '../analytics/download.js';
import { without } from '../collections.js';
import { changedKeys } from '../config/remembered.js';
import { uniqueName } from '../identity.js';
import { type Commit, droppedTables } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { stagingFolder } from '../ledger/commits/staging.js';
import { measureFolders, sizeOfTable } from '../publish/formats.js';
import { OverlayStore } from '../store/overlay.js';
import { locate, removeWhere, type Store } from '../store/store.js';
import { chainChanges, type Preview } from '../telemetry/run-report.js';
import { flagsOfChanges } from '../telemetry/shell.js';
import type { RunOptions } from './context.js';
import { reportNewestCommit } from './report.js';

/** Hands `work` the lake in a form whose changes go to a scratch location, and removes that afterwards. */
export async function withoutChanging<T>(
  { settings, stores }: Pick<RunOptions, 'settings' | 'stores'>,
  lake: Store,
  work: (lake: Store) => Promise<T>,
): Promise<T> {
  if (settings.runner === 'local') {
    const { folder, remove } = await makeTempFolder();
    return work(new OverlayStore(lake, await stores.open(folder))).finally(remove);
  }
  // Pods share only the lake. Any later command sweeps what was staged for commit 0, should this one be killed.
  const folder = stagingFolder(0, uniqueName());
  const scratch = await stores.open(locate(lake, folder));
  return work(new OverlayStore(lake, scratch)).finally(() => removeWhere(lake, folder, () => true));
}

/** Does a run's work and its checks. The report says what would change, even if the run would be refused. */
export function previewRun(
  options: RunOptions,
  lake: Store,
  run: (options: RunOptions, lake: Store) => Promise<void>,
): Promise<void> {
  const { report } = options;
  return withoutChanging(options, lake, async (overlay) => {
    const before = (await new LakeLog(lake).latest())?.commit;
    const drafts: Commit[] = [];
    try {
      await run({ ...options, onDraft: (commit) => drafts.push(commit) }, overlay);
    } finally {
      reportNewestCommit(options, before);
      report.rejects.location = undefined;
      const after = drafts.at(-1);
      if (after) {
        report.changes = drafts.map(({ changes }) => changes!).reduce(chainChanges);
        report.changedSettings = changedKeys(before?.settings ?? {}, after.settings);
        report.preview = compareCommits(before, after);
      }
    }
  });
}

function compareCommits(before: Commit | undefined, after: Commit): Preview {
  const tables = [...after.schema.tables, ...droppedTables(before, after.schema)];
  const sizesBefore = measureFolders(before?.parts ?? []);
  const sizesAfter = measureFolders(after.parts);
  const rows: Preview['rows'] = {};
  for (const { name } of tables)
    rows[name] = { before: sizeOfTable(sizesBefore, name).rows, after: sizeOfTable(sizesAfter, name).rows };
  return {
    settings: flagsOfChanges(before?.settings ?? {}, after.settings),
    columns: {
      added: without(listColumns(after), listColumns(before)),
      removed: without(listColumns(before), listColumns(after)),
    },
    rows,
  };
}

function listColumns(commit: Commit | undefined): string[] {
  const tables = commit?.schema.tables ?? [];
  return tables.flatMap((table) => table.columns.map(({ name, type }) => `${table.name}.${name}:${type}`));
}
