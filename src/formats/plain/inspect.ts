import { CommitLog } from '../../commits/commit-log.js';
import { type Commit, commitOfFile, filesOf } from '../../commits/commit.js';
import { DataError } from '../../errors/job-error.js';
import { locate, type Store } from '../../store/store.js';
import { countOf } from '../../text/format.js';
import type { FoundFiles, InspectionRequest } from '../format.js';
import { successKey } from './layout.js';

/** Folder markers and the likes of .DS_Store, which no reader takes for data. */
const IGNORED = /\/$|\/[._][^/]*(?<!\.parquet)$/;

/** It looks even when the format is not in use, since a reader would take what lies there for this lake's tables. */
export async function inspectFolders(lake: Store, request: InspectionRequest): Promise<FoundFiles> {
  const found: FoundFiles = { intact: [], untracked: [], remainsIfDropped: [] };
  for (const table of request.schema.tables) {
    for await (const { key, size } of lake.list(table.name)) {
      const file = request.named.get(key);
      if (file?.bytes === size) found.intact.push(file.path);
      else if (key === successKey(table)) found.remainsIfDropped.push(key);
      else if (!file && !IGNORED.test(key)) found.untracked.push(key);
    }
  }
  const foreign = request.overwrite ? [] : await neverCommitted(lake, found.untracked);
  if (foreign.length > 0) {
    throw new DataError(
      `The tables' folders hold ${countOf(foreign.length, 'file')} that this job did not write, such as ` +
        `${locate(lake, foreign[0]!)}. Move them, choose another --output, or give --overwrite to delete them.`,
    );
  }
  return found;
}

async function neverCommitted(lake: Store, keys: string[]): Promise<string[]> {
  const log = new CommitLog<Commit>(lake);
  const foreign = new Set(keys);
  for (const number of new Set(keys.map(commitOfFile))) {
    if (number === undefined || !(await log.has(number))) continue;
    for (const { path } of filesOf((await log.read(number)).parts)) foreign.delete(path);
  }
  return [...foreign];
}
