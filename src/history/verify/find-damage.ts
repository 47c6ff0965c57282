// Reads every file of a lake and checks it against its checksum. Each finding says how a repair mends it, if it can be
// mended by itself. The commits come first, as all else is found through them.
import pMap, { pMapIterable } from 'p-map';
import type { JobError } from '../../errors.js';
import { checksumOf, digestOf } from '../../identity.js';
import { type Commit, filesOf, type IndexRef, type ManifestFile } from '../../ledger/commits/commit.js';
import {
  isWholeCommit,
  LakeLog,
  type LogEntry,
  manifestsOfCommit,
  type StoredCommit,
} from '../../ledger/commits/log.js';
import { ERASURE_COUNT_KEY, FORMAT, keysOfManifest, parseOwn, tryReadOwn } from '../../ledger/commits/own-files.js';
import { filesOfTags, keysOfTagFile, lostTagFile } from '../../ledger/commits/tags.js';
import { countLostIds, ERASED, hashesIn, listErasedFiles, readErasedList } from '../../ledger/erased-lists.js';
import { ManifestFiles } from '../../ledger/manifests.js';
import {
  keysOfRefusal,
  newestRefusal,
  openLedger,
  readRefusal,
  type Refusal,
  spareRowFiles,
} from '../../ledger/refusal.js';
import { isWholeRejectList, listRejectLists, listReports } from '../../ledger/reports.js';
import { listForgetRequests, ROLLBACK_KEY } from '../../ledger/requests.js';
import { isWholeFile, SPILLS } from '../../ledger/row-files/sections.js';
import type { Segment } from '../../ledger/segment.js';
import { filesInFormat } from '../../publish/format.js';
import { FORMATS, formatsOf, oldestReadableIn } from '../../publish/formats.js';
import { formatsWithLostCommits, type Inspection, inspectLake } from '../../publish/inspect.js';
import { readLogEntry } from '../../publish/log.js';
import { fetchTableFile, type Snapshot } from '../../publish/snapshot.js';
import { getUnlessArchived, type Store } from '../../store/store.js';
import { schemaOf } from '../../tables/schema.js';
import { countOf } from '../../text.js';

/** One thing that is wrong with a lake. */
export interface DamagedFile {
  key: string;
  /** Completes "FILE …". */
  problem: string;
  /** Mends the file by itself. Without this, it takes a commit that does without the file. */
  mend?: () => Promise<void>;
  /** The lake needs a commit even after `mend`. */
  needsCommit?: boolean;
  /** What a repair cannot restore, as a sentence. */
  loss?: string;
  /** Nothing can mend it, so a repair ends with this once it has done the rest. */
  refusal?: JobError;
  /** The file may have been the only one with an erased user's id. */
  losesIds?: boolean;
}

/** Checks one file, with its copies. */
type FileCheck = () => Promise<DamagedFile[]>;

/** A row file or a table file is read whole. */
const FILES_AT_ONCE = 8;

const damaged = (key: string, more?: Partial<DamagedFile>): DamagedFile => ({
  key,
  problem: 'is damaged or missing',
  ...more,
});

/** For a file that the lake can do without. */
const removable = (lake: Store, key: string, more?: Partial<DamagedFile>): DamagedFile =>
  damaged(key, { mend: () => lake.remove([key]), ...more });

function checkThat(isWhole: () => Promise<unknown>, otherwise: DamagedFile): FileCheck {
  return async () => ((await isWhole()) ? [] : [otherwise]);
}

/** A copy that is whole mends the others. */
async function checkCopies(
  lake: Store,
  keys: readonly string[],
  isWhole: (bytes: Buffer) => boolean,
  ifAllAreLost: (key: string) => DamagedFile = damaged,
): Promise<DamagedFile[]> {
  const copies = await Promise.all(keys.map((key) => getUnlessArchived(lake, key)));
  const whole = copies.find((bytes) => bytes && isWhole(bytes));
  if (!whole) return keys.map((key) => ifAllAreLost(key));
  return keys
    .filter((_, index) => !copies[index]?.equals(whole))
    .map((key) => damaged(key, { mend: () => lake.put(key, whole) }));
}

