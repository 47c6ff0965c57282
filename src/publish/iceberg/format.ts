// Apache Iceberg, version 2: the tables lie in `iceberg/`. A commit of the lake is one snapshot of each table that it
// changes. The metadata follows from what the commit records under its key `iceberg`, which `history.ts` works out.
import { rememberedValue } from '../../config/remembered.js';
import { locate } from '../../store/store.js';
import type { TableFormat } from '../format.js';
import { pathList, selectList } from '../sql.js';
import { findExpiredInFolder, inspectFolder } from '../versioned-folder.js';
import { readableVersions } from '../versions.js';
import { icebergDeclarations } from './declare.js';
import { fieldIdOf } from './definition.js';
import { type IcebergFacts, icebergFactsOf, yearAndMonthOf } from './file-facts.js';
import { hasExpired, type IcebergHistory, lacksMetrics, nextIcebergHistory } from './history.js';
import { findMetadataDamage, icebergTablesFolder, surveyIcebergTable } from './inspect.js';
import { dataFolder, ICEBERG_FOLDER, icebergFolder } from './layout.js';
import { expiredIcebergFiles, writeMetadata } from './publish.js';

declare module '../../ledger/commits/commit.js' {
  interface Commit {
    /** Absent without Iceberg tables. */
    iceberg?: IcebergHistory;
  }
  interface TableFile {
    /** For a file of an Iceberg table. */
    iceberg?: IcebergFacts;
  }
}

export const icebergFormat: TableFormat = {
  name: 'iceberg',
  title: 'Iceberg',

  folderOf: icebergFolder,
  hasPartitionFolders: false,
  partitionOf: ({ iceberg }) => yearAndMonthOf(iceberg!.month),

  async stage({ stager, encode }, table, rows) {
    if (rows.length === 0) return [];
    // With milliseconds or without ids, some readers give no rows or only nulls, and no error.
    const columns = table.columns.map((column) => ({
      ...column,
      holds: column.name,
      fieldId: fieldIdOf(table, column),
      inMicros: true,
    }));
    const file = await stager.stage(dataFolder(table.name), rows.length, await encode(rows, columns));
    return [{ ...file, iceberg: icebergFactsOf(table, rows) }];
  },

  needsCommit: ({ iceberg }, found) => found.needsResync || hasExpired(iceberg!, Date.now()) || lacksMetrics(iceberg!),

  metadataOf(next, last, found) {
    const retainDays = rememberedValue<number>(next.settings, 'iceberg.retainDays');
    const resyncOver = found.needsResync && found.remainsIfDropped;
    return { iceberg: nextIcebergHistory(next, last, { retainDays, resyncOver }) };
  },

  describeTables: (lake) => `the tables in ${locate(lake, ICEBERG_FOLDER)}`,

  publish: (lake, commit, options) => writeMetadata(lake, commit, options?.overwrite ?? false),

  oldVersions: {
    term: 'snapshot',
    findExpired: (lake, commit) =>
      findExpiredInFolder(lake, icebergTablesFolder, commit, (keys) => expiredIcebergFiles(lake, commit, keys)),
    readable: ({ iceberg }) => ({ ...iceberg!, versions: readableVersions(iceberg!, Date.now()) }),
    newest: ({ iceberg }) =>
      Math.max(...Object.values(iceberg!.tables).map(({ snapshots }) => snapshots.at(-1)!.number)),
  },

  inspect: (lake, request) => inspectFolder(lake, icebergTablesFolder, request),

  async tidy(lake, commit, found) {
    await writeMetadata(lake, commit, false);
    return expiredIcebergFiles(lake, commit, found.remainsIfDropped);
  },

  survey: surveyIcebergTable,

  async findDamage(lake, commit) {
    const damaged: string[] = [];
    for (const name of Object.keys(commit.iceberg!.tables))
      damaged.push(...(await findMetadataDamage(lake, commit, name)));
    return damaged;
  },

  read: (table, files, folder) =>
    `${selectList(table)} FROM read_parquet(${pathList(files, folder)}, hive_partitioning = false)`,

  declare: icebergDeclarations,
};
