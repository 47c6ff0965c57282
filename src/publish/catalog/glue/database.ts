// One database in AWS Glue, and the requests that bring a table in it to a wanted state.
import { isDeepStrictEqual } from 'node:util';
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
import { fillGroups } from '../../../collections.js';
import { digestOf } from '../../../identity.js';
import { isWithin, type Stores } from '../../../store/location.js';
import { nameOf } from '../../../store/s3/errors.js';
import { inputOfStored, mergeTable } from './merge.js';
import type { GluePlace } from './place.js';

/** A table, a view or a partition with this parameter was made by the job, for the lake that it names. */
export const LAKE_PARAMETER = 'sparkify.lake';

/** The most partitions that Glue takes in one request. */
const BATCH = { write: 100, delete: 25 };
const ATTEMPTS = 5;

export interface WantedTable {
  input: TableInput;
  /** Each partition's values, by its location. */
  partitions?: Map<string, string[]>;
  /** The folders that the commit takes files from. */
  emptied?: ReadonlySet<string>;
}

export interface Applied {
  /** Whether the table points at nothing that is about to be deleted. */
  isRepointed: boolean;
  errors: Error[];
}

/** Glue has refused one partition, in an answer that was a success. The SDK retries no such thing. */
export class PartitionError extends Error {
  constructor(
    readonly operation: string,
    { ErrorCode = '', ErrorMessage }: ErrorDetail = {},
  ) {
    super(ErrorMessage);
    this.name = ErrorCode;
  }
}

interface FoundPartition {
  values: string[];
  parameters?: Record<string, string>;
  columns: string;
}

export class GlueDatabase {
  private constructor(
    private readonly glue: Glue,
    readonly place: GluePlace,
  ) {}