const checkManifest = (lake: Store, manifest: ManifestFile): Promise<DamagedFile[]> =>
  checkCopies(lake, keysOfManifest(manifest), (bytes) => checksumOf(bytes) === manifest.checksum);

const hasNoWholeCopy = (copies: readonly DamagedFile[]): boolean => copies.some(({ mend }) => !mend);

type CommitHead = { createdAt: string; isWhole: boolean; manifests: ManifestFile[]; tagList?: ManifestFile };

/** Checks the commits, their manifests of parts, and the note of what is published. */
export async function checkCommits(lake: Store): Promise<DamagedFile[]> {
  const log = new LakeLog(lake);
  const listed = await log.list();
  const note = await tryReadOwn<{ number: number; spare?: StoredCommit }>(lake, log.noteKey);
  const spare = note?.spare;
  const numbers = Array.from({ length: Math.max(listed.at(-1) ?? 0, spare?.number ?? 0) }, (_, index) => index + 1);
  const heads = await pMap(numbers, (number) => readHead(log, number), { concurrency: lake.concurrency });
  const newest = Math.max(heads.findLastIndex((head) => head?.isWhole) + 1, spare?.number ?? 0);

  const damage: DamagedFile[] = [];
  const needsNote = numbers.length > 1 || (await lake.stat(log.noteKey)) !== undefined;
  if (note ? note.number > newest : needsNote) damage.push(removable(lake, log.noteKey));
  const byManifest = new Map<string, DamagedFile[]>();
  for (const number of numbers) {
    const key = log.keyOf(number);
    const head = heads[number - 1];
    if (number > newest)
      damage.push(removable(lake, key, { loss: `Commit ${number} is lost, so its rows are taken from the tables.` }));
    else if (!head && number === spare?.number) damage.push(damaged(key, { mend: () => log.replace(spare) }));
    else if (!head) damage.push(lostCommit(log, number, (heads.slice(number).find(Boolean) ?? spare)!.createdAt));

    for (const manifest of head?.manifests ?? [])
      if (!byManifest.has(manifest.key)) byManifest.set(manifest.key, await checkManifest(lake, manifest));
    for (const manifest of head?.manifests.filter(({ key }) => hasNoWholeCopy(byManifest.get(key)!)) ?? []) {
      const ofTags = { mend: () => dropTags(log, number), loss: 'The list of tags is lost, and the tags with it.' };
      const ofParts = { mend: () => dropParts(log, number, number === newest) };
      damage.push(damaged(manifest.key, manifest === head!.tagList ? ofTags : ofParts));
    }
  }
  return [...damage, ...[...byManifest.values()].flat().filter(({ mend }) => mend)];
}

/** As much of a commit as these checks need, since a lake has many. */
async function readHead(log: LakeLog, number: number): Promise<CommitHead | undefined> {
  const stored = await tryReadOwn<StoredCommit>(log.store, log.keyOf(number));
  if (!stored) return undefined;
  return {
    createdAt: stored.createdAt,
    isWhole: isWholeCommit(stored),
    manifests: manifestsOfCommit(stored),
    tagList: stored.tagList,
  };
}

/** Its number must stay taken, and whoever reads the log must take every table for changed. */
function lostCommit(log: LakeLog, number: number, createdAt: string): DamagedFile {
  const changes = { days: [], partitions: schemaOf({ events: true }).tables.map(({ name }) => name) };
  const entry: LogEntry = { format: FORMAT, number, runId: '', createdAt, cause: 'lost', changes };
  const loss = `The record of commit ${number} is lost, so neither --at nor rollback can go to it. No row depends on it.`;
  return damaged(log.keyOf(number), { mend: () => log.replace(entry), loss });
}

/** The newest commit keeps its ledger, from which the tables are then built again. */
async function dropParts(log: LakeLog, number: number, isNewest: boolean): Promise<void> {
  const stored = (await log.readStored(number))!;
  await log.replace(isNewest ? { ...stored, partList: { manifests: [], items: [] } } : await readLogEntry(log, number));
}

