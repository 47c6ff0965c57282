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
import { isWithin } from '../../../store/location.js';
import type { Account } from '../../../store/s3/account.js';
import { nameOf } from '../../../store/s3/errors.js';
import type { GluePlace } from './place.js';
import { inputOfStored, mergeTable } from './tables.js';

/** A table, a view or a partition with this parameter was made by the job, for the lake that it names. */
export const LAKE_PARAMETER = 'sparkify.lake';
/** The most partitions that Glue takes in one request. */
const BATCH_SIZES = { BatchCreatePartition: 100, BatchUpdatePartition: 100, BatchDeletePartition: 25 };
const ATTEMPTS = 5;

export interface WantedTable {
  input: TableInput;
  /** Each partition's values, by its location. */
  partitions: Map<string, string[]>;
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

/** By location. */
type FoundPartitions = Map<string, { Values?: string[]; Parameters?: Record<string, string>; columns: string }>;

export class GlueDatabase {
  private readonly glue: Glue;
  private readonly name: string;

  /** Glue is reached in the same name and through the same proxy as the lake. */
  constructor({ database, region, endpoint }: GluePlace, account: Account) {
    this.name = database;
    this.glue = new Glue({
      region,
      endpoint: endpoint || undefined,
      ignoreConfiguredEndpointUrls: true,
      credentials: account.credentials!.provider,
      requestHandler: account.transport,
      maxAttempts: ATTEMPTS,
    });
    // An error of the SDK's does not say which request it answers.
    this.glue.middlewareStack.add(
      (next, { commandName = '' }) =>
        (args) =>
          next(args).catch((error: Error) => {
            throw Object.assign(error, { operation: commandName.replace(/Command$/, '') });
          }),
      { step: 'initialize' },
    );
  }

  /** By name. A database that is missing has none. */
  async tables({ createsDatabase = false } = {}): Promise<Map<string, StoredTable>> {
    const tables = new Map<string, StoredTable>();
    try {
      for await (const { TableList = [] } of paginateGetTables({ client: this.glue }, { DatabaseName: this.name }))
        for (const table of TableList) tables.set(table.Name!, table);
    } catch (error) {
      if (nameOf(error) !== 'EntityNotFoundException') throw error;
      if (createsDatabase) await this.glue.createDatabase({ DatabaseInput: { Name: this.name } });
    }
    return tables;
  }

  /** Glue leaves the table's files where they are. */
  delete(table: string): Promise<Applied> {
    return this.glue.deleteTable({ DatabaseName: this.name, Name: table }).then(
      () => ({ isRepointed: true, errors: [] }),
      (error: Error) => ({ isRepointed: false, errors: [error] }),
    );
  }

  /** It writes only what differs, and goes on past a partition that is refused. @param stored As Glue has it, if it does. */
  async apply(wanted: WantedTable, stored: StoredTable | undefined): Promise<Applied> {
    const present = stored && inputOfStored(stored);
    const request = { DatabaseName: this.name, TableInput: mergeTable(present, wanted.input) };
    const applied: Applied = { isRepointed: false, errors: [] };
    try {
      const found = await this.#partitionsInFolder(present);
      // These go first, as Glue refuses other partition keys while a table has partitions.
      applied.errors = await this.#deleteStalePartitions(wanted, found);
      if (!stored) await this.glue.createTable(request);
      // Each commit changes an Iceberg table, and Glue limits how many old versions an account may have.
      else if (!isDeepStrictEqual(request.TableInput, present))
        await this.glue.updateTable({ ...request, VersionId: stored.VersionId, SkipArchive: true });
      applied.isRepointed = applied.errors.length === 0;
      applied.errors = applied.errors.concat(await this.#writePartitions(request.TableInput, wanted.partitions, found));
    } catch (error) {
      applied.errors.push(error as Error);
    }
    return applied;
  }

  async #partitionsInFolder(table: TableInput | undefined): Promise<FoundPartitions> {
    const found: FoundPartitions = new Map();
    if (!table?.PartitionKeys!.length) return found;
    const target = { DatabaseName: this.name, TableName: table.Name };
    for await (const { Partitions = [] } of paginateGetPartitions({ client: this.glue, pageSize: 1000 }, target)) {
      for (const { Values, Parameters, StorageDescriptor: storage } of Partitions) {
        const location = storage?.Location?.replace(/\/$/, '') ?? '';
        if (isWithin(location, table.StorageDescriptor!.Location!))
          found.set(location, { Values, Parameters, columns: digestColumns(storage?.Columns) });
      }
    }
    return found;
  }

