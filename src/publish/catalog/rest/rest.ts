// An Iceberg REST catalogue: one namespace, whose tables are brought in step with a lake's newest commit.
//
// A table is registered once, from a copy of its metadata. From then on the catalogue writes metadata files of its own
// beside the lake's, which name the same manifest lists. Some catalogues refuse to keep theirs in another folder.
import { randomUUID } from 'node:crypto';
import { basename } from 'node:path/posix';
import pRetry from 'p-retry';
import { DataError, JobError, toFailure } from '../../../errors.js';
import { uniqueName } from '../../../identity.js';
import type { Commit } from '../../../ledger/commits/commit.js';
import { LakeLog } from '../../../ledger/commits/log.js';
import { isWithin, uriOf } from '../../../store/location.js';
import { locate, removeWhere, type Store } from '../../../store/store.js';
import { type Schema, schemaOf } from '../../../tables/schema.js';
import { nameSome } from '../../../text.js';
import {
  addressOf,
  CATALOG_METADATA_NAME,
  catalogMarkerKey,
  icebergFolder,
  metadataFolder,
} from '../../iceberg/layout.js';
import { tableAt } from '../../iceberg/manifests.js';
import { buildEmptyMetadata, buildMetadata, type TableMetadata } from '../../iceberg/metadata.js';
import { type CatalogClient, type CatalogUpdate, explainFailedUpdate } from '../catalog.js';
import { canFollow, listChanges, type TableChanges, withoutFutureTimes } from './changes.js';
import { RestClient, RestError } from './client.js';
import type { RestSettings } from './login.js';

const LAKE_PROPERTY = 'sparkify.lake';
const MARKER_TEXT = 'The metadata files here whose names start with a number belong to a REST catalogue.\n';
const RETRIES = { retries: 3, minTimeout: 200, randomize: true };
/** All that a lake can have, so that one which it has dropped is found too. */
const TABLE_NAMES = schemaOf({ events: true }).tables.map(({ name }) => name);

/** What one comparison of the catalogue with a commit has left undone. */
interface RestPass {
  /** The tables that may point at more than the commit has. */
  behind: Set<string>;
  errors: JobError[];
}

export class RestCatalog implements CatalogClient {
  readonly title: string;
  readonly #client: RestClient;

  /** @param overwrite Whether to take back what other writers have committed to the lake's tables. */
  constructor(
    settings: RestSettings,
    private readonly lake: Store,
    private readonly overwrite: boolean,
  ) {
    this.title = `namespace ${settings.namespace} of the REST catalogue at ${settings.url}`;
    this.#client = new RestClient(settings);
  }

  async update(commit: Commit): Promise<CatalogUpdate> {
    const pass: RestPass = { behind: new Set(TABLE_NAMES), errors: [] };
    // Each pass sends only what still differs, so repeating it is safe even if the outcome of a request is not known.
    const shouldRetry = ({ error }: { error: Error }): boolean => error instanceof RestError && error.mayPass;
    await pRetry(() => this.#updateOnce(commit, pass), { ...RETRIES, shouldRetry }).catch((error: unknown) =>
      pass.errors.unshift(this.#explain(error)),
    );
    const { behind, errors } = pass;
    const mayNeed = (key: string): boolean => [...behind].some((name) => isWithin(key, icebergFolder(name)));
    const outcome = { name: 'the REST catalogue', errors: errors.length, isBehind: behind.size > 0 };
    return { mayNeed, failure: errors[0] && explainFailedUpdate(commit, errors[0], outcome) };
  }

  async check({ tables }: Schema): Promise<void> {
    const name = `sparkify_check_${uniqueName()}`;
    try {
      const [taken] = this.#refuseTakenNames(
        await this.#loadTables(),
        tables.map((table) => table.name),
      );
      if (taken) throw taken;
      try {
        const empty = this.#forCatalog(name, buildEmptyMetadata(this.#addressOf(icebergFolder(name))));
        await this.#register(name, empty);
        // The second commit removes a snapshot and a tag, as an erasure does.
        for (const wanted of [withTrialSnapshot(empty, 1), withTrialSnapshot(empty, 2)])
          await this.#client.commitTables(new Map([[name, listChanges(await this.#client.loadTable(name), wanted)]]));
      } finally {
        await this.#drop(name);
      }
    } catch (error) {
      throw this.#explain(error);
    }
  }

