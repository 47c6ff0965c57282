import { groupBy } from '../../collections.js';
import { type Commit, filesOf } from '../../ledger/commits/commit.js';
import { LakeLog } from '../../ledger/commits/log.js';
import { commitOfFile } from '../../ledger/commits/staging.js';
import { locate, type Store } from '../../store/store.js';
import { countOf } from '../../text.js';
import type { FoundFiles, InspectionRequest } from '../format.js';
import { NUMBERED_MARKER, readMarkedCommit, successKey } from './layout.js';

/** Folder markers and the likes of .DS_Store, which no reader takes for data. */
const IGNORED = /\/$|\/[._][^/]*(?<!\.parquet)$/;

/** Whether a later commit has written table files. */
export const areTablesAhead = async (lake: Store, { number }: Commit): Promise<boolean> =>
  ((await readMarkedCommit(lake)) ?? 0) > number;

/** It looks even when the format is not in use, since a reader would take what lies there for this lake's tables. */
export async function inspectFolders(lake: Store, request: InspectionRequest): Promise<FoundFiles> {
  const found: FoundFiles = { intact: [], untracked: [], remainsIfDropped: [] };
  let resized: string | undefined;
  for (const table of request.schema.tables) {
    for await (const { key, size } of lake.list(table.name)) {
      const file = request.named.get(key);
      if (file?.bytes === size) found.intact.push(file.path);
      else if (key === successKey(table)) found.remainsIfDropped.push(key);
      else if (file) resized ??= key;
      else if (!IGNORED.test(key)) found.untracked.push(key);
    }
  }
  const foreign = found.untracked.filter((key) => commitOfFile(key) === undefined);
  if (foreign.length > 0) {
    found.foreign =
      `The tables' folders hold ${countOf(foreign.length, 'file')} that this job did not write, such as ` +
      `${locate(lake, foreign[0]!)}. Move them, choose another --output, or give --overwrite to delete them.`;
  }
  found.ahead = await firstNeverCommitted(lake, found.untracked, request.commit);
  const hasMarker = found.remainsIfDropped.includes(NUMBERED_MARKER);
  if (request.commit && hasMarker && (await areTablesAhead(lake, request.commit))) {
    found.ahead ??= resized ?? NUMBERED_MARKER;
    // A lost commit may have replaced any file with one of the same size.
    found.intact = [];
  }
  return found;
}

/** The others were replaced since, and a late publisher or a merged backup has put them back. */
async function firstNeverCommitted(
  lake: Store,
  keys: string[],
  newest: Commit | undefined,
): Promise<string | undefined> {
  const log = new LakeLog(lake);
  for (const [number, files] of groupBy(keys, commitOfFile)) {
    if (number === undefined) continue;
    if (!newest?.parts.length || number > newest.number) return files[0];
    const commit = await log.readIfWhole(number);
    const named = new Set(filesOf(commit?.parts ?? []).map(({ path }) => path));
    const unnamed = commit && files.find((key) => !named.has(key));
    if (unnamed) return unnamed;
  }
  return undefined;
}