  /** A partition is the job's if the job made it, or wrote the files in its folder. Any other is somebody else's. */
  #deleteStalePartitions({ input, partitions, emptied }: WantedTable, found: FoundPartitions): Promise<Error[]> {
    const own = [...found].filter(
      ([location, { Parameters }]) => Parameters?.[LAKE_PARAMETER] || emptied?.has(location),
    );
    const stale = own.filter(([location]) => !partitions.has(location)).map(([, { Values }]) => ({ Values }));
    return sendInBatches('BatchDeletePartition', stale, (PartitionsToDelete) =>
      this.glue.batchDeletePartition({ DatabaseName: this.name, TableName: input.Name, PartitionsToDelete }),
    );
  }

  /** A partition has its own list of columns, and Athena refuses one whose types are not the table's. */
  async #writePartitions(table: TableInput, wanted: Map<string, string[]>, found: FoundPartitions): Promise<Error[]> {
    const target = { DatabaseName: this.name, TableName: table.Name };
    const Columns = table.StorageDescriptor!.Columns!.map(({ Name, Type }) => ({ Name, Type }));
    const inputAt = (Location: string): PartitionInput => ({
      Values: wanted.get(Location),
      Parameters: { ...found.get(Location)?.Parameters, [LAKE_PARAMETER]: table.Parameters![LAKE_PARAMETER]! },
      StorageDescriptor: { ...table.StorageDescriptor, Columns, Location },
    });
    const missing = [...wanted.keys()].filter((location) => !found.has(location));
    const notCreated = await sendInBatches('BatchCreatePartition', missing, (locations) =>
      this.glue.batchCreatePartition({ ...target, PartitionInputList: locations.map(inputAt) }),
    );
    const columns = digestColumns(Columns);
    const outdated = [...wanted.keys()].filter((location) => (found.get(location)?.columns ?? columns) !== columns);
    const notUpdated = await sendInBatches('BatchUpdatePartition', outdated, (locations) => {
      const Entries = locations
        .map(inputAt)
        .map((input) => ({ PartitionValueList: input.Values, PartitionInput: input }));
      return this.glue.batchUpdatePartition({ ...target, Entries });
    });
    return [...notCreated, ...notUpdated];
  }
}

const digestColumns = (columns: readonly GlueColumn[] = []): string =>
  digestOf(columns.map(({ Name, Type }) => [Name, Type]));

/** Resolves to the errors of single items. One invalid item can make Glue refuse its batch, which then goes item by item. */
async function sendInBatches<Item>(
  operation: keyof typeof BATCH_SIZES,
  items: Item[],
  send: (batch: Item[]) => Promise<{ Errors?: { ErrorDetail?: ErrorDetail }[] }>,
): Promise<Error[]> {
  const errors: Error[] = [];
  for (const batch of fillGroups(items, BATCH_SIZES[operation])) {
    try {
      const { Errors = [] } = await send(batch);
      errors.push(...Errors.map(({ ErrorDetail }) => new PartitionError(operation, ErrorDetail)));
    } catch (error) {
      if (!/^(InvalidInput|Validation)Exception$/.test(nameOf(error))) throw error;
      if (batch.length === 1) errors.push(error as Error);
      else for (const item of batch) errors.push(...(await sendInBatches(operation, [item], send)));
    }
  }
  return errors;
}
