// What Delta and Iceberg have in common. Their tables lie apart from the plain ones, whose readers would take old files
// for rows. A table's folder holds data files that never change, and metadata that says which of them count. Only that
// metadata differs between the two, so each is a `MetadataFormat`, of which this file makes a `TableFormat`.
import pMap from 'p-map';
import type { Batch } from '../columns/batch.js';
import { DataError } from '../errors.js';
import type { Commit, TableFile } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { commitOfFile } from '../ledger/commits/staging.js';
import { listAll, locate, type Store, type StoredObject } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import { type Column, storedNameOf, type Table, TIME_COLUMN } from '../tables/table.js';
import { divideIntoFiles } from './appends.js';
import type { FileOutput, FoundFiles, InspectionRequest, OldVersions, TableFormat } from './format.js';
import { measureHistory, readableVersions, type VersionedName } from './versions.js';

/** Where a function takes `keys`, they are those in the format's folder. */
export interface MetadataFormat
  extends
    Pick<TableFormat, 'title' | 'partitionOf' | 'read' | 'survey'>,
    Pick<OldVersions, 'term' | 'newest' | 'record'> {
  name: VersionedName;
  /** Completes "this file is …". */
  fileIs: string;
  dataFolder: (table: string) => string;
  /** Stages at least one row as one data file, with what the metadata has to say of it. */
  stageFile: (output: FileOutput, table: Table, rows: Batch) => Promise<TableFile>;
  /** Writes a table's metadata for a commit. If another writer has taken its place, it resolves to that file's key. */
  write: (lake: Store, commit: Commit, table: Table) => Promise<string | undefined>;
  /** Puts back what a table's metadata has lost, if `write` does not. */
  mend?: (lake: Store, commit: Commit, table: Table, keys: readonly string[]) => Promise<void>;
  findDamage: (lake: Store, commit: Commit, table: Table) => Promise<string[]>;
  findExpired: (lake: Store, commit: Commit, keys: readonly string[]) => string[];
  /** Whether the metadata is out of date in a way that only a commit can change. */
  needsCommit?: (last: Commit) => boolean;
  /** Whether a key is of a kind that the job, or a catalogue for it, writes as metadata. */
  isMetadata: (key: string, keys: readonly string[]) => boolean;
  /** A table's metadata that follows from none of the lake's commits, with the newest file last. */
  findUnknown: (lake: Store, commit: Commit | undefined, table: string, keys: readonly string[]) => Promise<string[]>;
  /** Whether such a file is the job's, of a commit that the lake has lost. */
  isOfLostCommit: (bytes: Buffer, hasLostDataFiles: boolean) => boolean;
}

/** None is personal. Each has no nulls and rises with its table's key, so a file's first and last rows bound it. */
const SKIPPING_COLUMNS = ['songplay_id', 'start_time', 'event_time', 'song_id', 'artist_id'];

/** The columns by which readers can skip a table's files. */
export function statsColumns(table: Table): Column[] {
  const risesWithKey = (column: Column): boolean => column.name === table.key || storedNameOf(column) === TIME_COLUMN;
  return table.columns.filter((column) => risesWithKey(column) && SKIPPING_COLUMNS.includes(column.name));
}

export function versionedFormat(format: MetadataFormat): TableFormat {
  const { name, title, partitionOf, read, survey, term, newest, record, mend } = format;
  const publish: TableFormat['publish'] = async (lake, commit, overwrite) => {
    const [taken] = await inEachTable(lake, commit.schema, (table) => format.write(lake, commit, table));
    if (taken && !overwrite) throw new DataError(describeForeign(format, locate(lake, taken)));
  };
  return {
    name,
    title,
    hasPartitionFolders: false,
    folderOf: (table) => `${name}/${table}`,
    partitionOf,
    stage: (output, table, rows) => stageFiles(format, output, table, rows),
    publish,
    read,
    inspect: (lake, request) => inspect(format, lake, request),
    // A table's check can hold an older commit in memory, so only one runs at a time.
    findDamage: (lake, commit) =>
      inEachTable({ concurrency: 1 }, commit.schema, (table) => format.findDamage(lake, commit, table)),
    survey,
    oldVersions: {
      term,
      newest,
      record,
      readable: (commit) => ({ ...commit[name]!, versions: readableVersions(commit[name]!, Date.now()) }),
      measure: (lake, commit) => measureHistory(name, lake, commit),
      async mend(lake, commit, keys) {
        if (mend) await inEachTable(lake, commit.schema, (table) => mend(lake, commit, table, keys));
        else await publish(lake, commit, false);
      },
      findExpired: async (lake, commit, keys) =>
        keys ? format.findExpired(lake, commit, keys) : listExpired(format, lake, commit),
    },
  };
}

