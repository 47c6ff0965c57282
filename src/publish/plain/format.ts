// Plain Parquet: a folder for each table with Hive's partition folders inside, as Spark writes them. Readers take
// every file that they find there, so a folder holds the files of one commit and nothing else.
//
// No order of two writes can exchange one file for another unseen. So a row stays under one file name: a part keeps
// its rows as it grows (`cutAround`), and its new file is moved onto the name of the old one (`takeOverNames`).
import type { Commit } from '../../ledger/commits/commit.js';
import { commitOfFile, filesMadeFor } from '../../ledger/commits/staging.js';
import { listAll, type Store } from '../../store/store.js';
import { folderValues } from '../../tables/table.js';
import { surveyedFile, type TableFormat } from '../format.js';
import { pathList, selectList } from '../sql.js';
import { hiveOptions, plainDeclarations } from './declare.js';
import { inspectFolders } from './inspect.js';
import { markerText, NUMBERED_MARKER, readMarkedCommit, successKey } from './layout.js';
import { stageEmptyFile, stageFolders } from './stage.js';
import { warningsOnNumericFolders } from './warnings.js';

export const plainFormat: TableFormat = {
  name: 'parquet',
  title: 'plain Parquet',

  folderOf: (table) => table,
  hasPartitionFolders: true,
  partitionOf: ({ path }) => folderValues(path),
  stage: stageFolders,
  stageEmpty: stageEmptyFile,

  needsCommit: (last, { remainsIfDropped: markers }) => markers.length < last.schema.tables.length,
  warningsOn: warningsOnNumericFolders,
  describeTables: () => 'the plain Parquet tables',

  async publish(lake, commit) {
    const missing = await missingMarkers(lake, commit);
    for (const marker of missing.filter((key) => key !== NUMBERED_MARKER)) await lake.put(marker, Buffer.alloc(0));
    if (missing.includes(NUMBERED_MARKER) || filesMadeFor(commit, commit.parts).length > 0)
      await lake.put(NUMBERED_MARKER, Buffer.from(markerText(commit.number)));
  },

  inspect: inspectFolders,
  async findDamage(lake, commit) {
    const damaged = (await readMarkedCommit(lake)) === undefined ? [NUMBERED_MARKER] : [];
    return [...(await missingMarkers(lake, commit)), ...damaged];
  },
  survey: async (lake, table) => (await listAll(lake, table)).filter(({ key }) => commitOfFile(key)).map(surveyedFile),

  read: (table, files, folder) =>
    `${selectList(table)} FROM read_parquet(${pathList(files, folder)}, ${hiveOptions(table)})`,
  declare: plainDeclarations,
};

async function missingMarkers(lake: Store, commit: Commit): Promise<string[]> {
  const missing: string[] = [];
  for (const marker of commit.schema.tables.map(successKey)) if (!(await lake.stat(marker))) missing.push(marker);
  return missing;
}
