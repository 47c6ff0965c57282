// Delta Lake: the tables lie in `delta/`, each with a log. Every commit of the lake is one version of every table, so
// their version numbers go in step. The logs follow from what the commit records under its key `delta`.
import { groupBy } from '../../collections/groups.js';
import { type Commit, schemaOfCommit, scrubsSince } from '../../commits/commit.js';
import { DEFAULT_RETAIN_DAYS } from '../../config/format-settings.js';
import type { Settings } from '../../config/schema.js';
import { locate } from '../../store/store.js';
import type { TableFormat } from '../format.js';
import { pathList, selectList } from '../sql.js';
import { factsOf, type FileFacts } from './file-facts.js';
import { dataColumns, DELTA_FOLDER, deltaFolder } from './layout.js';
import { appendToLogs } from './log.js';
import { findLogDamage, surveyTable } from './replay.js';
import { deltaFilesOf, deltaTablesOf, expireVersions, inspectDelta, tidyDelta } from './tables.js';
import {
  currentVersion,
  type DeltaHistory,
  findVersion,
  logVersion,
  nextHistory,
  readableVersions,
} from './versions.js';

declare module '../../commits/commit.js' {
  interface Commit {
    /** Absent without Delta tables. */
    delta?: DeltaHistory;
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
    const columns = dataColumns(table).map((column) => ({ ...column, holds: column.name }));
    const file = await stager.stage(deltaFolder(table.name), rows.length, await encode(rows, columns));
    return [{ ...file, delta: file.delta ?? factsOf(table, rows) }];
  },

  needsCommit: (last, found, settings) =>
    found.resyncAfter !== undefined || retainDaysOf(settings, last) !== last.delta?.retainDays,

  metadataOf(next, last, { settings, found }) {
    const { number, runId, createdAt } = next;
    const delta = nextHistory(last && deltaTablesOf(last), {
      stamp: { number, runId, createdAt },
      schema: schemaOfCommit(next),
      files: deltaFilesOf(next),
      retainDays: retainDaysOf(settings, last),
      // Any earlier version may hold what is being scrubbed, even if the current version does not.
      endsHistory: scrubsSince(last, next),
      resyncAfter: found.resyncAfter,
    });
    return { delta };
  },

  describeTables: (lake) => `the tables in ${locate(lake, DELTA_FOLDER)}`,

  publish: (lake, commit, options) => appendToLogs(lake, deltaTablesOf(commit)!, options?.overwrite ?? false),

  oldVersions: {
    expire: expireVersions,
    find: ({ delta }, at) => findVersion(delta!, at, Date.now()).number,
    status: (commit) => ({
      version: logVersion(commit.delta!, currentVersion(commit.delta!)),
      oldestCommit: readableVersions(commit.delta!, Date.now())[0]!.number,
      retainDays: commit.delta!.retainDays,
    }),
  },

  inspect: inspectDelta,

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

  /** Athena takes the columns and the partitions from the log. */
  declare: (_table, _commit, { name, location }) => [
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${name}\n${location}\nTBLPROPERTIES ('table_type' = 'DELTA')`,
  ],
};

function retainDaysOf({ delta: { retainDays } }: Settings, last: Commit | undefined): number {
  return retainDays === 'auto' ? (last?.delta?.retainDays ?? DEFAULT_RETAIN_DAYS) : retainDays;
}
