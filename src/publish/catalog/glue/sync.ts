// Brings a Glue database in step with a lake's newest commit.
import { posix } from 'node:path';
import type { Table as StoredTable, TableInput } from '@aws-sdk/client-glue';
import pRetry from 'p-retry';
import { codeOf, DataError, JobError, messageOf, UsageError } from '../../../errors.js';
import { uniqueName } from '../../../identity.js';
import type { Commit } from '../../../ledger/commits/commit.js';
import { LakeLog } from '../../../ledger/commits/log.js';
import { ownKey } from '../../../ledger/commits/own-files.js';
import { commitOfFile } from '../../../ledger/commits/staging.js';
import { isWithin, uriOf } from '../../../store/location.js';
import { CredentialsFault, isUnanswered, nameOf, operationOf } from '../../../store/s3/errors.js';
import { locate, type Store } from '../../../store/store.js';
import { describeTable } from '../../../tables/table.js';
import { countOf, nameSome } from '../../../text.js';
import type { DeclaredTable } from '../../format.js';
import type { CatalogUpdate } from '../catalog.js';
import { declaredTables } from '../declared-tables.js';
import { type Applied, type GlueDatabase, LAKE_PARAMETER, PartitionError, type WantedTable } from './database.js';
import { describePlace } from './place.js';
import { glueViews, VIEW_SOURCES } from './views.js';

/** Glue's answers when somebody else has changed a table since it was read. */
const CONFLICT = /^(ConcurrentModification|AlreadyExists|EntityNotFound)/;
const PASSING_FAULT = /Throttl|Internal|Timeout|NotReady|Unavailable/;
const RETRIES = { retries: 4, minTimeout: 100, randomize: true };

const isOfLake = (table: StoredTable, lake: Store): boolean => table.Parameters?.[LAKE_PARAMETER] === lake.location;

const addressOf = (lake: Store, key: string): string => locate({ location: uriOf(lake.location) }, key);

export const hasTablesOf = (lake: Store, stored: Map<string, StoredTable>): boolean =>
  [...stored.values()].some((table) => isOfLake(table, lake));

/** What one comparison of Glue with a commit has left undone. */
interface Pass {
  /** The addresses of the folders in which Glue may point at more than the commit has. */
  behind: string[];
  errors: { table?: string; error: Error }[];
}

/** @param mayCreate Whether this is known to be the lake's Glue, even if it has none of the tables yet. */
export async function syncGlue(
  database: GlueDatabase,
  lake: Store,
  commit: Commit,
  mayCreate: boolean,
): Promise<CatalogUpdate> {
  let pass: Pass = { behind: [uriOf(lake.location)], errors: [] };
  // Each pass writes only what still differs, so repeating it is how single items are retried.
  const attempt = async (): Promise<void> => {
    pass.errors = [];
    pass = await syncOnce(database, lake, commit, mayCreate);
    const passing = pass.errors.find(({ error }) => mayPassOnRetry(error));
    if (passing) throw passing.error;
  };
  await pRetry(attempt, { ...RETRIES, shouldRetry: ({ error }) => mayPassOnRetry(error) }).catch((error: Error) => {
    if (pass.errors.length === 0) pass.errors.push({ error });
  });

  const mayNeed = (key: string): boolean => pass.behind.some((folder) => isWithin(addressOf(lake, key), folder));
  const [first, ...others] = pass.errors;
  if (!first) return { mayNeed };
  const { message, exitCode } = explainGlueError(first.error, database, first.table);
  const sentences = [
    `Commit ${commit.number} is published, but Glue does not show all of it.`,
    message,
    others.length > 0 && `There were ${countOf(pass.errors.length, 'error')} in all.`,
    pass.behind.length > 0 &&
      'The files that Glue may still point at are not deleted yet, even if they have erased data.',
    'The next run catches up.',
  ];
  return { mayNeed, failure: new JobError(sentences.filter(Boolean).join(' '), exitCode, { cause: first.error }) };
}

const mayPassOnRetry = (error: Error): boolean =>
  CONFLICT.test(error.name) || (error instanceof PartitionError && PASSING_FAULT.test(error.name));

async function syncOnce(database: GlueDatabase, lake: Store, commit: Commit, mayCreate: boolean): Promise<Pass> {
  const stored = await database.tables({ createsDatabase: mayCreate });
  if (!mayCreate && !hasTablesOf(lake, stored)) throw refuseOtherGlue(database);
  // A run that has lost its lock must not set Glue back. From here on, each table's version guards against that.
  if (await new LakeLog(lake).has(commit.number + 1)) return { behind: [uriOf(lake.location)], errors: [] };

  const pass: Pass = { behind: [], errors: [] };
  const change = async (table: string, wanted?: WantedTable): Promise<void> => {
    const present = stored.get(table);
    const isDown = pass.errors.some(({ error }) => isUnanswered(error));
    const { isRepointed, errors } = isDown ? notApplied() : await applyOrDelete(database, wanted, present);
    for (const error of errors) pass.errors.push({ table, error });
    const folders = [present, wanted?.input].flatMap((input) => input?.StorageDescriptor?.Location ?? []);
    if (!isRepointed) pass.behind.push(...folders.filter(Boolean));
  };

  const isFree = (name: string): boolean => !stored.has(name) || isOfLake(stored.get(name)!, lake);
  const tables = declaredTables(commit, { location: uriOf(lake.location), database: database.place.database });
  // Somebody else's view is no fault, as the statements of `ddl` make one.
  const views = VIEW_SOURCES.every(isFree) ? glueViews(commit, database.place).filter(({ Name }) => isFree(Name!)) : [];
  const ownRemovals = commit.removes.filter((key) => commitOfFile(key) !== undefined);
  const emptied = new Set(ownRemovals.map((key) => addressOf(lake, posix.dirname(key))));
  const names = tables.map(({ name }) => name);

  for (const declared of tables.filter(({ name }) => isFree(name)))
    await change(declared.name, { ...wantedTable(declared, lake), emptied });
  for (const view of views) await change(view.Name!, { input: markedAsOf(lake, view) });
  const isWanted = (name: string): boolean => names.includes(name) || views.some(({ Name }) => Name === name);
  for (const name of stored.keys()) if (isFree(name) && !isWanted(name)) await change(name);

  const taken = refuseTakenNames(database, lake, stored, names);
  if (taken) pass.errors.push({ error: taken });
  return pass;
}

