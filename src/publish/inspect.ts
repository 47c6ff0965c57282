import type { Settings } from '../config/schema.js';
import { type Commit, droppedTables, type TableFile } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import type { Store } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import type { Catalog } from './catalog/catalog.js';
import type { FoundFiles, TableFormat } from './format.js';
import { FORMATS, formatsIn, formatsOf } from './formats.js';
import { areTablesAhead } from './plain/inspect.js';
import { placeFiles, type Placer, publish, type PublishOptions } from './publish.js';

/** The lake as a run finds it. */
export interface Inspection {
  commit: Commit | undefined;
  /** The commit's files that are in place at their full size. */
  intact: Set<string>;
  found: Map<TableFormat, FoundFiles>;
}

/** The formats whose tables hold files of the job's that no commit names, as after an older backup was restored. */
export const formatsAhead = ({ found }: Inspection): TableFormat[] =>
  [...found].filter(([, { ahead }]) => ahead !== undefined).map(([format]) => format);

/** Says what another writer has done to the tables, if anything. */
export const foreignWorkIn = ({ found }: Inspection): string | undefined =>
  [...found.values()].find(({ foreign }) => foreign)?.foreign;

/**
 * Compares each format's folders with a commit that is published. It changes nothing.
 *
 * @param next The schema of the run that asks.
 * @param inUse The formats whose folders matter.
 */
export async function inspectLake(
  lake: Store,
  commit: Commit | undefined,
  next: Schema,
  inUse: readonly TableFormat[],
): Promise<Inspection> {
  const named = new Map<string, TableFile>();
  for (const { files } of commit?.parts ?? []) for (const file of files) named.set(file.path, file);
  const schema = { tables: [...next.tables, ...droppedTables(commit, next)] };
  const inspection: Inspection = { commit, intact: new Set(), found: new Map() };
  for (const format of FORMATS) {
    const found = await format.inspect(lake, { commit, named, schema, isInUse: inUse.includes(format) });
    for (const path of found.intact) inspection.intact.add(path);
    inspection.found.set(format, found);
  }
  return inspection;
}

/** Inspects the folders of the formats that the lake has, or is about to get. */
export async function inspectForWriting(
  lake: Store,
  commit: Commit | undefined,
  { schema, settings }: { schema: Schema; settings: Pick<Settings, 'formats'> },
): Promise<Inspection> {
  const inspection = await inspectLake(lake, commit, schema, [...formatsOf(commit), ...formatsIn(settings.formats)]);
  if (formatsAhead(inspection).length > 0 || foreignWorkIn(inspection))
    await new LakeLog(lake).assertNotOvertaken((commit?.number ?? 0) + 1);
  return inspection;
}

/** Where a catalogue follows the lake, what has expired stays until that has been updated. */
export async function tidyFormats(lake: Store, { commit, found }: Inspection, catalog: Catalog): Promise<void> {
  if (!commit) return;
  for (const format of formatsOf(commit)) {
    const files = found.get(format)!;
    const expired = files.needsResync ? undefined : await format.tidy?.(lake, commit, files);
    if (expired && !catalog.follows(commit)) await lake.remove(expired);
  }
}

/** Finishes publishing what an earlier run committed. Resolves to the newest commit. */
export async function publishLatest(
  lake: Store,
  options: PublishOptions,
  signal: AbortSignal,
): Promise<Commit | undefined> {
  const latest = await new LakeLog(lake).latest();
  if (!latest || latest.isPublished) return latest?.commit;
  // In a backup that was restored it only seems unpublished, and its files would overwrite those of later commits.
  if (await areTablesAhead(lake, latest.commit)) return latest.commit;
  // A file that cannot be put in place is not intact, and so is made again.
  const place: Placer = (files) => placeFiles(lake, latest.commit, files, signal);
  return (await publish(lake, latest.commit, place, options)).commit;
}
