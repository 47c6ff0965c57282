// `erase` removes users from a lake, from a drain's files, or from both. In each place it first remembers their ids, so
// that whatever comes next finishes the work and keeps them out. The steps lie in the layers that must be able to
// finish them:
//
// - `ledger/erased-users.ts` keeps the ids, and says which records are a user's.
// - In a lake, the erasure is a commit. Compaction drops the stored rows, and `controller/scrub.ts` clears the rest.
// - For a drain, `drain/erase.ts` rewrites the files.
import { FileCache } from '../analytics/download.js';
import type { Counts } from '../collections.js';
import { isNumberId } from '../config/lake-settings.js';
import { rememberedEntries, rememberedValue } from '../config/remembered.js';
import { beginRun, findUnerased, finishPublishing, whileLocked } from '../controller/begin-run.js';
import type { RunOptions } from '../controller/context.js';
import { editLake } from '../controller/update-lake.js';
import type { DrainErasure } from '../drain/erase.js';
import { DataError, UsageError } from '../errors.js';
import type { FieldMap } from '../input/fields/row-reader.js';
import { toInt64 } from '../input/fields/values.js';
import { keysOfField, parseFieldMap } from '../input/records/typed-reader.js';
import { looksLikeTextId } from '../input/reject.js';
import type { Commit } from '../ledger/commits/commit.js';
import {
  ErasedUsers,
  type EraseRequest,
  readErasedLists,
  rememberErased,
  toUserIds,
  type UserId,
} from '../ledger/erased-users.js';
import { type LedgerSources, openLedger, readLedgerSources, readRefusal, settingsIn } from '../ledger/refusal.js';
import { RowFilter } from '../ledger/row-files/row-filter.js';
import { SectionFinder } from '../ledger/row-files/section-finder.js';
import { adviseRepair, readSections } from '../ledger/row-files/sections.js';
import { FILE_COLUMN, wholeRecordStreams } from '../ledger/row-files/streams.js';
import { isActive } from '../ledger/spans.js';
import { filesToRead, measureFolders, sizeOfTable } from '../publish/formats.js';
import { readTableRows } from '../publish/parquet/read.js';
import { readTableFile, type Snapshot, withSnapshot } from '../publish/snapshot.js';
import type { Runner } from '../runner/runner.js';
import { parseS3 } from '../store/location.js';
import type { Store } from '../store/store.js';
import { schemaOf } from '../tables/schema.js';
import { type IdType, storedNameOf, type Table, USER_ID_COLUMN } from '../tables/table.js';
import { newRunReport } from '../telemetry/run-report.js';
import { countOf } from '../text.js';

export interface EraseOptions extends Omit<RunOptions, 'runner' | 'report'> {
  /** Starts workers, which only the erasure of a lake needs. */
  withRunner: <T>(work: (runner: Runner) => Promise<T>) => Promise<T>;
}

export interface GivenId {
  text: string;
  /** The flag or the line that it came from, as a message names it. */
  origin: string;
}

/** A lake, or a drain's raw location. */
interface ErasurePlace {
  location: string;
  idType: IdType;
  /** Whether it may have stored text ids, though its own are numbers. */
  mayHoldTextIds: () => Promise<boolean>;
}

/** It is not stored, and counts the users without naming them. */
export interface EraseReport {
  mode?: EraseRequest['mode'];
  users?: number;
  drain?: DrainErasure;
  lake?: LakeErasure;
  /** Where the users may still be. */
  outOfReach?: string[];
}

export interface LakeErasure {
  lake: string;
  /** Rows of the tables. Absent when the work is left to the next run. */
  removed?: Record<string, number>;
  /** Events that were stored, whether they were in a table, in none, or among the rejects. */
  storedEvents?: number;
  commit?: number;
}

