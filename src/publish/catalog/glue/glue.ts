// The catalogue in AWS Glue: one database, which is brought in step with a lake's newest commit.
import { dirname } from 'node:path/posix';
import type { Table as StoredTable, TableInput } from '@aws-sdk/client-glue';
import pRetry from 'p-retry';
import { codeOf, DataError, JobError, messageOf, UsageError } from '../../../errors.js';
import { uniqueName } from '../../../identity.js';
import type { Commit } from '../../../ledger/commits/commit.js';
import { LakeLog } from '../../../ledger/commits/log.js';
import { ownKey } from '../../../ledger/commits/own-files.js';
import { commitOfFile } from '../../../ledger/commits/staging.js';
import { isWithin, uriOf } from '../../../store/location.js';
import type { Account } from '../../../store/s3/account.js';
import { CredentialsFault, isUnanswered, nameOf, operationOf } from '../../../store/s3/errors.js';
import { locate, type Store } from '../../../store/store.js';
import type { Schema } from '../../../tables/schema.js';
import { nameSome } from '../../../text.js';
import type { TableFormat } from '../../format.js';
import {
  type CatalogClient,
  type CatalogUpdate,
  declaredName,
  declaredTables,
  explainFailedUpdate,
} from '../catalog.js';
import { type Applied, GlueDatabase, LAKE_PARAMETER, PartitionError, type WantedTable } from './database.js';
import { describePlace, type GluePlace } from './place.js';
import { gluePartitions, glueTable, glueViews } from './tables.js';

/** Glue's answers when somebody else has changed a table since it was read. */
const CONFLICT = /^(ConcurrentModification|AlreadyExists|EntityNotFound)/;
const PASSING_FAULT = /Throttl|Internal|Timeout|NotReady|Unavailable/;
const RETRIES = { retries: 4, minTimeout: 100, randomize: true };
/** The tables that the views read. */
const VIEW_SOURCES = ['events', 'songplays'];

const mayPassOnRetry = (error: Error): boolean =>
  CONFLICT.test(error.name) || (error instanceof PartitionError && PASSING_FAULT.test(error.name));

/** What one comparison of Glue with a commit has left undone. */
interface Pass {
  /** The addresses of the folders in which Glue may point at more than the commit has. */
  behind: string[];
  errors: { table?: string; error: Error }[];
}

export class GlueCatalog implements CatalogClient {
  readonly title: string;
  private readonly database: GlueDatabase;

  /** @param mayCreate Whether this is known to be the lake's Glue, even if it has none of the tables yet. */
  constructor(
    private readonly place: GluePlace,
    account: Account,
    private readonly lake: Store,
    private readonly mayCreate: boolean,
  ) {
    this.title = describePlace(place);
    this.database = new GlueDatabase(place, account);
  }

