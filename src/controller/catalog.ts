// How a command keeps the lake's catalogue up to date. The SDK for Glue is loaded only for a lake that has a database.
//
// Only a run creates a database, and only in a place that the lake remembers. Anywhere else the lake's tables have to
// be there already, or a shell with another region or account would make a second set and leave the real one behind.
import { isDeepStrictEqual } from 'node:util';
import { asRemembered, mergeSettings, type Remembered } from '../config/remembered.js';
import { type JobError, UsageError } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import {
  type Catalog,
  type CatalogUpdate,
  declaredName,
  glueDatabaseOf,
  hasCatalog,
  updateCatalogThenDelete,
} from '../publish/catalog/catalog.js';
import type { GlueCatalog } from '../publish/catalog/glue/glue.js';
import {
  describePlace,
  findNextPlace,
  findPlace,
  type Given,
  type GluePlace,
  rememberedPlace,
} from '../publish/catalog/glue/place.js';
import { formatsIn } from '../publish/formats.js';
import { parseS3 } from '../store/location.js';
import { isDryRun, type Store } from '../store/store.js';
import { setupOfRun, type Telemetry } from './context.js';

const NEEDS_NOTHING: CatalogUpdate = { mayNeed: () => false };

/** One command's dealings with the catalogue. A failure there lets the command go on, and is thrown by `finish`. */
export class CatalogUpdater implements Catalog {
  #last?: { number: number; failure?: JobError };

  constructor(
    private readonly given: Given,
    private readonly telemetry: Telemetry,
    private readonly lake: Store,
    private readonly isRun: boolean,
  ) {}

  async update(commit: Commit): Promise<CatalogUpdate> {
    const update = hasCatalog(commit) && !isDryRun(this.lake) ? await this.#updateGlue(commit) : NEEDS_NOTHING;
    this.#last = { number: commit.number, failure: update.failure };
    return update;
  }

  /** For a commit that an earlier command left unpublished. A run that leaves the database need not wait for it. */
  get unlessLeft(): Catalog {
    const isLeft = (commit: Commit): boolean =>
      this.isRun &&
      rememberedPlace(mergeSettings(commit.settings, this.given.settings)).database !== glueDatabaseOf(commit);
    return { update: (commit) => (isLeft(commit) ? Promise.resolve(NEEDS_NOTHING) : this.update(commit)) };
  }

  /** The last step of each command that can make a commit. If it has published none, this catches up. */
  async finish(newest: Commit): Promise<void> {
    if (!hasCatalog(newest)) return;
    if (this.#last?.number !== newest.number) await updateCatalogThenDelete(this.lake, newest, this);
    if (this.#last?.failure) throw this.#last.failure;
  }

  /** The settings of the next commit, with the region and the address of Glue wherever they came from. */
  async withPlace(next: Remembered, last: Commit | undefined): Promise<Remembered> {
    const before = rememberedPlace(last?.settings);
    if (!rememberedPlace(next).database || (!this.isRun && before.region)) return next;
    const { place, isChosen } = await findNextPlace(this.given, this.lake, next, last);
    const isRight = place && ((this.isRun && isChosen) || (await this.#hasTablesAt(place)));
    const { region, endpoint } = isRight ? place : before;
    return asRemembered({ ...next, 'catalog.glue.region': region, 'catalog.glue.endpoint': endpoint });
  }

  async #hasTablesAt(place: GluePlace): Promise<boolean> {
    const glue = await openGlue(this.given, place, this.lake, false);
    // If Glue is down, the update after the commit says so.
    return glue.readTables().then(Boolean, () => false);
  }

  async #updateGlue(commit: Commit): Promise<CatalogUpdate> {
    const remembered = rememberedPlace(commit.settings);
    const place = await findPlace(this.given, this.lake, remembered);
    if (!place) {
      this.telemetry.warn(
        `The Glue database ${remembered.database} is not updated, as this lake is not on S3. --no-glue-database ends this warning.`,
      );
      return NEEDS_NOTHING;
    }
    // Such a commit has lost the list of its files, and has no metadata to point at. The next one has.
    if (commit.parts.length === 0) return { mayNeed: () => true };
    const mayCreate = this.isRun && isDeepStrictEqual(place, remembered);
    return this.telemetry.timed('catalog', async () => {
      const glue = await openGlue(this.given, place, this.lake, mayCreate);
      return glue.update(commit);
    });
  }
}

async function openGlue({ stores }: Given, place: GluePlace, lake: Store, mayCreate: boolean): Promise<GlueCatalog> {
  const { GlueCatalog } = await import('../publish/catalog/glue/glue.js');
  return new GlueCatalog(place, await stores.account('output'), lake, mayCreate);
}

export async function refuseGlueOnDisk(given: Given, lake: Store): Promise<void> {
  if (!given.settings.catalog.glue.database || parseS3(lake.location)) return;
  const last = (await new LakeLog(lake).latest())?.commit;
  const { place } = await findNextPlace(given, lake, mergeSettings(last?.settings ?? {}, given.settings), last);
  if (!place) throw new UsageError(`--glue-database needs a lake on S3, as Athena cannot read ${lake.location}.`);
}

/** For `check`. Resolves to a description of the database, if a run would update one. */
export async function checkCatalog(given: Given, lake: Store, last: Commit | undefined): Promise<string | undefined> {
  const { remembered, schema, tableSettings } = setupOfRun(given.settings, last);
  if (!rememberedPlace(remembered).database) return undefined;
  const { place, isChosen } = await findNextPlace(given, lake, remembered, last);
  if (!place) return undefined;
  const formats = formatsIn(tableSettings.formats);
  const names = formats.flatMap((format) => schema.tables.map((table) => declaredName(table, format, formats)));
  await (await openGlue(given, place, lake, isChosen)).check(names);
  return describePlace(place);
}
