// When a command turns to Glue. The SDK for it is loaded only for a lake that has a database there.
import { declaredName, glueDatabaseOf } from '../catalog/declared-tables.js';
import type { Commit } from '../commits/commit.js';
import type { Settings } from '../config/schema.js';
import { UsageError } from '../errors/job-error.js';
import { formatsIn } from '../formats/formats.js';
import { parseS3 } from '../store/location.js';
import type { Store } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import { type RunOptions, setupOfRun, type Telemetry } from './context.js';

/** Amazon's own Glue is of no use for tables on a disk. A server at another address may be. */
const canGlueServe = ({ catalog }: Settings, lake: Store): boolean =>
  Boolean(
    parseS3(lake.location) ??
    (catalog.glue.endpoint || process.env.AWS_ENDPOINT_URL_GLUE || process.env.AWS_ENDPOINT_URL),
  );

/** @param settings As they were given. */
export function refuseGlueOnDisk(settings: Settings, lake: Store): void {
  if (settings.catalog.glue.database && !canGlueServe(settings, lake))
    throw new UsageError(`--glue-database needs a lake on S3, as Athena cannot read ${lake.location}.`);
}

/** The last step of each command that can make a commit. It runs even if none was made, to catch up. */
export async function updateCatalog(
  { settings, stores }: RunOptions,
  telemetry: Telemetry,
  lake: Store,
  commit: Commit,
): Promise<void> {
  const name = glueDatabaseOf(commit);
  if (!name) return;
  if (!canGlueServe(settings, lake)) {
    telemetry.warn(
      `The Glue database ${name} is not updated, as this lake is not on S3. --no-glue-database ends this warning.`,
    );
    return;
  }
  await telemetry.timed('catalog', async () => {
    const { GlueDatabase } = await import('../catalog/glue/database.js');
    const { syncGlue } = await import('../catalog/glue/sync.js');
    await syncGlue(await GlueDatabase.open(name, settings, stores), lake, commit);
  });
}

/** For `check`. Resolves to the database's name, if a run would update one. */
export async function checkCatalog(
  given: Settings,
  stores: Stores,
  lake: Store,
  last: Commit | undefined,
): Promise<string | undefined> {
  refuseGlueOnDisk(given, lake);
  const { settings, schema, tableSettings } = setupOfRun(given, last);
  const name = settings.catalog.glue.database;
  if (!name || !canGlueServe(settings, lake)) return undefined;
  const formats = formatsIn(tableSettings.formats);
  const names = formats.flatMap((format) => schema.tables.map((table) => declaredName(table, format, formats)));
  const { GlueDatabase } = await import('../catalog/glue/database.js');
  const { checkGlue } = await import('../catalog/glue/sync.js');
  await checkGlue(await GlueDatabase.open(name, settings, stores), lake, names);
  return name;
}

export function warningsOnCatalog(next: Commit, last: Commit | undefined): string[] {
  const before = glueDatabaseOf(last);
  if (!before || before === glueDatabaseOf(next)) return [];
  return [
    `The tables in the Glue database ${before} no longer follow this lake. Remove them with "aws glue delete-table".`,
  ];
}