  async update(commit: Commit): Promise<CatalogUpdate> {
    let pass: Pass = { behind: [this.#addressOf('')], errors: [] };
    // Each pass writes only what still differs, so repeating it is how single items are retried.
    const attempt = async (): Promise<void> => {
      pass.errors = [];
      pass = await this.#updateOnce(commit);
      const passing = pass.errors.find(({ error }) => mayPassOnRetry(error));
      if (passing) throw passing.error;
    };
    await pRetry(attempt, { ...RETRIES, shouldRetry: ({ error }) => mayPassOnRetry(error) }).catch((error: Error) => {
      if (pass.errors.length === 0) pass.errors.push({ error });
    });

    const { behind, errors } = pass;
    const mayNeed = (key: string): boolean => behind.some((folder) => isWithin(this.#addressOf(key), folder));
    const [first] = errors;
    if (!first) return { mayNeed };
    const outcome = { name: 'Glue', errors: errors.length, isBehind: behind.length > 0 };
    return {
      mayNeed,
      failure: explainFailedUpdate(commit, explainError(first.error, this.place, first.table), outcome),
    };
  }

  async check({ tables }: Schema, formats: readonly TableFormat[]): Promise<void> {
    const names = formats.flatMap((format) => tables.map((table) => declaredName(table, format, formats)));
    const Name = `sparkify_check_${uniqueName()}`;
    const Location = locate(this.lake, ownKey(Name));
    const find = async (): Promise<StoredTable | undefined> => (await this.database.tables()).get(Name);
    const applyScratch = async (Type: string, values: string[]): Promise<void> => {
      const StorageDescriptor = { Location, Columns: [{ Name: 'value', Type }] };
      const input = this.#labelled({ Name, PartitionKeys: [{ Name: 'part', Type: 'string' }], StorageDescriptor });
      const partitions = new Map(values.map((value) => [`${Location}/part=${value}`, [value]]));
      throwFirst((await this.database.apply({ input, partitions }, await find())).errors);
    };
    try {
      throwFirst(this.#refuseTakenNames(await this.readTables(), names));
      try {
        await applyScratch('int', ['a', 'b']);
        await applyScratch('string', ['a']);
      } finally {
        if (await find()) throwFirst((await this.database.delete(Name)).errors);
      }
    } catch (error) {
      throw explainError(error, this.place);
    }
  }

  /** Throws unless this is the lake's Glue. */
  async readTables(): Promise<Map<string, StoredTable>> {
    const stored = await this.database.tables({ createsDatabase: this.mayCreate });
    if (this.mayCreate || [...stored.values()].some((table) => this.#isOwn(table))) return stored;
    throw new UsageError(
      `The ${describePlace(this.place)} has none of this lake's tables, so they may be in another region or account. ` +
        'Check the credentials, or give --set catalog.glue.region=REGION. A run with that setting creates the tables if need be.',
    );
  }

  async #updateOnce(commit: Commit): Promise<Pass> {
    const stored = await this.readTables();
    // A run that has lost its lock must not set Glue back. From here on, each table's version guards against that.
    if (await new LakeLog(this.lake).has(commit.number + 1)) return { behind: [this.#addressOf('')], errors: [] };

    const wanted = new Map<string, WantedTable>();
    const ownRemovals = commit.removes.filter((key) => commitOfFile(key) !== undefined);
    const emptied = new Set(ownRemovals.map((key) => this.#addressOf(dirname(key))));
    for (const declared of declaredTables(commit, { location: this.#addressOf('') }))
      wanted.set(declared.name, {
        input: this.#labelled(glueTable(declared)),
        partitions: gluePartitions(declared),
        emptied,
      });
    // Only tables count here. Somebody else's view is no fault, as the statements of `ddl` make one.
    const refusals = this.#refuseTakenNames(stored, [...wanted.keys()]);
    const isFree = (name: string): boolean => !stored.has(name) || this.#isOwn(stored.get(name)!);
    for (const view of VIEW_SOURCES.every(isFree) ? glueViews(commit, this.place) : [])
      wanted.set(view.Name!, { input: this.#labelled(view), partitions: new Map() });

    const pass: Pass = { behind: [], errors: [] };
    for (const name of [...new Set([...wanted.keys(), ...stored.keys()])].filter(isFree)) {
      const table = wanted.get(name);
      const present = stored.get(name);
      const isDown = pass.errors.some(({ error }) => isUnanswered(error));
      let applied: Applied | undefined;
      if (!isDown) applied = await (table ? this.database.apply(table, present) : this.database.delete(name));
      for (const error of applied?.errors ?? []) pass.errors.push({ table: name, error });
      const folders = [present, table?.input].flatMap((input) => input?.StorageDescriptor?.Location || []);
      if (!applied?.isRepointed) pass.behind.push(...folders);
    }
    for (const error of refusals) pass.errors.push({ error });
    return pass;
  }

  #refuseTakenNames(stored: Map<string, StoredTable>, names: readonly string[]): Error[] {
    const taken = names.filter((name) => stored.has(name) && !this.#isOwn(stored.get(name)!));
    if (taken.length === 0) return [];
    const otherLake = stored.get(taken[0]!)!.Parameters?.[LAKE_PARAMETER];
    const owner = otherLake ? `belongs to the lake ${otherLake}` : 'this job did not make';
    const message =
      `The Glue database ${this.place.database} already has ${nameSome(taken)}, which ${owner}, and such a table is never replaced. ` +
      'Give another --glue-database, or --no-glue-database, or remove each with "aws glue delete-table". Do not use DROP TABLE, which can delete the files too.';
    return [new DataError(message)];
  }

  #isOwn(table: StoredTable): boolean {
    return table.Parameters?.[LAKE_PARAMETER] === this.lake.location;
  }

  #labelled(input: TableInput): TableInput {
    return { ...input, Parameters: { ...input.Parameters, [LAKE_PARAMETER]: this.lake.location } };
  }

  #addressOf(key: string): string {
    return locate({ location: uriOf(this.lake.location) }, key);
  }
}

function throwFirst([error]: readonly Error[]): void {
  if (error) throw error;
}

function explainError(error: unknown, place: GluePlace, table?: string): JobError {
  if (error instanceof JobError) return error;
  const opening = `Cannot update ${table ? `${table} in ` : ''}the ${describePlace(place)}:`;
  const options = { cause: error };
  if (error instanceof CredentialsFault)
    return new JobError(`${opening} ${error.message}`, error.mayPass ? 1 : 2, options);
  const operation = operationOf(error);
  const answer = `${nameOf(error)}: ${messageOf(error)}`;
  if (!/AccessDenied|UnrecognizedClient|InvalidSignature/.test(nameOf(error)))
    return new JobError(`${opening} ${operation} failed (${codeOf(error) ?? answer}).`, 1, options);
  // The answer to a wrong signature quotes the request, and with it the session's token.
  const shown = nameOf(error).includes('AccessDenied') ? answer : nameOf(error);
  const advice = /Lake ?Formation/i.test(shown)
    ? 'Grant that in Lake Formation, as docs/aws.md describes.'
    : 'Check the credentials, and give them the policy in docs/aws.md.';
  return new UsageError(`${opening} glue:${operation} was denied (${shown}). ${advice}`, options);
}
