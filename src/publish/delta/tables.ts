// Keeps the Delta folder in step with the lake's commits.
import type { Commit } from '../../ledger/commits/commit.js';
import { commitOfFile } from '../../ledger/commits/staging.js';
import type { Store } from '../../store/store.js';
import type { FoundFiles } from '../format.js';
import { expiredDataFiles, findExpiredInFolder, type VersionedFolder } from '../versioned-folder.js';
import { readableVersions } from '../versions.js';
import { decodeEntry } from './actions.js';
import { expiredLogFiles } from './expiry.js';
import { foreignLogFiles } from './foreign-writers.js';
import { DELTA_FOLDER, isInLog } from './layout.js';
import { describeForeignEntry, mendLogs } from './log.js';
import { type DeltaTables, deltaTablesOf } from './versions.js';

export const deltaTablesFolder: VersionedFolder = {
  name: DELTA_FOLDER,
  isOwn: (key) => isInLog(key) || commitOfFile(key) !== undefined,

  async unknownAmong(lake, { schema, commit }, keys) {
    const unknown = await foreignLogFiles(lake, schema, commit && deltaTablesOf(commit), keys);
    const entries = unknown.filter((key) => key.endsWith('.json'));
    return entries.length > 0 ? entries : unknown;
  },

  // A commit need not add a file, so a whole entry of the job's is sign enough.
  isOfLostCommit: (bytes, hasLostDataFiles) =>
    bytes.includes('"sparkifyCommit"') && (hasLostDataFiles || decodeEntry(bytes) !== undefined),
  describeForeign: describeForeignEntry,
};

/** For a commit whose entries are in the logs. */
export const findExpiredVersions = (lake: Store, commit: Commit): Promise<string[]> =>
  findExpiredInFolder(lake, deltaTablesFolder, commit, (keys) => expiredAmong(keys, deltaTablesOf(commit)!));

export async function tidyDelta(lake: Store, commit: Commit, found: FoundFiles): Promise<string[]> {
  const tables = deltaTablesOf(commit)!;
  await mendLogs(lake, tables, found.remainsIfDropped);
  return expiredAmong(found.remainsIfDropped, tables);
}

function expiredAmong(keys: readonly string[], tables: DeltaTables): string[] {
  const nowMs = Date.now();
  const readable = readableVersions(tables.history, nowMs);
  return [...expiredLogFiles(tables, keys, nowMs), ...expiredDataFiles(keys, readable, tables.files)];
}