/** Fills in the report as it goes, so that a failure shows how far it got. */
export async function eraseUsers(
  options: EraseOptions,
  { given, mode }: { given: readonly GivenId[]; mode: EraseRequest['mode'] },
  report: EraseReport,
): Promise<void> {
  const { settings } = options;
  report.mode = mode;
  const hasDrain = settings.drain.raw !== '' || settings.drain.clean !== '';
  const lakeLocation = settings.lake || (hasDrain ? '' : settings.output);
  if (!hasDrain && !lakeLocation)
    throw new UsageError('There is nothing to erase from. Give --lake, or --raw and --clean.');
  const drain = hasDrain ? await import('../drain/erase.js') : undefined;
  const lake = lakeLocation ? await options.stores.open(lakeLocation) : undefined;

  const places: ErasurePlace[] = [];
  if (drain) {
    const idType = await drain.findDrainIdType(options);
    places.push({ location: settings.drain.raw, idType, mayHoldTextIds: () => Promise.resolve(true) });
  }
  if (lake) places.push(await describeLake(lake));
  for (const place of places) await refuseWrongIds(given, place, settings.idType);

  const request = { ids: given.map(({ text }) => text), mode };
  report.users = Math.max(...places.map(({ idType }) => toUserIds(request.ids, idType).length));
  if (drain) report.drain = await drain.eraseFromDrain(options, request);
  if (lake) report.lake = await eraseOrPreview(options, lake, request);
  report.outOfReach = listOutOfReach(report);

  const unreadable = report.drain?.found?.files.unreadable ?? [];
  if (!unreadable[0]) return;
  throw new DataError(
    `The users may remain in ${countOf(unreadable.length, 'file')} that could not be read. The first is ${unreadable[0].file}: ${unreadable[0].cause}. Restore or delete each, and erase again.`,
  );
}

async function describeLake(lake: Store): Promise<ErasurePlace> {
  await lake.checkReadable();
  const sources = await readLedgerSources(lake);
  async function mayHoldTextIds(): Promise<boolean> {
    const withTextIds = openLedger(lake, sources).findEntries((entry) => Boolean(entry.counts.textIds));
    return (await withTextIds.catch(adviseRepair(lake))).length > 0;
  }
  return { location: lake.location, idType: idTypeIn(sources), mayHoldTextIds };
}

const idTypeIn = (sources: LedgerSources): IdType => rememberedValue(settingsIn(sources), 'idType');

/** A single wrong id refuses them all, as erasing cannot be undone. @param givenType That of `--id-type`. */
async function refuseWrongIds(given: readonly GivenId[], place: ErasurePlace, givenType: IdType): Promise<void> {
  if (place.idType === 'string') return;
  const texts = given.filter(({ text }) => !isNumberId(text.trim()));
  if (texts.length === 0) return;
  const refuse = ({ origin }: GivenId, advice: string): never => {
    throw new UsageError(
      `${origin} is not a user id of ${place.location}, whose ids are numbers. Give a 64-bit whole number in digits. ${advice} Nothing was erased.`,
    );
  };
  // A spreadsheet's 1.23457E+15 is somebody else's id, and such a place has stored no text that reads as a number.
  const number = texts.find(({ text }) => toInt64(text) !== undefined);
  if (number) refuse(number, 'It reads as a number there, so --id-type string does not make it a text id.');
  if (givenType === 'string') return;
  const unclear = texts.find(({ text }) => !isClearlyTextId(text));
  if (unclear || !(await place.mayHoldTextIds())) refuse(unclear ?? texts[0]!, 'For a text id, add --id-type string.');
}