  async #updateOnce(commit: Commit, pass: RestPass): Promise<void> {
    const stored = await this.#loadTables();
    // A run that has lost its lock must not set the tables back. From here on, the requirements guard against that.
    if (await new LakeLog(this.lake).has(commit.number + 1)) return;
    const names = Object.keys(commit.iceberg?.tables ?? {});
    pass.errors = this.#refuseTakenNames(stored, names);
    // The other tables wait too, so that they stay at one commit.
    const [changed] = [...stored].find(([, table]) => this.#isOwn(table) && hasForeignSnapshot(table)) ?? [];
    if (changed && !this.overwrite) throw this.#refuseForeignWork(changed);

    const changes = new Map<string, TableChanges>();
    /** The tables to register, and as undefined those to drop. */
    const replaced = new Map<string, TableMetadata | undefined>();
    for (const name of TABLE_NAMES) {
      const present = stored.get(name);
      const wanted = names.includes(name) ? this.#buildWanted(commit, name) : undefined;
      if (present && !this.#isOwn(present)) {
        // Under another name for the lake, or registered by hand, it still leads readers to these files.
        if (present['table-uuid'] !== wanted?.['table-uuid']) pass.behind.delete(name);
      } else if (!present && !wanted) {
        pass.behind.delete(name);
      } else if (present && wanted && !hasForeignSnapshot(present) && canFollow(present, wanted)) {
        changes.set(name, listChanges(present, wanted));
      } else {
        replaced.set(name, wanted && { ...wanted, properties: { ...present?.properties, ...wanted.properties } });
      }
    }

    const outdated = new Map([...changes].filter(([, { updates }]) => updates.length > 0));
    await Promise.all([...outdated.keys()].map((name) => this.#writeMarker(name)));
    await this.#client.commitTables(outdated);
    for (const name of changes.keys()) pass.behind.delete(name);
    for (const [name, wanted] of replaced) {
      if (stored.has(name)) await this.#drop(name);
      if (wanted) await this.#register(name, wanted);
      pass.behind.delete(name);
    }
  }

  async #loadTables(): Promise<Map<string, TableMetadata>> {
    await this.#client.connect();
    const stored = new Map<string, TableMetadata>();
    for (const name of TABLE_NAMES) {
      const metadata = await this.#loadTable(name);
      if (metadata) stored.set(name, metadata);
    }
    return stored;
  }

  async #loadTable(name: string): Promise<TableMetadata | undefined> {
    try {
      return await this.#client.loadTable(name);
    } catch (error) {
      if (!(error instanceof RestError && error.isMissing)) throw error;
      if (error.type !== 'NotFoundException') return undefined;
      // The table is there, and its metadata file is not. It is ours if that lay in the lake, as before a restore.
      const [before, after = ''] = error.message.split(`${locate(this.lake, metadataFolder(name))}/`);
      const isOwn = /[\s:'"/]$/.test(before!) && CATALOG_METADATA_NAME.test(after);
      return isOwn ? this.#forCatalog(name, buildEmptyMetadata('')) : buildEmptyMetadata('');
    }
  }

  #buildWanted(commit: Commit, name: string): TableMetadata {
    return this.#forCatalog(name, buildMetadata(tableAt(commit, name, uriOf(this.lake.location))));
  }

  #forCatalog(name: string, metadata: TableMetadata): TableMetadata {
    const own = Object.entries(metadata.properties).filter(([key]) => key !== 'sparkify.checksum');
    const properties = {
      ...Object.fromEntries(own),
      [LAKE_PROPERTY]: this.lake.location,
      // Each commit gives the catalogue another file, and nobody reads the earlier ones.
      'write.metadata.delete-after-commit.enabled': 'true',
      'write.metadata.previous-versions-max': '2',
    };
    return withoutFutureTimes({ ...metadata, properties }, this.#client.serverTimeMs);
  }

  async #register(name: string, metadata: TableMetadata): Promise<void> {
    await this.#client.createNamespaceIfMissing();
    await this.#writeMarker(name);
    const key = `${metadataFolder(name)}/00000-${randomUUID()}.metadata.json`;
    await this.lake.put(key, Buffer.from(JSON.stringify(metadata)));
    await this.#client.registerTable(name, this.#addressOf(key));
  }

  /** It comes before each request that makes the catalogue write a file, so that a lost one is put back. */
  async #writeMarker(name: string): Promise<void> {
    await this.lake.put(catalogMarkerKey(name), Buffer.from(MARKER_TEXT));
  }

  async #drop(name: string): Promise<void> {
    await this.#client.dropTable(name);
    await removeWhere(this.lake, metadataFolder(name), ({ key }) => CATALOG_METADATA_NAME.test(basename(key)));
    await this.lake.remove([catalogMarkerKey(name)]);
  }

  #refuseTakenNames(stored: ReadonlyMap<string, TableMetadata>, names: readonly string[]): JobError[] {
    const taken = names.filter((name) => stored.has(name) && !this.#isOwn(stored.get(name)!));
    if (taken.length === 0) return [];
    const otherLake = stored.get(taken[0]!)!.properties[LAKE_PROPERTY];
    const owner = otherLake ? `belongs to the lake ${otherLake}` : 'this job did not make';
    const whenToDrop = otherLake ? 'If that lake has moved here' : 'If you registered them for this lake';
    const message =
      `The ${this.title} already has ${nameSome(taken)}, which ${owner}, and such a table is never replaced. ` +
      `Give another --rest-namespace, or --no-rest-catalog. ${whenToDrop}, drop each there without a purge.`;
    return [new DataError(message)];
  }

  #refuseForeignWork(name: string): JobError {
    return new DataError(
      `Another program has committed to ${name} in the ${this.title}, and only this job may write to its tables. ` +
        'Stop the other writer. Then run with --overwrite to take its changes back.',
    );
  }

  #isOwn({ properties }: TableMetadata): boolean {
    return properties[LAKE_PROPERTY] === this.lake.location;
  }

  #addressOf(key: string): string {
    return addressOf(uriOf(this.lake.location), key);
  }

  #explain(error: unknown): JobError {
    if (error instanceof DataError) return error;
    const { message, exitCode } = toFailure(error);
    return new JobError(`Cannot update the ${this.title}. ${message}`, exitCode, { cause: error });
  }
}

const hasForeignSnapshot = ({ snapshots }: TableMetadata): boolean =>
  snapshots.some(({ summary }) => summary['sparkify.run-id'] === undefined);

/** Its manifest list does not exist, as a catalogue does not read that. */
function withTrialSnapshot(empty: TableMetadata, id: number): TableMetadata {
  const snapshot = {
    'snapshot-id': id,
    'sequence-number': id,
    'timestamp-ms': empty['last-updated-ms'],
    'schema-id': empty['current-schema-id'],
    'manifest-list': `${empty.location}/metadata/${id}.avro`,
    summary: { operation: 'append' },
  };
  const refs = { main: { 'snapshot-id': id, type: 'branch' }, [`trial-${id}`]: { 'snapshot-id': id, type: 'tag' } };
  return { ...empty, snapshots: [snapshot], refs };
}
