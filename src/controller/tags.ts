// Has workers copy a commit's tables for a new tag, and take erased users and omitted fields out of all tags.
import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { tablesAsWritten } from '../analytics/views.js';
import { isInRange, without } from '../collections.js';
import { asRemembered, type Remembered, rememberedEntries } from '../config/remembered.js';
import { digestOf } from '../identity.js';
import { type Commit, filesOf, type Numbered, type Part, type TableFile } from '../ledger/commits/commit.js';
import { filesOfTags, type Tag, type TagPart } from '../ledger/commits/tags.js';
import { listUserIdKeys } from '../ledger/erased-lists.js';
import { ErasedUsers } from '../ledger/erased-users.js';
import { openLedger } from '../ledger/refusal.js';
import { findUserRecords } from '../mapper/user-records.js';
import { filesInFormat } from '../publish/format.js';
import { readingFormatOf } from '../publish/formats.js';
import { icebergFormat } from '../publish/iceberg/format.js';
import { stampOf } from '../publish/versions.js';
import { hasUsers, listTellingValues } from '../reducer/tag-scrubber.js';
import type { KnownEvent, Scrub, Tagged, TagWork } from '../runner/tasks.js';
import { type Schema, withFieldIds } from '../tables/schema.js';
import { growsWithEvents, USER_ID_COLUMN } from '../tables/table.js';
import type { Run } from './context.js';
import { dispatch, inBatches } from './dispatch.js';
import type { Rows } from './rows/stored-rows.js';
import type { Built } from './tables/build-parts.js';

/** The settings that say where the columns of a tag came from. */
const TAG_SETTINGS = ['read.fields', 'read.playPages', 'idType'];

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
  const made = new Map(pending.map(({ digest }, index) => [digest, results[index]!.files.map(share)]));
  const parts = planned.map(({ part: { kind, range, matchedBy }, digest }): TagPart => {
    const files = copied.get(digest)?.files ?? made.get(digest)!;
    return { kind, range, matchedBy, files, source: digest, rowsIn: 0, spills: [] };
  });
  const settings = asRemembered(Object.fromEntries(TAG_SETTINGS.map((key) => [key, source.settings[key]])));
  return { name, commit: stampOf(source), written: stampOfRun(run), schema, settings, checks: source.checks, parts };
}

/** The tags of the next commit. They are the same list, unless one of them has something that must go. */
export async function scrubTags(run: Run, { keys }: Rows, { parts }: Built): Promise<Tag[] | undefined> {
  const { tags, erasing, isOmitting, remembered, inspection } = run;
  if (!tags?.length || (erasing.length === 0 && !isOmitting)) return tags;
  const listOmitted = (settings: Remembered = {}): string[] => rememberedEntries(settings, 'read.omitFields');
  const omitted = without(listOmitted(remembered), listOmitted(inspection.commit?.settings));
  const found = (keys.stored.pathUses ?? []).filter(({ isFound }) => isFound).map(({ path }) => path);
  const omittedAndFound = omitted.filter((field) => found.includes(field));
  const events = tags.some((tag) => mayHaveOtherIds(run, tag)) ? await findErasedEvents(run) : [];
  const scrubs = tags.map((tag): Scrub => {
    return {
      settings: tag.settings,
      omitted,
      omittedAndFound,
      events: mayHaveOtherIds(run, tag) ? events : [],
      otherIds: [],
    };
  });

  // The tables by time come first, as their rows show under which other ids a tag has the users.
  const share = sharingFiles(tags, filesOf(parts));
  const scrubbed = new Map<Part, TableFile[]>();
  for (const isTurnOfTime of [true, false]) {
    const planned = tags.flatMap(({ schema, parts: ofTag }, index) =>
      ofTag.flatMap((part) => {
        const tables = listFilesByTable(schema, (table) => filesInFormat(icebergFormat, [part], table));
        const scrub = scrubs[index]!;
        const mayChange = tables.some(
          ({ table }) => (isOmitting || hasUsers(table)) && growsWithEvents(table) === isTurnOfTime,
        );
        return mayChange
          ? { part, scrub, unit: { tables, scrub: { ...scrub, events: eventsIn(part, scrub, isTurnOfTime) } } }
          : [];
      }),
    );
    const results = await dispatchAll(
      run,
      planned.map(({ unit }) => unit),
    );
    for (const [index, { part, scrub }] of planned.entries()) {
      const { files, otherIds } = results[index]!;
      scrub.otherIds = [...new Set([...scrub.otherIds, ...otherIds])];
      if (digestOf(files) !== digestOf(part.files)) scrubbed.set(part, files.map(share));
    }
  }
  if (scrubbed.size === 0) return tags;
  return tags.map((tag) => {
    if (!tag.parts.some((part) => scrubbed.has(part))) return tag;
    const next = tag.parts.map((part) =>
      scrubbed.has(part) ? { ...part, files: scrubbed.get(part)!, source: undefined } : part,
    );
    return { ...tag, written: stampOfRun(run), parts: next };
  });
}

const eventsIn = ({ range }: Part, { events }: Scrub, isByTime: boolean): KnownEvent[] =>
  isByTime ? events.filter(({ values: [time] }) => isInRange(Number(time), range)) : [];

/** A tag from before a change of `--field userId` or `--id-type` may have a user as a guest, or under another id. */
function mayHaveOtherIds({ erasing, remembered }: Run, { settings }: Tag): boolean {
  const describeIds = (some: Remembered): unknown => [some.idType, listUserIdKeys(some)];
  return erasing.length > 0 && !isDeepStrictEqual(describeIds(settings), describeIds(remembered));
}

async function findErasedEvents(run: Run): Promise<KnownEvent[]> {
  const { lake, inspection, erasing, erased, inventory } = run;
  const users = new ErasedUsers(erasing, erased.rules);
  const ledger = await openLedger(lake, { commit: inspection.commit })
    .withManifests(inventory.hasManifest)
    .revised((segment) => (inventory.isDamaged(segment) ? undefined : segment));
  const events: KnownEvent[] = [];
  for await (const { cells, reason } of findUserRecords(run, ledger, users)) {
    const id = cells(USER_ID_COLUMN);
    if (!reason)
      events.push({ values: listTellingValues(cells), keepsPlay: id !== null && users.keepsPlaysOf(id, 'tagged') });
  }
  return events;
}

function listFilesByTable({ tables }: Schema, findFiles: (table: string) => TableFile[]): TagWork['tables'] {
  return tables
    .map((table) => ({ table, files: findFiles(table.name).filter(({ rows }) => rows > 0) }))
    .filter(({ files }) => files.length > 0);
}

/** Work that several tags have in common is done once. */
async function dispatchAll(run: Run, units: readonly TagWork[]): Promise<Tagged[]> {
  const digests = units.map(digestOf);
  const distinct = new Map(digests.map((digest, index) => [digest, units[index]!]));
  const results: Tagged[] = [];
  for await (const batch of inBatches(run, distinct.values())) results.push(...(await dispatch(run, 'tag', batch)));
  const byDigest = new Map([...distinct.keys()].map((digest, index) => [digest, results[index]!]));
  return digests.map((digest) => byDigest.get(digest)!);
}

/** Gives a file that tags already have in place of one with the same bytes, and the path that an Iceberg table has for it. */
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
