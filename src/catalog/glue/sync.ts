// Brings a Glue database in step with a lake's newest commit.
import type { Table as StoredTable } from '@aws-sdk/client-glue';
import pRetry from 'p-retry';
import type { Commit } from '../../commits/commit.js';
import { LakeLog } from '../../commits/lake-log.js';
import { ownKey } from '../../commits/own-files.js';
import { codeOf, DataError, JobError, messageOf, UsageError } from '../../errors/job-error.js';
import type { DeclaredTable } from '../../formats/format.js';
import { uniqueName } from '../../identity/digests.js';
import { uriOf } from '../../store/location.js';
import { CredentialsFault, nameOf, operationOf } from '../../store/s3/faults.js';
import { locate, type Store } from '../../store/store.js';
import { describeTable } from '../../tables/table.js';
import { nameSome } from '../../text/format.js';
import { declaredTables } from '../declared-tables.js';
import type { GlueDatabase, WantedTable } from './database.js';

/** A table with this parameter was made by the job, for the lake that it names. */
const LAKE_PARAMETER = 'sparkify.lake';

/** Glue's answers when somebody else has changed a table since it was read. */
const CONFLICTS = ['ConcurrentModificationException', 'AlreadyExistsException', 'EntityNotFoundException'];
const RETRIES_ON_CONFLICT = 4;

const isOfLake = (table: StoredTable, lake: Store): boolean => table.Parameters?.[LAKE_PARAMETER] === lake.location;

export async function syncGlue(database: GlueDatabase, lake: Store, commit: Commit): Promise<void> {
  const retrying = { retries: RETRIES_ON_CONFLICT, minTimeout: 100, randomize: true };
  try {
    await pRetry(() => syncOnce(database, lake, commit), {
      ...retrying,
      shouldRetry: ({ error }) => CONFLICTS.includes(error.name),
    });
  } catch (error) {
    const { message, exitCode } = explainGlueError(error, database);
    throw new JobError(
      `Commit ${commit.number} is published, but Glue does not show all of it. ${message} The next run catches up.`,
      exitCode,
      { cause: error },
    );
  }
}

async function syncOnce(database: GlueDatabase, lake: Store, commit: Commit): Promise<void> {
  const stored = await database.tables();
  // A run that has lost its lock must not set Glue back. From here on, each table's version guards against that.
  if (await new LakeLog(lake).has(commit.number + 1)) return;
  const tables = declaredTables(commit, { location: uriOf(lake.location), database: database.name });
  for (const declared of tables) {
    const present = stored.get(declared.name);
    if (!present || isOfLake(present, lake)) await database.apply(wantedTable(declared, lake, present), present);
  }
  const names = tables.map(({ name }) => name);
  for (const [name, table] of stored) if (isOfLake(table, lake) && !names.includes(name)) await database.delete(name);
  refuseTakenNames(
    database,
    lake,
    names.flatMap((name) => stored.get(name) ?? []),
  );
}

function wantedTable(declared: DeclaredTable, lake: Store, present: StoredTable | undefined): WantedTable {
  const { format, table, name, location } = declared;
  const ofFormat = format.declare.glue(declared, present?.Parameters ?? {});
  return {
    input: {
      ...ofFormat,
      Name: name,
      Description: describeTable(table),
      TableType: 'EXTERNAL_TABLE',
      Parameters: { EXTERNAL: 'TRUE', ...ofFormat.Parameters, [LAKE_PARAMETER]: lake.location },
      StorageDescriptor: { ...ofFormat.StorageDescriptor, Location: location, NumberOfBuckets: -1 },
    },
    partitions: format.declare.gluePartitions?.(declared) ?? new Map<string, string[]>(),
  };
}

/** @param tables Those that have the names which the lake needs. */
function refuseTakenNames(database: GlueDatabase, lake: Store, tables: readonly StoredTable[]): void {
  const taken = tables.filter((table) => !isOfLake(table, lake));
  if (taken.length === 0) return;
  const otherLake = taken[0]!.Parameters?.[LAKE_PARAMETER];
  const owner = otherLake ? `belongs to the lake ${otherLake}` : 'this job did not make';
  throw new DataError(
    `The Glue database ${database.name} already has ${nameSome(taken.map(({ Name }) => Name!))}, which ${owner}, and such a table is never replaced. ` +
      'Give another --glue-database, or --no-glue-database, or remove each with "aws glue delete-table". Do not use DROP TABLE, which can delete the files too.',
  );
}

/** Makes each kind of request that a run makes, on a table of its own. @param names Those that the lake needs. */
export async function checkGlue(database: GlueDatabase, lake: Store, names: readonly string[]): Promise<void> {
  const Name = `sparkify_check_${uniqueName()}`;
  const Location = locate(lake, ownKey(Name));
  const scratch = (Type: string, partitions: string[]): WantedTable => ({
    input: {
      Name,
      Parameters: { [LAKE_PARAMETER]: lake.location },
      PartitionKeys: [{ Name: 'part', Type: 'string' }],
      StorageDescriptor: { Location, Columns: [{ Name: 'value', Type }] },
    },
    partitions: new Map(partitions.map((value) => [`${Location}/part=${value}`, [value]])),
  });
  try {
    const stored = await database.tables();
    refuseTakenNames(
      database,
      lake,
      names.flatMap((name) => stored.get(name) ?? []),
    );
    try {
      await database.apply(scratch('int', ['a', 'b']), undefined);
      await database.apply(scratch('string', ['a']), (await database.tables()).get(Name));
    } finally {
      if ((await database.tables()).has(Name)) await database.delete(Name);
    }
  } catch (error) {
    throw explainGlueError(error, database);
  }
}

function explainGlueError(error: unknown, { name }: GlueDatabase): JobError {
  if (error instanceof JobError) return error;
  const opening = `Cannot update the Glue database ${name}:`;
  const options = { cause: error };
  if (error instanceof CredentialsFault)
    return new JobError(`${opening} ${error.message}`, error.outlook === 'lasting' ? 2 : 1, options);
  const operation = operationOf(error);
  if (/AccessDenied|UnrecognizedClient|InvalidSignature/.test(nameOf(error))) {
    const advice = 'Check the credentials, and give them the policy in docs/aws.md.';
    return new UsageError(`${opening} glue:${operation} was denied (${nameOf(error)}). ${advice}`, options);
  }
  const cause = codeOf(error) ?? `${nameOf(error)}: ${messageOf(error)}`;
  return new JobError(`${opening} ${operation} failed (${cause}).`, 1, options);
}