async function dropTags(log: LakeLog, number: number): Promise<void> {
  await log.replace({ ...(await log.readStored(number))!, tagList: undefined });
}

/** Checks all files but the commits. `files` is how many were read, beside the formats' metadata. */
export async function checkLakeFiles(
  lake: Store,
  snapshot: Snapshot | undefined,
  signal: AbortSignal,
): Promise<{ files: number; damage: DamagedFile[]; inspection: Inspection }> {
  const commit = snapshot?.commit;
  const inspection = await inspectEverything(lake, commit);
  const damage: DamagedFile[] = [];
  const problem = 'is of a commit that the lake has lost, as happens when an older backup is restored';
  for (const { ofLostCommit: key } of inspection.found.values()) if (key) damage.push({ key, problem });

  let files = 0;
  const concurrency = Math.min(lake.concurrency, FILES_AT_ONCE);
  const ofTables = snapshot ? checksOfTables(snapshot) : [];
  for (const checks of [
    checksOfLooseFiles(lake),
    checksOfStoredRows(lake, commit),
    checksOfTags(lake, commit),
    ofTables,
  ]) {
    for await (const found of pMapIterable(checks, (check: FileCheck) => check(), { concurrency })) {
      signal.throwIfAborted();
      files++;
      damage.push(...found);
    }
  }

  if (commit) damage.push(...(await checkErasedIds(lake, commit)));
  for (const format of snapshot?.isPublished ? formatsOf(commit) : []) {
    const keys = formatsWithLostCommits(inspection).includes(format) ? [] : await format.findDamage(lake, commit!);
    damage.push(...keys.map((key) => removable(lake, key, { needsCommit: true })));
  }
  return { files, damage, inspection };
}

/** Looks for the job's files in every format. What else lies in the folders of an unused one is somebody else's. */
export async function inspectEverything(lake: Store, commit: Commit | undefined): Promise<Inspection> {
  const schema = schemaOf({ events: true });
  const unrecorded = formatsWithLostCommits(await inspectLake(lake, commit, schema, FORMATS));
  if (commit && unrecorded.length === 0) return inspectLake(lake, commit, commit.schema, formatsOf(commit));
  return inspectLake(lake, commit, schema, [...formatsOf(commit), ...unrecorded]);
}

/** The files that no commit names. */
async function* checksOfLooseFiles(lake: Store): AsyncIterable<FileCheck> {
  const checkJson = (key: string, loss?: string): FileCheck =>
    checkThat(() => tryReadOwn(lake, key), removable(lake, key, { loss }));
  const ifThere = async (key: string): Promise<string[]> => ((await lake.stat(key)) ? [key] : []);
  for await (const { key } of lake.list(SPILLS)) if (/-\d+\.json$/.test(key)) yield checkJson(key);
  for (const key of [...(await listReports(lake, 'run')), ...(await ifThere(ERASURE_COUNT_KEY))]) yield checkJson(key);
  for (const key of [...(await listForgetRequests(lake)), ...(await ifThere(ROLLBACK_KEY))])
    yield checkJson(key, 'A request of forget or rollback --later is lost. Give it again, if it is still wanted.');
  for (const { key } of await listRejectLists(lake))
    yield checkThat(async () => isWholeRejectList(key, (await lake.get(key)) ?? Buffer.alloc(0)), removable(lake, key));
  for (const key of await listErasedFiles(lake))
    yield checkThat(() => readErasedList(lake, key), removable(lake, key, { needsCommit: true, losesIds: true }));
}

async function checkErasedIds(lake: Store, commit: Commit): Promise<DamagedFile[]> {
  const lists = await pMap(await listErasedFiles(lake), (key) => readErasedList(lake, key), {
    concurrency: lake.concurrency,
  });
  const hashes = hashesIn(lists.filter((list) => list !== undefined));
  const lost = countLostIds(commit, hashes);
  // Once a repair has noted the loss, it is for the operator to give the ids again.
  if (lost <= 0 || (commit.cause === 'repair' && commit.erasures.digest === digestOf(hashes))) return [];
  const ids = `ids of ${countOf(lost, 'erased user')}`;
  const loss = `The ${ids} are lost. Runs refuse until erase --later has given them again.`;
  return [{ key: ERASED, problem: `has lost the ${ids}`, loss }];
}