const notApplied = (...errors: Error[]): Applied => ({ isRepointed: false, errors });

function applyOrDelete(database: GlueDatabase, wanted?: WantedTable, present?: StoredTable): Promise<Applied> {
  if (wanted) return database.apply(wanted, present);
  return database.delete(present!.Name!).then(() => ({ isRepointed: true, errors: [] }), notApplied);
}

const markedAsOf = (lake: Store, input: TableInput): TableInput => ({
  ...input,
  Parameters: { ...input.Parameters, [LAKE_PARAMETER]: lake.location },
});

function wantedTable(declared: DeclaredTable, lake: Store): WantedTable {
  const { format, table, name, location } = declared;
  const ofFormat = format.declare.glue(declared);
  return {
    input: markedAsOf(lake, {
      ...ofFormat,
      Name: name,
      Description: describeTable(table),
      TableType: 'EXTERNAL_TABLE',
      Parameters: { EXTERNAL: 'TRUE', ...ofFormat.Parameters },
      StorageDescriptor: { ...ofFormat.StorageDescriptor, Location: location, NumberOfBuckets: -1 },
    }),
    partitions: format.declare.gluePartitions?.(declared),
  };
}

const refuseOtherGlue = ({ place }: GlueDatabase): JobError =>
  new UsageError(
    `The ${describePlace(place)} has none of this lake's tables, so they may be in another region or account. ` +
      'Check the credentials, or give --set catalog.glue.region=REGION. A run with that setting creates the tables if need be.',
  );

/** @param names Those that the lake needs. */
function refuseTakenNames(
  { place }: GlueDatabase,
  lake: Store,
  stored: Map<string, StoredTable>,
  names: readonly string[],
): JobError | undefined {
  const taken = names.flatMap((name) => stored.get(name) ?? []).filter((table) => !isOfLake(table, lake));
  if (taken.length === 0) return undefined;
  const otherLake = taken[0]!.Parameters?.[LAKE_PARAMETER];
  const owner = otherLake ? `belongs to the lake ${otherLake}` : 'this job did not make';
  return new DataError(
    `The Glue database ${place.database} already has ${nameSome(taken.map(({ Name }) => Name!))}, which ${owner}, and such a table is never replaced. ` +
      'Give another --glue-database, or --no-glue-database, or remove each with "aws glue delete-table". Do not use DROP TABLE, which can delete the files too.',
  );
}

/** Makes each kind of request that a run makes, on a table of its own. @param names Those that the lake needs. */
export async function checkGlue(
  database: GlueDatabase,
  lake: Store,
  names: readonly string[],
  mayCreate: boolean,
): Promise<void> {
  const Name = `sparkify_check_${uniqueName()}`;
  const Location = locate(lake, ownKey(Name));
  const applyScratch = async (Type: string, values: string[]): Promise<void> => {
    const input = markedAsOf(lake, {
      Name,
      PartitionKeys: [{ Name: 'part', Type: 'string' }],
      StorageDescriptor: { Location, Columns: [{ Name: 'value', Type }] },
    });
    const partitions = new Map(values.map((value) => [`${Location}/part=${value}`, [value]]));
    const [error] = (await database.apply({ input, partitions }, (await database.tables()).get(Name))).errors;
    if (error) throw error;
  };
  try {
    const stored = await database.tables({ createsDatabase: mayCreate });
    if (!mayCreate && !hasTablesOf(lake, stored)) throw refuseOtherGlue(database);
    const taken = refuseTakenNames(database, lake, stored, names);
    if (taken) throw taken;
    try {
      await applyScratch('int', ['a', 'b']);
      await applyScratch('string', ['a']);
    } finally {
      if ((await database.tables()).has(Name)) await database.delete(Name);
    }
  } catch (error) {
    throw explainGlueError(error, database);
  }
}

function explainGlueError(error: unknown, { place }: GlueDatabase, table?: string): JobError {
  if (error instanceof JobError) return error;
  const opening = `Cannot update ${table ? `${table} in ` : ''}the ${describePlace(place)}:`;
  const options = { cause: error };
  if (error instanceof CredentialsFault)
    return new JobError(`${opening} ${error.message}`, !error.mayPass ? 2 : 1, options);
  const operation = operationOf(error);
  const answer = `${nameOf(error)}: ${messageOf(error)}`;
  if (/AccessDenied|UnrecognizedClient|InvalidSignature/.test(nameOf(error))) {
    // The answer to a wrong signature quotes the request, and with it the session's token.
    const shown = nameOf(error).includes('AccessDenied') ? answer : nameOf(error);
    const advice = /Lake ?Formation/i.test(shown)
      ? 'Grant that in Lake Formation, as docs/aws.md describes.'
      : 'Check the credentials, and give them the policy in docs/aws.md.';
    return new UsageError(`${opening} glue:${operation} was denied (${shown}). ${advice}`, options);
  }
  return new JobError(`${opening} ${operation} failed (${codeOf(error) ?? answer}).`, 1, options);
}
