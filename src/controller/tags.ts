// Has workers copy a commit's tables for a new tag, and take erased users and omitted fields out of all tags.
import { dirname } from 'node:path';
import { tablesAsWritten } from '../analytics/views.js';
import { isInRange, without } from '../collections.js';
import { asRemembered, type Remembered, rememberedEntries } from '../config/remembered.js';
import { digestOf } from '../identity.js';
import { type Commit, filesOf, type Numbered, type Part, type TableFile } from '../ledger/commits/commit.js';
import { filesOfTags, type Tag, type TagPart } from '../ledger/commits/tags.js';
import { ErasedUsers } from '../ledger/erased-users.js';
import { openLedger } from '../ledger/refusal.js';
import { filesInFormat } from '../publish/format.js';
import { readingFormatOf } from '../publish/formats.js';
import { icebergFormat } from '../publish/iceberg/format.js';
import { stampOf } from '../publish/versions.js';
import { hasUsers } from '../reducer/user-rows.js';
import type { ListedRow, TagWork } from '../runner/tasks.js';
import { type Schema, withFieldIds } from '../tables/schema.js';
import type { Run } from './context.js';
import { dispatch, inBatches } from './dispatch.js';
import { hasOtherIds, listRowsOfUsers } from './remapped-users.js';
import type { Built } from './tables/build-parts.js';

/** The settings that say where the columns of a tag came from. */
const TAG_SETTINGS = ['read.fields', 'read.playPages', 'read.inputTimeZone', 'idType'];

/** @param source A commit whose files are published, or are staged by this run. */
export async function makeTag(run: Run, name: string, source: Commit): Promise<Tag> {
  const written = { tables: tablesAsWritten(source) };
  const schema = withFieldIds(written, written);
  const format = readingFormatOf(source);
  const copied = new Map((run.tags ?? []).flatMap(({ parts }) => parts).map((part) => [part.source, part]));
  const planned = source.parts.flatMap((part) => {
    const tables = listFilesByTable(schema, (table) => filesInFormat(format, [part], table));
    const digest = digestOf(
      tables.map(({ table, files }) => [table, files.map(({ checksum, path }) => [checksum, dirname(path)])]),
    );
    return tables.length > 0 ? { part, unit: { tables }, digest } : [];
  });
  const pending = planned.filter(({ digest }) => !copied.has(digest));
  const results = await dispatchAll(
    run,
    pending.map(({ unit }) => unit),
  );
  const share = sharingFiles(run.tags, []);
  const made = new Map(pending.map(({ digest }, index) => [digest, results[index]!.map(share)]));
  const parts = planned.map(({ part: { kind, range, matchedBy }, digest }): TagPart => {
    const files = copied.get(digest)?.files ?? made.get(digest)!;
    return { kind, range, matchedBy, files, source: digest, rowsIn: 0, spills: [] };
  });
  const settings = asRemembered(Object.fromEntries(TAG_SETTINGS.map((key) => [key, source.settings[key]])));
  return { name, commit: stampOf(source), written: stampOfRun(run), schema, settings, checks: source.checks, parts };
}

/** The tags of the next commit. They are the same list, unless one of them has something that must go. */
export async function scrubTags(run: Run, built: Built): Promise<Tag[] | undefined> {
  const { tags, erasing, isOmitting, remembered, inspection } = run;
  if (!tags?.length || (erasing.length === 0 && !isOmitting)) return tags;
  const listOmitted = (settings: Remembered = {}): string[] => rememberedEntries(settings, 'read.omitFields');
  const omitted = without(listOmitted(remembered), listOmitted(inspection.commit?.settings));
  const listedRows = await listErasedRows(run, tags);
  const planned = tags.flatMap((tag) =>
    tag.parts.flatMap((part) => {
      const tables = listFilesByTable(tag.schema, (table) => filesInFormat(icebergFormat, [part], table));
      const rows = listedRows.get(tag)?.filter(({ time }) => time === undefined || isInRange(time, part.range));
      const mayChange = tables.some(({ table }) => isOmitting || hasUsers(table));
      return mayChange ? { part, unit: { tables, scrub: { settings: tag.settings, omitted, rows } } } : [];
    }),
  );
  const results = await dispatchAll(
    run,
    planned.map(({ unit }) => unit),
  );
  const share = sharingFiles(tags, filesOf(built.parts));
  const scrubbed = new Map<Part, TagPart>();
  for (const [index, { part }] of planned.entries()) {
    const files = results[index]!;
    if (digestOf(files) !== digestOf(part.files))
      scrubbed.set(part, { ...part, files: files.map(share), source: undefined });
  }
  if (scrubbed.size === 0) return tags;
  return tags.map((tag) => {
    if (!tag.parts.some((part) => scrubbed.has(part))) return tag;
    return { ...tag, written: stampOfRun(run), parts: tag.parts.map((part) => scrubbed.get(part) ?? part) };
  });
}

/** For the tags in which ids do not tell whose a row is. The last commit still has the users' stored records. */
async function listErasedRows(run: Run, tags: readonly Tag[]): Promise<Map<Tag, ListedRow[]>> {
  const { lake, inspection, inventory, erasing, erased, remembered } = run;
  const remapped = tags.filter((tag) => hasOtherIds(tag, remembered, inspection.commit!));
  if (erasing.length === 0 || remapped.length === 0) return new Map();
  const ledger = await openLedger(lake, { commit: inspection.commit })
    .withManifests(inventory.hasManifest)
    .revised((segment) => (inventory.isDamaged(segment) ? undefined : segment));
  return listRowsOfUsers({ ...run, ledger, users: new ErasedUsers(erasing, erased.rules) }, remapped);
}

function listFilesByTable({ tables }: Schema, findFiles: (table: string) => TableFile[]): TagWork['tables'] {
  return tables
    .map((table) => ({ table, files: findFiles(table.name).filter(({ rows }) => rows > 0) }))
    .filter(({ files }) => files.length > 0);
}

/** Work that several tags have in common is done once. */
async function dispatchAll(run: Run, units: readonly TagWork[]): Promise<TableFile[][]> {
  const digests = units.map(digestOf);
  const distinct = new Map(digests.map((digest, index) => [digest, units[index]!]));
  const results: { files: TableFile[] }[] = [];
  for await (const batch of inBatches(run, distinct.values())) results.push(...(await dispatch(run, 'tag', batch)));
  const byDigest = new Map([...distinct.keys()].map((digest, index) => [digest, results[index]!.files]));
  return digests.map((digest) => byDigest.get(digest)!);
}

/**
 * Gives a function that swaps a new file for one with the same bytes, if a tag has that. A file that an Iceberg table has
 * too gets the table's path, so that it is not published twice.
 */
function sharingFiles(
  tags: readonly Tag[] | undefined,
  published: readonly TableFile[],
): (file: TableFile) => TableFile {
  const nameOf = ({ path, checksum }: TableFile): string => `${dirname(path)} ${checksum}`;
  const tagged = new Map(filesOfTags(tags).map((file) => [nameOf(file), file]));
  const paths = new Map(published.filter(({ iceberg }) => iceberg).map((file) => [nameOf(file), file.path]));
  return (file) => {
    const name = nameOf(file);
    if (!tagged.has(name)) tagged.set(name, { ...file, path: paths.get(name) ?? file.path });
    return tagged.get(name)!;
  };
}

export const stampOfRun = ({ staging, nowMs }: Run): Numbered => ({
  ...staging,
  createdAt: new Date(nowMs).toISOString(),
});
