// `erase` removes users from a lake, from a drain's files, or from both. In each place it first remembers their ids, so
// that whatever comes next finishes the work and keeps them out. The steps lie in the layers that must be able to
// finish them:
//
// - `ledger/erased-users.ts` keeps the ids, and says which records are a user's.
// - In a lake, the erasure is a commit. Compaction drops the stored rows, `mapper/anonymize.ts` keeps the plays of
//   those who are only anonymized, `controller/tags.ts` rewrites the tags, and `controller/scrub.ts` clears the rest.
// - For a drain, `drain/erase.ts` rewrites the files.
import { FileCache } from '../analytics/download.js';
import { type Counts, sumOf, without } from '../collections.js';
import { rememberedEntries } from '../config/remembered.js';
import { beginRun, finishPublishing, whileLocked } from '../controller/begin-run.js';
import type { RunOptions } from '../controller/context.js';
import { withoutChanging } from '../controller/dry-run.js';
import { hasOtherIds } from '../controller/remapped-users.js';
import { editLake } from '../controller/update-lake.js';
import type { DrainErasure } from '../drain/erase.js';
import { DataError, UsageError } from '../errors.js';
import { type Commit, daysOf } from '../ledger/commits/commit.js';
import { findTag, type Tag } from '../ledger/commits/tags.js';
import {
  type ErasedList,
  fieldMapIn,
  findAnonymized,
  hashesNewTo,
  listOfIds,
  readErasedLists,
  rememberErased,
} from '../ledger/erased-lists.js';
import { ErasedUsers, type EraseRequest, toUserIds, type UserId } from '../ledger/erased-users.js';
import { type LedgerSources, openLedger, readLedgerSources, settingsIn } from '../ledger/refusal.js';
import { hasOwnRecords } from '../ledger/spans.js';
import { measureFolders, sizeOfTable } from '../publish/formats.js';
import { hasUsers } from '../reducer/user-rows.js';
import type { Runner } from '../runner/runner.js';
import { parseS3 } from '../store/location.js';
import type { Store } from '../store/store.js';
import { songplays } from '../tables/songplays.js';
import { warn } from '../telemetry/report.js';
import { newRunReport } from '../telemetry/run-report.js';
import { countOf, nameSome } from '../text.js';
import {
  describeLake,
  type ErasurePlace,
  type GivenId,
  idTypeIn,
  listIdsToRemember,
  refuseWrongIds,
} from './user-ids.js';

export interface ErasureOptions extends Omit<RunOptions, 'runner' | 'report'> {
  /** Starts workers, which only the erasure of a lake needs. */
  withRunner: <T>(work: (runner: Runner) => Promise<T>) => Promise<T>;
}

/** It is not stored, and counts the users without naming them. */
export interface EraseReport {
  mode?: EraseRequest['mode'];
  anonymize?: boolean;
  users?: number;
  drain?: DrainErasure;
  lake?: LakeErasure;
  /** Where the users may still be. */
  outOfReach?: string[];
  /** Such as that an id was not found, and so may be mistyped. */
  warnings?: string[];
}

export interface LakeErasure {
  lake: string;
  /** Rows of the tables. Absent when the work is left to the next run. */
  removed?: Record<string, number>;
  /** Events that were stored, whether they were in a table, in none, or among the rejects. */
  storedEvents?: number;
  /** The plays that stay in the tables without their user. */
  anonymizedPlays?: number;
  /** For each tag that had the users: the plays that it lost. */
  tags?: Counts;
  /** The tags from before a change of the users' ids. */
  tagsWithOtherIds?: string[];
  commit?: number;
}

