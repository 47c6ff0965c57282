// One database in AWS Glue, and the requests that bring a table in it to a wanted state.
import {
  type Column as GlueColumn,
  type ErrorDetail,
  Glue,
  paginateGetPartitions,
  paginateGetTables,
  type PartitionInput,
  type Table as StoredTable,
  type TableInput,
} from '@aws-sdk/client-glue';
import { isDeepStrictEqual } from 'node:util';
import { fillGroups } from '../../collections/groups.js';
import type { Settings } from '../../config/schema.js';
import { digestOf } from '../../identity/digests.js';
import { isWithin } from '../../store/location.js';
import { nameOf } from '../../store/s3/faults.js';
import type { Stores } from '../../store/stores.js';
import { inputOfStored, mergeTable } from './merge.js';

/** The most partitions that Glue takes in one request. */
const BATCH = { write: 100, delete: 25 };
const ATTEMPTS = 5;

export interface WantedTable {
  input: TableInput;
  /** Each partition's values, by its location. */
  partitions: Map<string, string[]>;
}

export class GlueDatabase {
  private constructor(
    private readonly glue: Glue,
    readonly name: string,
  ) {}

  /** Glue is reached in the same name and through the same proxy as the lake. */
  static async open(name: string, { catalog }: Settings, stores: Stores): Promise<GlueDatabase> {
    const account = await stores.account('output');
    const { region, credentials } = await account.route();
    const glue = new Glue({
      region: catalog.glue.region || region,
      endpoint: catalog.glue.endpoint || undefined,
      credentials: credentials!.provider,
      requestHandler: account.transport,
      maxAttempts: ATTEMPTS,
    });
    glue.middlewareStack.add(
      (next, { commandName = '' }) =>
        (args) =>
          next(args).catch((error: Error) => {
            throw Object.assign(error, { operation: commandName.replace(/Command$/, '') });
          }),
      { step: 'initialize' },
    );
    return new GlueDatabase(glue, name);
  }

  /** By name. It creates the database if that is missing. */
  async tables(): Promise<Map<string, StoredTable>> {
    const tables = new Map<string, StoredTable>();
    try {
      for await (const { TableList = [] } of paginateGetTables({ client: this.glue }, { DatabaseName: this.name }))
        for (const table of TableList) tables.set(table.Name!, table);
    } catch (error) {
      if (nameOf(error) !== 'EntityNotFoundException') throw error;
      await this.glue.createDatabase({ DatabaseInput: { Name: this.name } });
    }
    return tables;
  }

  /** Glue leaves the table's files where they are. */
  async delete(table: string): Promise<void> {
    await this.glue.deleteTable({ DatabaseName: this.name, Name: table });
  }

  /** It writes only what differs. @param stored The table as Glue has it, if it does. */
  async apply({ input, partitions }: WantedTable, stored: StoredTable | undefined): Promise<void> {
    const { glue, name: DatabaseName } = this;
    const TableName = input.Name!;
    const present = stored && inputOfStored(stored);
    const merged = mergeTable(present, input);
    const found = present?.PartitionKeys!.length
      ? await this.#ownPartitions(present)
      : new Map<string, FoundPartition>();

    // These go first, as Glue refuses other partition keys while a table has partitions.
    const stale = [...found]
      .filter(([location]) => !partitions.has(location))
      .map(([, { values }]) => ({ Values: values }));
    for (const PartitionsToDelete of fillGroups(stale, BATCH.delete))
      assertNoErrors(
        'BatchDeletePartition',
        await glue.batchDeletePartition({ DatabaseName, TableName, PartitionsToDelete }),
      );

    if (!stored) await glue.createTable({ DatabaseName, TableInput: merged });
    // Each commit changes an Iceberg table, and Glue limits how many old versions an account may have.
    else if (!isDeepStrictEqual(merged, present))
      await glue.updateTable({ DatabaseName, TableInput: merged, VersionId: stored.VersionId, SkipArchive: true });

    await this.#writePartitions(merged, partitions, found);
  }

  /** By location. One that lies outside the table's folder is somebody else's. */
  async #ownPartitions({ Name: TableName, StorageDescriptor }: TableInput): Promise<Map<string, FoundPartition>> {
    const found = new Map<string, FoundPartition>();
    const pages = paginateGetPartitions({ client: this.glue, pageSize: 1000 }, { DatabaseName: this.name, TableName });
    for await (const { Partitions = [] } of pages) {
      for (const { Values, Parameters, StorageDescriptor: storage } of Partitions) {
        const location = storage?.Location?.replace(/\/$/, '') ?? '';
        if (isWithin(location, StorageDescriptor!.Location!))
          found.set(location, { values: Values!, parameters: Parameters, columns: signatureOf(storage?.Columns) });
      }
    }
    return found;
  }

  /** A partition has its own list of columns, and Athena refuses one whose types are not the table's. */
  async #writePartitions(
    table: TableInput,
    wanted: WantedTable['partitions'],
    found: Map<string, FoundPartition>,
  ): Promise<void> {
    const target = { DatabaseName: this.name, TableName: table.Name };
    const Columns = table.StorageDescriptor!.Columns!.map(({ Name, Type }) => ({ Name, Type }));
    const inputAt = (Location: string): PartitionInput => ({
      Values: wanted.get(Location),
      Parameters: found.get(Location)?.parameters,
      StorageDescriptor: { ...table.StorageDescriptor, Columns, Location },
    });

    const missing = [...wanted.keys()].filter((location) => !found.has(location));
    for (const locations of fillGroups(missing, BATCH.write)) {
      const answer = await this.glue.batchCreatePartition({ ...target, PartitionInputList: locations.map(inputAt) });
      assertNoErrors('BatchCreatePartition', answer);
    }

    const signature = signatureOf(Columns);
    const outdated = [...wanted.keys()].filter((location) => (found.get(location)?.columns ?? signature) !== signature);
    for (const locations of fillGroups(outdated, BATCH.write)) {
      const Entries = locations.map((location) => ({
        PartitionValueList: wanted.get(location),
        PartitionInput: inputAt(location),
      }));
      assertNoErrors('BatchUpdatePartition', await this.glue.batchUpdatePartition({ ...target, Entries }));
    }
  }
}

interface FoundPartition {
  values: string[];
  parameters?: Record<string, string>;
  columns: string;
}

const signatureOf = (columns: readonly GlueColumn[] = []): string =>
  digestOf(columns.map(({ Name, Type }) => [Name, Type]));

/** A batch succeeds even when some of its items fail. */
function assertNoErrors(operation: string, { Errors = [] }: { Errors?: { ErrorDetail?: ErrorDetail }[] }): void {
  if (Errors.length === 0) return;
  const { ErrorCode, ErrorMessage } = Errors[0]!.ErrorDetail ?? {};
  throw Object.assign(new Error(ErrorMessage), { name: ErrorCode, operation });
}
