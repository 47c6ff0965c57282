// How a command keeps the lake's catalogues up to date. The client of each is loaded only for a lake that has it.
//
// Only a run creates a Glue database, and only in a place that the lake remembers. Anywhere else the lake's tables have to
// be there already, or a shell with another region or account would make a second set and leave the real one behind.
import { isDeepStrictEqual } from 'node:util';
import { asRemembered, mergeSettings, type Remembered, withRemembered } from '../config/remembered.js';
import { type JobError, UsageError } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import {
  type Catalog,
  type CatalogClient,
  type CatalogUpdate,
  glueDatabaseOf,
  hasCatalog,
  restCatalogOf,
  updateCatalogThenDelete,
} from '../publish/catalog/catalog.js';
import type { GlueCatalog } from '../publish/catalog/glue/glue.js';
import {
  findNextPlace,
  findPlace,
  type Given,
  type GluePlace,
  rememberedPlace,
} from '../publish/catalog/glue/place.js';
import { formatsIn } from '../publish/formats.js';
import { parseS3 } from '../store/location.js';
import { isDryRun, type Store } from '../store/store.js';
import { letsPass } from './checks/checks.js';
import { setupOfRun, type Telemetry } from './context.js';

/** One command's dealings with the catalogues. A failure there lets the command go on, and is thrown by `finish`. */
export class CatalogUpdater implements Catalog {
  #last?: { number: number; failure?: JobError };

  constructor(
    private readonly given: Given,
    private readonly telemetry: Telemetry,
    private readonly lake: Store,
    private readonly isRun: boolean,
  ) {}

  /** @param isLeft Whether to pass over the catalogue that a setting names. */
  async update(commit: Commit, isLeft: (key: string) => boolean = () => false): Promise<CatalogUpdate> {
    const clients: (CatalogClient | undefined)[] = [];
    if (glueDatabaseOf(commit) && !isLeft('catalog.glue.database') && !isDryRun(this.lake))
      clients.push(await this.#openGlue(commit));
    if (restCatalogOf(commit) && !isLeft('catalog.rest.url') && !isDryRun(this.lake))
      clients.push(await openRest(this.given, this.lake, commit.settings));
    const updates: CatalogUpdate[] = [];
    for (const client of clients.filter((one) => one !== undefined)) {
      // Such a commit has lost the list of its files, and has no metadata to point at. The next one has.
      if (commit.parts.length === 0) updates.push({ mayNeed: () => true });
      else updates.push(await this.telemetry.timed('catalog', () => client.update(commit)));
    }
    const [failure, other] = updates.flatMap((update) => update.failure ?? []);
    if (other) this.telemetry.warn(other.message);
    this.#last = { number: commit.number, failure };
    return { mayNeed: (key) => updates.some(({ mayNeed }) => mayNeed(key)), failure };
  }

  /** For a commit that an earlier command left unpublished. A run that leaves a catalogue need not wait for it. */
  get unlessLeft(): Catalog {
    const update = (commit: Commit): Promise<CatalogUpdate> => {
      const next = this.isRun ? mergeSettings(commit.settings, this.given.settings) : commit.settings;
      return this.update(commit, (key) => next[key] !== commit.settings[key]);
    };
    return { update };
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

  async #openGlue({ settings }: Commit): Promise<CatalogClient | undefined> {
    const remembered = rememberedPlace(settings);
    const place = await findPlace(this.given, this.lake, remembered);
    if (place) return openGlue(this.given, place, this.lake, this.isRun && isDeepStrictEqual(place, remembered));
    this.telemetry.warn(
      `The Glue database ${remembered.database} is not updated, as this lake is not on S3. --no-glue-database ends this warning.`,
    );
    return undefined;
  }
}

async function openRest({ settings }: Given, lake: Store, remembered: Remembered): Promise<CatalogClient> {
  const { RestCatalog } = await import('../publish/catalog/rest/rest.js');
  return new RestCatalog(withRemembered(settings, remembered).catalog.rest, lake, letsPass('foreign_files', settings));
}

async function openGlue({ stores }: Given, place: GluePlace, lake: Store, mayCreate: boolean): Promise<GlueCatalog> {
  const { GlueCatalog } = await import('../publish/catalog/glue/glue.js');
  return new GlueCatalog(place, await stores.account('output'), lake, mayCreate);
}

/** Refuses, before a run does any work, what it is given for a catalogue and cannot be right. */
export async function refuseCatalogSettings(given: Given, lake: Store): Promise<void> {
  const { glue, rest } = given.settings.catalog;
  if (rest.url) (await import('../publish/catalog/rest/login.js')).prepareLogin(rest);
  if (!glue.database || parseS3(lake.location)) return;
  const last = (await new LakeLog(lake).latest())?.commit;
  const { place } = await findNextPlace(given, lake, mergeSettings(last?.settings ?? {}, given.settings), last);
  if (!place) throw new UsageError(`--glue-database needs a lake on S3, as Athena cannot read ${lake.location}.`);
}

/** For `check`. Resolves to the titles of the catalogues that a run would update. */
export async function checkCatalogs(given: Given, lake: Store, last: Commit | undefined): Promise<string[]> {
  const { remembered, settings, schema, tableSettings } = setupOfRun(given.settings, last);
  const clients: CatalogClient[] = [];
  if (settings.catalog.glue.database) {
    const { place, isChosen } = await findNextPlace(given, lake, remembered, last);
    if (place) clients.push(await openGlue(given, place, lake, isChosen));
  }
  if (settings.catalog.rest.url) clients.push(await openRest(given, lake, remembered));
  for (const client of clients) await client.check(schema, formatsIn(tableSettings.formats));
  return clients.map(({ title }) => title);
}
