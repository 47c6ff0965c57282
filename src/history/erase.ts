// `erase` removes users from a lake, from a drain's files, or from both. In each place it first remembers their ids, so
// that whatever comes next finishes the work and keeps them out. The steps lie in the layers that must be able to
// finish them:
//
// - `ledger/erased-users.ts` keeps the ids, and says which records are a user's.
// - In a lake, the erasure is a commit. Compaction drops the stored rows, and `controller/scrub.ts` clears the rest.
// - For a drain, `drain/erase.ts` rewrites the files.
import { FileCache } from '../analytics/download.js';
import type { Counts } from '../collections.js';
import { rememberedEntries } from '../config/remembered.js';
import { beginRun, finishPublishing, whileLocked } from '../controller/begin-run.js';
import type { RunOptions } from '../controller/context.js';
import { editLake } from '../controller/update-lake.js';
import type { DrainErasure } from '../drain/erase.js';
import { DataError, UsageError } from '../errors.js';
import { parseFieldMap } from '../input/records/typed-reader.js';
import type { Commit } from '../ledger/commits/commit.js';
import { ErasedUsers, type EraseRequest, readErased, rememberErased, type UserId } from '../ledger/erased-users.js';
import { type LedgerSources, openLedger, readLedgerSources, readRefusal } from '../ledger/refusal.js';
import { visitRows } from '../ledger/row-files/read-rows.js';
import { SectionFinder } from '../ledger/row-files/section-finder.js';
import { otherStream, rowStream } from '../ledger/row-files/streams.js';
import { isActive } from '../ledger/spans.js';
import { filesToRead, measureFolders, sizeOfTable } from '../publish/formats.js';
import { readTableRows } from '../publish/parquet/read.js';
import { readTableFile, type Snapshot, withSnapshot } from '../publish/snapshot.js';
import type { Runner } from '../runner/runner.js';
import { parseS3 } from '../store/location.js';
import type { Store } from '../store/store.js';
import { schemaOf } from '../tables/schema.js';
import { storedNameOf, type Table, USER_ID_COLUMN } from '../tables/table.js';
import { newRunReport } from '../telemetry/run-report.js';
import { countOf } from '../text.js';

export interface EraseOptions extends Omit<RunOptions, 'runner' | 'report'> {
  /** Starts workers, which only the erasure of a lake needs. */
  withRunner: <T>(work: (runner: Runner) => Promise<T>) => Promise<T>;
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
  /** Events that were stored, whether or not a table showed them. */
  storedEvents?: number;
  commit?: number;
}

/** Fills in the report as it goes, so that a failure shows how far it got. */
export async function eraseUsers(options: EraseOptions, request: EraseRequest, report: EraseReport): Promise<void> {
  const { settings } = options;
  report.mode = request.mode;
  report.users = request.ids.length;
  const hasDrain = settings.drain.raw !== '' || settings.drain.clean !== '';
  const lakeLocation = settings.lake || (hasDrain ? '' : settings.output);
  if (!hasDrain && !lakeLocation)
    throw new UsageError('There is nothing to erase from. Give --lake, or --raw and --clean.');
  if (hasDrain) {
    const { eraseFromDrain } = await import('../drain/erase.js');
    report.drain = await eraseFromDrain(options, request);
  }
  if (lakeLocation) report.lake = await eraseOrPreview(options, await options.stores.open(lakeLocation), request);
  report.outOfReach = listOutOfReach(report);

  const unreadable = report.drain?.found?.files.unreadable ?? [];
  if (!unreadable[0]) return;
  throw new DataError(
    `The users may remain in ${countOf(unreadable.length, 'file')} that could not be read. The first is ${unreadable[0].file}: ${unreadable[0].cause}. Restore or delete each, and erase again.`,
  );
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
  await lake.checkReadable();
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
  { ids, mode }: EraseRequest,
): Promise<LakeErasure> {
  await readLedgerSources(lake); // Leaves nothing in a place that is not a lake.
  await lake.checkWritable();
  return whileLocked(options, lake, async (options) => {
    // The ids come first, so that the next run erases them even if this one finds fault with the lake.
    const { commit } = await readLedgerSources(lake);
    await rememberErased(lake, ids, commit && mapsUserId(commit) ? commit.number : undefined);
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

/** Under `--field userId=…`, erasing a user again can find records and old versions that the first erasure could not. */
function mapsUserId({ schema, settings }: Commit): boolean {
  return parseFieldMap(schema, rememberedEntries(settings, 'read.fields')).some(({ field }) => field === 'userId');
}

const tablesWithUsers = (commit: Commit | undefined): Table[] =>
  (commit?.schema.tables ?? []).filter(({ columns }) => columns.map(storedNameOf).includes(USER_ID_COLUMN));

/** The stored events of all users, whether or not a table shows them. */
async function countAllEvents(lake: Store): Promise<number> {
  let count = 0;
  for await (const { entry } of openLedger(lake, await readLedgerSources(lake)).entries(isActive))
    count += entry.counts.events ?? 0;
  return count;
}

/** Says what would go, and writes nothing. */
export async function previewErasure(lake: Store, ids: readonly UserId[]): Promise<LakeErasure> {
  const erased = (await readErased(lake)).with(ids);
  const { commit, refusal } = await readLedgerSources(lake);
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
  const streams = [rowStream(schemaOf(), 'logs'), otherStream(schemaOf(), 'logs')];
  const finder = new SectionFinder(lake, 0);
  let count = 0;
  for await (const segment of openLedger(lake, sources).filter(({ kind }) => kind === 'logs')) {
    await visitRows(lake, await finder.ofEntries([segment], streams, isActive), (row) => {
      if (erased.has(row(USER_ID_COLUMN))) count++;
    });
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
