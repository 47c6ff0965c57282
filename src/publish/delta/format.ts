// Delta Lake: the tables lie in `delta/`, each with a log. Every commit of the lake is one version of every table, so
// their version numbers go in step. The logs follow from what the commit records under its key `delta`.
import { groupBy } from '../../collections.js';
import { rememberedValue } from '../../config/remembered.js';
import { locate } from '../../store/store.js';
import type { TableFormat } from '../format.js';
import { pathList, selectList } from '../sql.js';
import { inspectFolder } from '../versioned-folder.js';
import { readableVersions } from '../versions.js';
import { deltaDeclarations } from './declare.js';
import { factsOf, type FileFacts } from './file-facts.js';
import { dataColumns, DELTA_FOLDER, deltaFolder, newestVersionAmong } from './layout.js';
import { appendToLogs } from './log.js';
import { findLogDamage, surveyTable } from './replay.js';
import { deltaTablesFolder, findExpiredVersions, tidyDelta } from './tables.js';
import { type DeltaHistory, deltaTablesOf, lastVersionOf, nextHistory } from './versions.js';

declare module '../../ledger/commits/commit.js' {
  interface Commit {
    /** Absent without Delta tables. */
    delta?: DeltaHistory;
    /** After they were dropped: their last version. New ones go on from there, so that no number has two meanings. */
    lastDeltaVersion?: number;
  }
  interface TableFile {
    /** For a file of a Delta table. */
    delta?: FileFacts;
  }
}

export const deltaFormat: TableFormat = {
  name: 'delta',
  title: 'Delta',

  folderOf: deltaFolder,
  hasPartitionFolders: false,
  partitionOf: ({ delta }) => delta!.partitionValues,

  async stage({ stager, encode }, table, rows) {
    // A Delta table has its columns in its log, so an empty one needs no file.
    if (rows.length === 0) return [];
    const columns = dataColumns(table).map((column) => ({ ...column, holds: column.name, inMicros: true }));
    const file = await stager.stage(deltaFolder(table.name), rows.length, await encode(rows, columns));
    return [{ ...file, delta: file.delta ?? factsOf(table, rows) }];
  },

  needsCommit: (_, found) => found.needsResync === true,

  metadataOf(next, last, found) {
    const retainDays = rememberedValue<number>(next.settings, 'delta.retainDays');
    const resyncAfter = found.needsResync && newestVersionAmong(found.remainsIfDropped);
    return { delta: nextHistory(next, last, { retainDays, resyncAfter }) };
  },
  metadataIfUnused: (last) => ({ lastDeltaVersion: lastVersionOf(last) }),

  describeTables: (lake) => `the tables in ${locate(lake, DELTA_FOLDER)}`,

  publish: (lake, commit, options) => appendToLogs(lake, deltaTablesOf(commit)!, options?.overwrite ?? false),

  oldVersions: {
    term: 'version',
    findExpired: findExpiredVersions,
    readable: ({ delta }) => ({ ...delta!, versions: readableVersions(delta!, Date.now()) }),
    newest: (commit) => lastVersionOf(commit)!,
  },

  inspect: (lake, request) => inspectFolder(lake, deltaTablesFolder, request),

  tidy: tidyDelta,
  survey: surveyTable,

  async findDamage(lake, commit) {
    const tables = deltaTablesOf(commit)!;
    return (await Promise.all(tables.schema.tables.map((table) => findLogDamage(lake, table, tables)))).flat();
  },

  /** The values of a partition are in no file and no path, so each partition is a branch that states them. */
  read(table, files, folder) {
    const partitions = groupBy(files, ({ delta }) => JSON.stringify(delta!.partitionValues));
    const branches = [...partitions.values()].map((members) => {
      const source = `read_parquet(${pathList(members, folder)}, hive_partitioning = false)`;
      return `${selectList(table, members[0]!.delta!.partitionValues)} FROM ${source}`;
    });
    return branches.join(' UNION ALL ');
  },

  declare: deltaDeclarations,
};
