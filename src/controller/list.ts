// Finds and lists the input of a run, and refuses locations that cannot work.
import type { Settings } from '../config/schema.js';
import { itemsOf } from '../config/setting.js';
import { DataError, UsageError } from '../errors.js';
import { findSources, listSource, type Source, warningsOnLocations } from '../input/discover.js';
import { placeOf } from '../input/locations.js';
import { INPUT_KINDS, usualKindOf } from '../input/names.js';
import { LakeLog } from '../ledger/commits/log.js';
import { Listed } from '../ledger/listed.js';
import { type LedgerSources, newestRefusal } from '../ledger/refusal.js';
import { isInOwnFolders } from '../publish/formats.js';
import { canonical, isWithin, type Stores } from '../store/location.js';
import { locate, type Store } from '../store/store.js';
import { refuseCatalogSettings } from './catalog.js';
import { readSqlChecks } from './checks/checks.js';
import { inputAccessIn, type Run, type Setup, setupOfRun } from './context.js';
import { describeNoLogs, whereLogsLie } from './input/findings.js';
import { readMatches } from './input/matches.js';

/**
 * Opens the lake of a run. For a new one, it refuses locations that cannot work before anything is written.
 *
 * @param onNewLake Is called as soon as it is known that all the input has to be parsed.
 */
export async function openOutput(stores: Stores, given: Settings, onNewLake?: () => void): Promise<Store> {
  if (!given.output) throw new UsageError('There is no lake to write. Give --lake.');
  if (given.runner === 'kubernetes') refuseDisk([canonical(given.output)]);
  const lake = await stores.open(given.output);
  await refuseCatalogSettings({ settings: given, stores }, lake);
  if (!(await hasStoredRows(lake))) {
    onNewLake?.();
    const setup = setupOfRun(given, undefined);
    await readSqlChecks(setup.settings);
    await findInput(stores, setup, given, false);
  }
  return lake;
}

async function hasStoredRows(lake: Store): Promise<boolean> {
  const log = new LakeLog(lake);
  try {
    return (
      (await lake.stat(log.noteKey)) !== undefined || (await log.has(1)) || (await newestRefusal(lake, undefined)) > 0
    );
  } catch {
    // Trying to write there gives the better message.
    return false;
  }
}

/** @param given The settings without those of the lake. */
export async function listInput(run: Run, given: Settings): Promise<Listed> {
  const { stores, settings, telemetry, inspection, refusal } = run;
  const sources = await findInput(stores, run, given, (inspection.commit ?? refusal) !== undefined);
  run.report.input = sources.map(placeOf);
  const listed = await listSources(stores, sources);
  for (const warning of warningsOnLocations(listed.listings)) telemetry.warn(warning);
  if (describeNoLogs(listed)) telemetry.warn(`Found no logs in ${whereLogsLie(listed.listings)}, so no play is new.`);
  for (const warning of await findShadowed(stores, settings, sources)) telemetry.warn(warning);
  return listed;
}

/** For `check`: the input as a run would list it, with the same refusals. */
export async function previewInput(
  stores: Stores,
  given: Settings,
  { commit, refusal }: LedgerSources,
): Promise<{ setup: Setup; listed: Listed }> {
  const setup = setupOfRun(given, commit);
  await readSqlChecks(setup.settings);
  const { fault } = await readMatches(stores, setup.settings.matches, commit);
  if (fault) throw fault;
  const hasRows = (commit ?? refusal) !== undefined;
  const listed = await listSources(stores, await findInput(stores, setup, given, hasRows));
  const noLogs = describeNoLogs(listed);
  if (noLogs && !hasRows) throw new DataError(noLogs);
  return { setup, listed };
}

/** @param hasRows Whether the lake has stored any. Unless those go with their input, the input may then be gone. */
async function findInput(stores: Stores, setup: Setup, given: Settings, hasRows: boolean): Promise<Source[]> {
  const { settings, schema, remembered } = setup;
  stores.reachInputBy(inputAccessIn(remembered));
  const mayBeGone = hasRows && settings.missingInput !== 'drop';
  const expected = INPUT_KINDS.flatMap((kind) => itemsOf(given[kind]));
  const sources = await findSources(stores, settings, { mayBeGone, expected });
  const lake = canonical(settings.output);
  const overlapping = sources
    .map(placeOf)
    .find((place) => isWithin(lake, place) || isInOwnFolders(place, lake, schema));
  if (overlapping) {
    throw new UsageError(
      `The lake ${lake} and the input ${overlapping} overlap, and input is never changed. Choose another --output.`,
    );
  }
  if (settings.runner === 'kubernetes') refuseDisk(sources.map(placeOf));
  return sources;
}

function refuseDisk(places: readonly string[]): void {
  if (places.every((place) => place.startsWith('s3://'))) return;
  throw new UsageError('Pods share no disk, so on Kubernetes the input and the lake must be s3:// locations.');
}

async function listSources(stores: Stores, sources: readonly Source[]): Promise<Listed> {
  return new Listed(await Promise.all(sources.map((source) => listSource(stores, source))));
}

/** A `--logs` that was meant for one run is remembered, and would keep the usual folder of `--input` from being read. */
async function findShadowed(stores: Stores, settings: Settings, sources: readonly Source[]): Promise<string[]> {
  const kinds = INPUT_KINDS.filter((kind) => itemsOf(settings[kind]).length > 0 && !settings.given.includes(kind));
  if (!settings.input || kinds.length === 0) return [];
  const input = await stores.openInput(settings.input);
  const names = await input.topLevel().catch(() => []);
  return kinds.flatMap((kind) => {
    const usual = names.filter((name) => usualKindOf(name) === kind).map((name) => locate(input, name));
    const isRead = (place: string): boolean =>
      sources.map(placeOf).some((named) => isWithin(named, place) || isWithin(place, named));
    return usual
      .filter((place) => !isRead(place))
      .map(
        (place) =>
          `${place} is not read, as the lake remembers another --${kind}. Add it with --${kind}, or give --unset ${kind}.`,
      );
  });
}