/** Fills in the report as it goes, so that a failure shows how far it got. */
export async function eraseUsers(
  options: ErasureOptions,
  { given, mode, anonymize }: Omit<EraseRequest, 'ids'> & { given: readonly GivenId[] },
  report: EraseReport,
): Promise<void> {
  const { settings } = options;
  report.mode = mode;
  report.anonymize = anonymize;
  const reporting = { ...options, report: newRunReport() };
  report.warnings = reporting.report.warnings;
  const hasDrain = settings.drain.raw !== '' || settings.drain.clean !== '';
  const lakeLocation = settings.lake || (hasDrain ? '' : settings.output);
  if (!hasDrain && !lakeLocation)
    throw new UsageError('There is nothing to erase from. Give --lake, or --raw and --clean.');
  if (hasDrain && anonymize)
    throw new UsageError(
      "--anonymize is for a lake, as a drain's files keep whole messages. Leave out --raw and --clean.",
    );
  const drain = hasDrain ? await import('../drain/erase.js') : undefined;
  const lake = lakeLocation ? await options.stores.open(lakeLocation) : undefined;

  const places: ErasurePlace[] = [];
  if (drain) {
    const idType = await drain.findDrainIdType(options);
    places.push({ location: settings.drain.raw, idType, mayHoldTextIds: () => Promise.resolve(true) });
  }
  if (lake) places.push(await describeLake(lake));
  for (const place of places) await refuseWrongIds(given, place, settings.idType);

  const request = { ids: given.map(({ text }) => text), mode, anonymize };
  report.users = Math.max(...places.map(({ idType }) => toUserIds(request.ids, idType).length));
  if (drain) report.drain = await drain.eraseFromDrain(options, request);
  if (lake) report.lake = await eraseOrPreview(reporting, lake, request);
  report.outOfReach = listOutOfReach(report);
  if (mode !== 'later') for (const doubt of listDoubts(report)) warn(reporting, doubt);

  const unreadable = report.drain?.found?.files.unreadable ?? [];
  if (!unreadable[0]) return;
  throw new DataError(
    `The users may remain in ${countOf(unreadable.length, 'file')} that could not be read. The first is ${unreadable[0].file}: ${unreadable[0].cause}. Restore or delete each, and erase again.`,
  );
}

function listDoubts({ users = 0, drain, lake }: EraseReport): string[] {
  const doubts: string[] = [];
  if (drain && !drain.found?.removed.raw) doubts.push(`None was found in ${drain.raw}`);
  if (lake) {
    const { storedEvents, anonymizedPlays, tags = {}, removed = {} } = lake;
    const isFound = [storedEvents, anonymizedPlays, Object.keys(tags).length, ...Object.values(removed)].some(Boolean);
    const others = users - (removed.users ?? users);
    if (!isFound) doubts.push(`None was found in ${lake.lake}`);
    else if (others > 0) doubts.push(`The table users had no row for ${countOf(others, 'id')}`);
  }
  return doubts.map((doubt) => `${doubt}: unless this is a repeat, check the ids.`);
}

function listOutOfReach({ mode, drain, lake }: EraseReport): string[] {
  const places: string[] = [];
  if (drain) {
    places.push('Kafka, or the files given as --from', 'any clean location that --rebuild has replaced');
    places.push('any lake that was built from raw: use erase --lake');
  }
  if (drain?.found) {
    const { unknownMessages, files } = drain.found;
    if (unknownMessages > 0)
      places.push(
        `${countOf(unknownMessages, 'message')} in raw whose user cannot be read, such as Avro or broken JSON`,
      );
    if (files.foreign > 0) places.push(`${countOf(files.foreign, 'file')} in raw and clean that no drain wrote`);
    for (const { file, cause } of files.unreadable) places.push(`${file}: ${cause}`);
  }
  if (lake?.tagsWithOtherIds?.length)
    places.push(
      `rows under an earlier id whose events are no longer stored, in the tags ${nameSome(lake.tagsWithOtherIds)}`,
    );
  if (lake) places.push('the input, which is never changed, and Kafka');
  if (lake && parseS3(lake.lake))
    places.push(`what query has cached on ${mode === 'now' ? 'other machines' : 'any machine'}`);
  if ([lake?.lake, drain?.raw, drain?.clean].some((location) => location && parseS3(location)))
    places.push('old versions of the files on S3, until a lifecycle rule expires them');
  return [...places, 'backups and copies', 'pod logs'];
}

async function eraseOrPreview(
  options: ErasureOptions & Pick<RunOptions, 'report'>,
  lake: Store,
  request: EraseRequest,
): Promise<LakeErasure> {
  const erase = (target: Store): Promise<LakeErasure> =>
    options.withRunner((runner) => eraseFromLake({ ...options, runner }, target, request));
  if (request.mode === 'dryRun') return { ...(await withoutChanging(options, lake, erase)), commit: undefined };
  try {
    return await erase(lake);
  } finally {
    // An erasure that fails is finished by the next run, which may be on another machine.
    if (request.mode === 'now' && parseS3(lake.location))
      await new FileCache(lake.location, options.settings.cache).trim([]);
  }
}