async function stageFiles(format: MetadataFormat, output: FileOutput, table: Table, rows: Batch): Promise<TableFile[]> {
  // The columns are in the metadata, so an empty table needs no file.
  if (rows.length === 0) return [];
  const files: TableFile[] = [];
  for await (const some of divideIntoFiles(output.stager, format.dataFolder(table.name), table, rows))
    files.push(await format.stageFile(output, table, some));
  return files;
}

/** Does some work in each table, and gathers the keys that it finds. */
async function inEachTable(
  { concurrency }: Pick<Store, 'concurrency'>,
  { tables }: Schema,
  work: (table: Table) => Promise<string[] | string | void>,
): Promise<string[]> {
  return (await pMap(tables, work, { concurrency })).flatMap((keys) => keys ?? []);
}

/** In the order of their keys. The data files of a table that was dropped are among them, until they expire. */
async function listTables({ name }: MetadataFormat, lake: Store, { tables }: Schema): Promise<StoredObject[]> {
  const isInTable = (key: string): boolean => tables.some((table) => key.startsWith(`${name}/${table.name}/`));
  return (await listAll(lake, name)).filter(({ key }) => !key.endsWith('/') && (isInTable(key) || commitOfFile(key)));
}

const isOwn = ({ isMetadata }: MetadataFormat, key: string, keys: readonly string[]): boolean =>
  isMetadata(key, keys) || commitOfFile(key) !== undefined;

/** A lake that does not use the format costs no request. */
async function inspect(format: MetadataFormat, lake: Store, request: InspectionRequest): Promise<FoundFiles> {
  const { commit, named, schema, isInUse } = request;
  const objects = isInUse ? await listTables(format, lake, schema) : [];
  const keys = objects.map(({ key }) => key);
  const found: FoundFiles = {
    intact: objects.filter(({ key, size }) => named.get(key)?.bytes === size).map(({ key }) => key),
    untracked: [],
    remainsIfDropped: keys.filter((key) => isOwn(format, key, keys)),
    needsCommit: commit?.[format.name] && format.needsCommit?.(commit),
  };
  const allUnknown = await inEachTable(lake, schema, ({ name }) => format.findUnknown(lake, commit, name, keys));
  // Only a JSON file says who wrote it.
  const unknown = allUnknown.findLast((key) => key.endsWith('.json')) ?? allUnknown.at(-1);
  // A commit without parts has lost the list of them.
  const lastKnown = commit?.[format.name] && commit.parts.length > 0 ? commit.number : 0;
  const later = keys.filter((key) => (commitOfFile(key) ?? 0) > lastKnown);
  if (unknown === undefined && (lastKnown > 0 || later.length === 0)) return found;

  found.needsResync = true;
  found.needsCommit = true;
  found.untracked = [...later, ...keys.filter((key) => !isOwn(format, key, keys))];
  const isOurs =
    unknown === undefined || format.isOfLostCommit((await lake.get(unknown)) ?? Buffer.alloc(0), later.length > 0);
  if (isOurs) found.ofLostCommit = later[0] ?? unknown;
  else found.foreign = describeForeign(format, locate(lake, unknown));
  return found;
}

const describeForeign = ({ fileIs, title }: MetadataFormat, place: string): string =>
  `${place} is ${fileIs} that this job did not write, and only this job may write to its ${title} tables. ` +
  'Stop the other writer. Then run with --overwrite to take its changes back, or choose another --output. ' +
  'If there is no other writer, the file is damaged, which verify --repair mends.';

/** A run that was paused can publish its commit after a later one has deleted the tables, and has to remove them again. */
async function listExpired(format: MetadataFormat, lake: Store, commit: Commit): Promise<string[]> {
  const keys = (await listTables(format, lake, commit.schema)).map(({ key }) => key);
  const log = new LakeLog(lake);
  const isDroppedSince = (await log.has(commit.number + 1)) && !(await log.latest())!.commit[format.name];
  return isDroppedSince ? keys.filter((key) => isOwn(format, key, keys)) : format.findExpired(lake, commit, keys);
}