  /** Glue is reached in the same name and through the same proxy as the lake. */
  static async open(place: GluePlace, stores: Stores): Promise<GlueDatabase> {
    const account = await stores.account('output');
    const glue = new Glue({
      region: place.region,
      endpoint: place.endpoint || undefined,
      ignoreConfiguredEndpointUrls: true,
      credentials: account.credentials!.provider,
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
    return new GlueDatabase(glue, place);
  }

  /** By name. A database that is missing has none. */
  async tables({ createsDatabase = false } = {}): Promise<Map<string, StoredTable>> {
    const DatabaseName = this.place.database;
    const tables = new Map<string, StoredTable>();
    try {
      for await (const { TableList = [] } of paginateGetTables({ client: this.glue }, { DatabaseName }))
        for (const table of TableList) tables.set(table.Name!, table);
    } catch (error) {
      if (nameOf(error) !== 'EntityNotFoundException') throw error;
      if (createsDatabase) await this.glue.createDatabase({ DatabaseInput: { Name: DatabaseName } });
    }
    return tables;
  }

  /** Glue leaves the table's files where they are. */
  async delete(table: string): Promise<void> {
    await this.glue.deleteTable({ DatabaseName: this.place.database, Name: table });
  }

  /** It writes only what differs, and goes on past a partition that is refused. @param stored As Glue has it, if it does. */
  async apply(wanted: WantedTable, stored: StoredTable | undefined): Promise<Applied> {
    const DatabaseName = this.place.database;
    const present = stored && inputOfStored(stored);
    const merged = mergeTable(present, wanted.input);
    const applied: Applied = { isRepointed: false, errors: [] };
    try {
      const found = present?.PartitionKeys!.length
        ? await this.#partitionsInFolder(present)
        : new Map<string, FoundPartition>();
      // These go first, as Glue refuses other partition keys while a table has partitions.
      applied.errors = await this.#deleteStalePartitions(wanted, found);

      if (!stored) await this.glue.createTable({ DatabaseName, TableInput: merged });
      // Each commit changes an Iceberg table, and Glue limits how many old versions an account may have.
      else if (!isDeepStrictEqual(merged, present))
        await this.glue.updateTable({
          DatabaseName,
          TableInput: merged,
          VersionId: stored.VersionId,
          SkipArchive: true,
        });
      applied.isRepointed = applied.errors.length === 0;

      if (wanted.partitions)
        applied.errors = applied.errors.concat(await this.#writePartitions(merged, wanted.partitions, found));
    } catch (error) {
      applied.errors.push(error as Error);
    }
    return applied;
  }

  /** By location. */
  async #partitionsInFolder({ Name: TableName, StorageDescriptor }: TableInput): Promise<Map<string, FoundPartition>> {
    const found = new Map<string, FoundPartition>();
    const target = { DatabaseName: this.place.database, TableName };
    for await (const { Partitions = [] } of paginateGetPartitions({ client: this.glue, pageSize: 1000 }, target)) {
      for (const { Values, Parameters, StorageDescriptor: storage } of Partitions) {
        const location = storage?.Location?.replace(/\/$/, '') ?? '';
        if (isWithin(location, StorageDescriptor!.Location!))
          found.set(location, { values: Values!, parameters: Parameters, columns: signatureOf(storage?.Columns) });
      }
    }
    return found;
  }

  /** A partition is the job's if the job made it, or wrote the files in its folder. Any other is somebody else's. */
  #deleteStalePartitions(
    { input, partitions, emptied }: WantedTable,
    found: Map<string, FoundPartition>,
  ): Promise<Error[]> {
    const isStale = ([location, { parameters }]: [string, FoundPartition]): boolean =>
      !partitions?.has(location) && (parameters?.[LAKE_PARAMETER] !== undefined || emptied?.has(location) === true);
    const stale = [...found].filter(isStale).map(([, { values }]) => ({ Values: values }));
    return sendInBatches('BatchDeletePartition', fillGroups(stale, BATCH.delete), (PartitionsToDelete) =>
      this.glue.batchDeletePartition({ DatabaseName: this.place.database, TableName: input.Name, PartitionsToDelete }),
    );
  }

  /** A partition has its own list of columns, and Athena refuses one whose types are not the table's. */
  async #writePartitions(
    table: TableInput,
    wanted: Map<string, string[]>,
    found: Map<string, FoundPartition>,
  ): Promise<Error[]> {
    const target = { DatabaseName: this.place.database, TableName: table.Name };
    const Columns = table.StorageDescriptor!.Columns!.map(({ Name, Type }) => ({ Name, Type }));
    const inputAt = (Location: string): PartitionInput => ({
      Values: wanted.get(Location),
      Parameters: { ...found.get(Location)?.parameters, [LAKE_PARAMETER]: table.Parameters![LAKE_PARAMETER]! },
      StorageDescriptor: { ...table.StorageDescriptor, Columns, Location },
    });

    const missing = [...wanted.keys()].filter((location) => !found.has(location));
    const notCreated = await sendInBatches('BatchCreatePartition', fillGroups(missing, BATCH.write), (locations) =>
      this.glue.batchCreatePartition({ ...target, PartitionInputList: locations.map(inputAt) }),
    );

    const signature = signatureOf(Columns);
    const outdated = [...wanted.keys()].filter((location) => (found.get(location)?.columns ?? signature) !== signature);
    const notUpdated = await sendInBatches('BatchUpdatePartition', fillGroups(outdated, BATCH.write), (locations) => {
      const Entries = locations.map((location) => ({
        PartitionValueList: wanted.get(location),
        PartitionInput: inputAt(location),
      }));
      return this.glue.batchUpdatePartition({ ...target, Entries });
    });
    return [...notCreated, ...notUpdated];
  }
}

const signatureOf = (columns: readonly GlueColumn[] = []): string =>
  digestOf(columns.map(({ Name, Type }) => [Name, Type]));

/** Resolves to the errors of single items. One invalid item can make Glue refuse its batch, which then goes item by item. */
async function sendInBatches<Item>(
  operation: string,
  batches: Iterable<Item[]>,
  send: (items: Item[]) => Promise<{ Errors?: { ErrorDetail?: ErrorDetail }[] }>,
): Promise<Error[]> {
  const errors: Error[] = [];
  for (const items of batches) {
    try {
      const { Errors = [] } = await send(items);
      errors.push(...Errors.map(({ ErrorDetail }) => new PartitionError(operation, ErrorDetail)));
    } catch (error) {
      if (!/^(InvalidInput|Validation)Exception$/.test(nameOf(error))) throw error;
      errors.push(
        ...(items.length > 1 ? await sendInBatches(operation, fillGroups(items, 1), send) : [error as Error]),
      );
    }
  }
  return errors;
}