/** Remembers the ids and, unless the work is left for later, runs without input. It can be killed at any point, and repeated. */
export async function eraseFromLake(
  options: RunOptions,
  lake: Store,
  { ids: given, mode, anonymize }: EraseRequest,
): Promise<LakeErasure> {
  await readLedgerSources(lake); // Leaves nothing in a place that is not a lake.
  await lake.checkWritable();
  return whileLocked(options, lake, async (options) => {
    // The ids come first, so that the next run erases them even if this one finds fault with the lake.
    const sources = await readLedgerSources(lake);
    const ids = listIdsToRemember(given, idTypeIn(sources));
    const lists = anonymize ? listToAnonymize(ids, sources) : [await listToErase(lake, ids, sources)];
    const after = mapsUserId(sources) ? sources.commit?.number : undefined;
    for (const list of lists) if (list.marks.length > 0) await rememberErased(lake, { ...list, after });
    if (mode === 'later') return { lake: lake.location };

    const last = await finishPublishing(options);
    const storedBefore = await countAllEvents(lake).catch(() => 0);
    const next = await editLake(await beginRun(options, { last, cause: 'erase', erasingAgain: listOfIds(ids).marks }));
    if (next) await options.catalog.finish(next);
    const removed: Counts = {};
    for (const { name } of last?.schema.tables.filter(hasUsers) ?? [])
      removed[name] =
        sizeOfTable(measureFolders(last!.parts), name).rows - sizeOfTable(measureFolders(next!.parts), name).rows;
    return {
      lake: lake.location,
      removed,
      storedEvents: Math.max(0, storedBefore - (await countAllEvents(lake))),
      anonymizedPlays: anonymize ? countAnonymized(last, next) : undefined,
      tags: countLostPlays(last, next),
      tagsWithOtherIds: next?.tags?.filter((tag) => hasOtherIds(tag, next.settings, next)).map(({ name }) => name),
      commit: next?.number,
    };
  });
}

/** The plays of an excluded user are in no table, and must not enter one once nothing says whose they are. */
function listToAnonymize(ids: readonly UserId[], sources: LedgerSources): ErasedList[] {
  const excluded = new ErasedUsers().with(
    toUserIds(rememberedEntries(settingsIn(sources), 'excludeUsers'), idTypeIn(sources)),
  );
  return [
    { ...listOfIds(ids.filter((id) => excluded.has(id))), anonymized: 'excluded' },
    { ...listOfIds(ids.filter((id) => !excluded.has(id))), anonymized: 'shown' },
  ];
}

/** A user who has been anonymized stays so. Their stored plays cannot be found, so the input's must not go either. */
async function listToErase(lake: Store, ids: readonly UserId[], { commit }: LedgerSources): Promise<ErasedList> {
  // A list that is damaged must not keep these ids from being remembered.
  const anonymized = findAnonymized(await readErasedLists(lake).catch(() => []));
  return { marks: without(listOfIds(ids).marks, without(anonymized, hashesNewTo(commit, anonymized))) };
}

/** Under `--field userId=…`, erasing a user again can find records and old versions that the first erasure could not. */
const mapsUserId = (sources: LedgerSources): boolean =>
  fieldMapIn(settingsIn(sources)).some(({ field }) => field === 'userId');

function countLostPlays(last: Commit | undefined, next: Commit | undefined): Counts {
  const countPlays = ({ parts }: Tag): number => sizeOfTable(measureFolders(parts), songplays.name).rows;
  const changed = without(next?.tags ?? [], last?.tags ?? []);
  return Object.fromEntries(changed.map((tag) => [tag.name, countPlays(findTag(last!, tag.name)!) - countPlays(tag)]));
}

/** Each has become a guest's. An older format does not say how many those were. */
function countAnonymized(last: Commit | undefined, next: Commit | undefined): number | undefined {
  const countGuests = (commit: Commit | undefined): number =>
    sumOf([...daysOf(commit?.parts ?? []).values()], ({ guests }) => guests);
  return last?.isUpgraded ? undefined : countGuests(next) - countGuests(last);
}

/** The stored events of all users, rejects included. Those of a file that was read again count once. */
async function countAllEvents(lake: Store): Promise<number> {
  let count = 0;
  for await (const { segment, entry } of openLedger(lake, await readLedgerSources(lake)).entries(hasOwnRecords)) {
    const { events = 0, rejected = 0, hidden = 0, withoutTime = 0 } = entry.counts;
    if (segment.kind === 'logs') count += events + rejected + hidden + withoutTime;
  }
  return count;
}
