// Compares the tables' folders with the newest commit before a command changes the lake, and acts on what it finds.
import type { Settings } from '../config/schema.js';
import { type Commit, droppedTables, type TableFile } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import type { Store } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import { hasCatalog } from './catalog/catalog.js';
import { lastDeltaVersion } from './delta/format.js';
import type { FoundFiles, TableFormat } from './format.js';
import { FORMATS, formatsIn, formatsOf } from './formats.js';

/** The lake as a run finds it. */
export interface Inspection {
  commit: Commit | undefined;
  /** The commit's files that are in place at their full size. */
  intact: Set<string>;
  found: Map<TableFormat, FoundFiles>;
}

/** The formats whose tables hold files of the job's that no commit names, as after an older backup was restored. */
export const formatsWithLostCommits = ({ found }: Inspection): TableFormat[] =>
  [...found].filter(([, { ofLostCommit }]) => ofLostCommit !== undefined).map(([format]) => format);

/** Says what another writer has done to the tables, if anything. */
export const foreignWorkIn = ({ found }: Inspection): string | undefined =>
  [...found.values()].find(({ foreign }) => foreign)?.foreign;

/** It changes nothing. @param next The schema of the run that asks. @param inUse The formats whose folders matter. */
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
  if (formatsWithLostCommits(inspection).length > 0 || foreignWorkIn(inspection))
    await new LakeLog(lake).assertNotOvertaken((commit?.number ?? 0) + 1);
  return inspection;
}

/** Writes lost metadata again. Where a catalogue follows the lake, what has expired stays until that has been updated. */
export async function tidyFormats(lake: Store, { commit, found }: Inspection): Promise<void> {
  if (!commit) return;
  for (const format of formatsOf(commit)) {
    const { remainsIfDropped: keys, needsResync } = found.get(format)!;
    if (!format.oldVersions || needsResync) continue;
    await format.oldVersions.mend(lake, commit, keys);
    if (!hasCatalog(commit)) await lake.remove(await format.oldVersions.findExpired(lake, commit, keys));
  }
}

/** The keys that the formats add to the next commit. */
export function recordFormats(next: Commit, { commit: last, found }: Inspection): Partial<Commit> {
  const records: Record<string, unknown> = {};
  for (const format of formatsOf(next)) {
    const { remainsIfDropped: keys, needsResync } = found.get(format)!;
    if (format.oldVersions) records[format.name] = format.oldVersions.record(next, last, needsResync && keys);
  }
  return records.delta ? records : { ...records, lastDeltaVersion: lastDeltaVersion(last) };
}