/** The manifests, row files and spills of a commit, and what refused runs have left since. */
async function* checksOfStoredRows(lake: Store, commit: Commit | undefined): AsyncIterable<FileCheck> {
  function checkSections(index: IndexRef, spare?: IndexRef): FileCheck {
    return () => checkCopies(lake, spare ? [index.key, spare.key] : [index.key], (bytes) => isWholeFile(bytes, index));
  }
  function checksOfSegment(segment: Segment): FileCheck[] {
    const spares = segment.hasOlderLayout ? [] : spareRowFiles(segment);
    return segment.rowFiles.map((index, place) => checkSections(index, spares[place]));
  }

  let refusal: Refusal | undefined;
  const number = await newestRefusal(lake, commit);
  if (number > 0) {
    const keys = keysOfRefusal(commit, number);
    const loss =
      'The list of the files that a refused run had read is lost. The next run reads those that are still in the input.';
    const isWhole = (bytes: Buffer): boolean => parseOwn(lake, keys[0]!, bytes) !== undefined;
    const copies = await checkCopies(lake, keys, isWhole, (key) => removable(lake, key, { loss }));
    yield () => Promise.resolve(copies);
    if (copies.length < keys.length) refusal = await readRefusal(lake, commit, keys);
  }
  const { manifests, unsaved } = openLedger(lake, { commit, refusal });
  yield* unsaved.flatMap(checksOfSegment);
  for (const manifest of manifests) {
    const copies = await checkManifest(lake, manifest);
    yield () => Promise.resolve(copies);
    if (!hasNoWholeCopy(copies)) yield* (await new ManifestFiles(lake).readSegments(manifest)).flatMap(checksOfSegment);
  }
  for (const { spills } of commit?.parts ?? []) for (const index of spills) yield checkSections(index);
}

function checksOfTags(lake: Store, commit: Commit | undefined): FileCheck[] {
  return filesOfTags(commit?.tags).map((file) => () => {
    const ifAllAreLost = (key: string): DamagedFile => {
      const tags = commit!.tags!.filter((tag) => filesOfTags([tag]).some(({ storedAt }) => storedAt === file.storedAt));
      const problem = `is damaged or missing, and belongs to the tags ${tags.map(({ name }) => name).join(', ')}`;
      return { key, problem, needsCommit: false, refusal: lostTagFile(lake, file) };
    };
    return checkCopies(lake, keysOfTagFile(file), (bytes) => checksumOf(bytes) === file.checksum, ifAllAreLost);
  });
}

/** A file that only earlier versions have may have expired, so one of those that is missing is no damage. */
async function* checksOfTables(snapshot: Snapshot): AsyncIterable<FileCheck> {
  const { lake, commit: newest } = snapshot;
  for (const file of filesOf(newest.parts))
    yield checkThat(
      async () => checksumOf((await fetchTableFile(snapshot, file)) ?? '') === file.checksum,
      damaged(file.path),
    );

  const seen = new Set(filesOf(newest.parts).map(({ path }) => path));
  for (const format of formatsOf(newest)) {
    const oldest = oldestReadableIn(format, newest);
    for (let number = newest.number - 1; number >= oldest; number--) {
      const commit = await new LakeLog(lake).readIfWhole(number).catch(() => undefined);
      const files = commit?.schema.tables.flatMap(({ name }) => filesInFormat(format, commit.parts, name)) ?? [];
      const loss = `A file of the ${format.title} version of commit ${number} is lost, so that version cannot be read any more.`;
      for (const { path, checksum } of files.filter(({ path }) => !seen.has(path))) {
        seen.add(path);
        const isWholeOrGone = async (): Promise<boolean> => {
          const bytes = await getUnlessArchived(lake, path);
          return !bytes || checksumOf(bytes) === checksum;
        };
        yield checkThat(isWholeOrGone, removable(lake, path, { loss }));
      }
    }
  }
}