/** It is one word with digits and letters, or a UUID. So it is no header, no list, and no number from a spreadsheet. */
function isClearlyTextId(text: string): boolean {
  const isWord = looksLikeTextId(text) && !/[\s,;"]/.test(text) && Number.isNaN(Number(text));
  return isWord && /\p{L}|^\d{8}(-\d{4}){3}-\d{12}$/u.test(text);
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
  if (lake) places.push('the input, which is never changed, and Kafka');
  if (lake && parseS3(lake.lake))
    places.push(`what query has cached on ${mode === 'now' ? 'other machines' : 'any machine'}`);
  if ([lake?.lake, drain?.raw, drain?.clean].some((location) => location && parseS3(location)))
    places.push('old versions of the files on S3, until a lifecycle rule expires them');
  return [...places, 'backups and copies', 'pod logs'];
}

async function eraseOrPreview(options: EraseOptions, lake: Store, request: EraseRequest): Promise<LakeErasure> {
  if (request.mode === 'dryRun') return previewErasure(lake, request.ids);
  try {
    return await options.withRunner((runner) =>
      eraseFromLake({ ...options, runner, report: newRunReport() }, lake, request),
    );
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
  { ids: given, mode }: EraseRequest,
): Promise<LakeErasure> {
  await readLedgerSources(lake); // Leaves nothing in a place that is not a lake.
  await lake.checkWritable();
  return whileLocked(options, lake, async (options) => {
    // The ids come first, so that the next run erases them even if this one finds fault with the lake.
    const sources = await readLedgerSources(lake);
    const { commit } = sources;
    const ids = listIdsToRemember(given, idTypeIn(sources));
    await rememberErased(lake, ids, commit && mapsUserId(sources) ? commit.number : undefined);
    if (mode === 'later') return { lake: lake.location };

    const last = await finishPublishing(options);
    const storedBefore = await countAllEvents(lake).catch(() => 0);
    const erasingAgain = new ErasedUsers().with(ids).hashes;
    const next = await editLake(await beginRun(options, { last, cause: 'erase', erasingAgain }));
    if (next) await options.catalog.finish(next);
    const removed: Counts = {};
    for (const { name } of tablesWithUsers(last))
      removed[name] =
        sizeOfTable(measureFolders(last!.parts), name).rows - sizeOfTable(measureFolders(next!.parts), name).rows;
    const storedEvents = Math.max(0, storedBefore - (await countAllEvents(lake)));
    return { lake: lake.location, removed, storedEvents, commit: next?.number };
  });
}

/** A number that is given as `007` is remembered as that text too. After a conversion, 7 may stand for only `7`. */
function listIdsToRemember(given: readonly UserId[], idType: IdType): UserId[] {
  const ids = toUserIds(given, idType);
  const plain = new Set(ids.map(String));
  return [...ids, ...given.map(String).filter((text) => !plain.has(text) && !plain.has(text.trim()))];
}

const fieldMapOf = (sources: LedgerSources): FieldMap =>
  parseFieldMap(schemaOf(), rememberedEntries(settingsIn(sources), 'read.fields'));

/** Under `--field userId=…`, erasing a user again can find records and old versions that the first erasure could not. */
const mapsUserId = (sources: LedgerSources): boolean => fieldMapOf(sources).some(({ field }) => field === 'userId');

const tablesWithUsers = (commit: Commit | undefined): Table[] =>
  (commit?.schema.tables ?? []).filter(({ columns }) => columns.map(storedNameOf).includes(USER_ID_COLUMN));

/** The stored events of all users, rejects included. */
async function countAllEvents(lake: Store): Promise<number> {
  let count = 0;
  for await (const { segment, entry } of openLedger(lake, await readLedgerSources(lake)).entries(isActive)) {
    const { events = 0, rejected = 0, hidden = 0, withoutTime = 0 } = entry.counts;
    if (segment.kind === 'logs') count += events + rejected + hidden + withoutTime;
  }
  return count;
}

/** Says what would go, and writes nothing. */
export async function previewErasure(lake: Store, given: readonly UserId[]): Promise<LakeErasure> {
  const { commit, refusal } = await readLedgerSources(lake);
  const idType = idTypeIn({ commit, refusal });
  const erased = new ErasedUsers(findUnerased(await readErasedLists(lake), commit), {
    userIdKeys: [...keysOfField(fieldMapOf({ commit, refusal }), 'userId'), ...(commit?.erasures.userIdKeys ?? [])],
    isExact: idType === 'string' && commit?.erasures.hadPlainIds,
  }).with(listIdsToRemember(given, idType));
  if (!commit)
    return { lake: lake.location, removed: {}, storedEvents: await countStoredEvents(lake, { refusal }, erased) };
  return withSnapshot(lake, undefined, async (snapshot) => {
    const removed: Counts = {};
    for (const table of tablesWithUsers(snapshot.commit))
      removed[table.name] = await countErased(snapshot, table, erased);
    const sources = { commit: snapshot.commit, refusal: await readRefusal(lake, snapshot.commit) };
    return { lake: lake.location, removed, storedEvents: await countStoredEvents(lake, sources, erased) };
  });
}

async function countStoredEvents(lake: Store, sources: LedgerSources, erased: ErasedUsers): Promise<number> {
  const streams = wholeRecordStreams(schemaOf(), 'logs');
  const finder = new SectionFinder(lake, 0);
  const filter = new RowFilter({ erasing: erased.hashes, erasedBy: erased.rules, storesFromMs: 0 }, 'logs');
  let count = 0;
  for await (const segment of openLedger(lake, sources).filter(({ kind }) => kind === 'logs')) {
    for await (const { section, batch } of readSections(lake, await finder.ofEntries([segment], streams, isActive))) {
      const masked = new Set(section.masked);
      const files = batch.numbers(FILE_COLUMN.name);
      const { fates } = filter.judge(section.stream, batch);
      count += fates.filter((fate, row) => fate === 'erased' && !masked.has(files[row]!)).length;
    }
  }
  return count;
}

async function countErased(snapshot: Snapshot, table: Table, erased: ErasedUsers): Promise<number> {
  let count = 0;
  for (const file of filesToRead(snapshot.commit, table.name)) {
    for await (const rows of readTableRows(table, file.path, await readTableFile(snapshot, file), [USER_ID_COLUMN])) {
      count += rows.filter((row) => erased.has(row[USER_ID_COLUMN])).length;
    }
  }
  return count;
}
