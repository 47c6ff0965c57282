// Erases users from a drain's raw files, clean files and rejects. Every file is read, and one that holds a user is
// written again under its own name. Each batch of files is a commit, so the work can be killed at any point, and the
// next erasure or drain carries it on.
import { basename } from 'node:path/posix';
import { pipeline, Readable } from 'node:stream';
import { parse } from 'csv-parse';
import pMap from 'p-map';
import { UsageError } from '../errors.js';
import { digestOf } from '../identity.js';
import { RAW_COLUMNS, readRawCsv } from '../input/files/raw-csv.js';
import { asUnreadable, UnreadableError } from '../input/reject.js';
import { ownKey, tryReadOwn } from '../ledger/commits/own-files.js';
import { listOfIds, readErased, rememberErased } from '../ledger/erased-lists.js';
import { type ErasedUsers, type EraseRequest, toUserIds, type UserId } from '../ledger/erased-users.js';
import {
  ArchivedError,
  byKey,
  listAll,
  locate,
  OWN_FOLDER,
  readWhole,
  type Store,
  type StoredObject,
} from '../store/store.js';
import { type IdType, USER_ID_COLUMN } from '../tables/table.js';
import { type DrainReport, newDrainReport, warn } from '../telemetry/report.js';
import { countOf } from '../text.js';
import { type Committer, readIdType, withCommitter } from './committer.js';
import type { LockedDrain } from './consumer.js';
import { WITHHELD } from './csv/clean.js';
import { CsvFile } from './csv/csv-file.js';
import { fromIdCell, NO_VALUE } from './csv/ids.js';
import { writeRawRow } from './csv/writer.js';
import {
  type DrainContext,
  isDrainFile,
  isRejectsFile,
  openOutputs,
  type Output,
  type Outputs,
  OUTPUTS,
  readMarkers,
} from './outputs.js';

export interface DrainErasure {
  raw: string;
  clean: string;
  /** Absent when the files are left to the next drain. */
  found?: Found;
}

/** What a search of the files came to. */
interface Found {
  /** Messages of raw, rows of clean, and lines of the rejects. */
  removed: Record<Output | 'rejects', number>;
  files: { read: number; rewritten: number; foreign: number; unreadable: { file: string; cause: string }[] };
  /** Messages that stay in raw, as nothing tells whose they are. */
  unknownMessages: number;
}

interface UserSearch extends DrainContext {
  erased: ErasedUsers;
  /** That of the clean files. */
  idType: IdType | null;
  /** A dry run has none. */
  committer?: Committer;
}

interface DrainFile {
  /** The output and the key in one, by which files are ordered. */
  key: string;
  output: Output;
  object: StoredObject;
}

interface Rewritten {
  /** Undefined when nothing changes. A file that loses every row stays, so that its readers see the change. */
  content?: Buffer;
  removed: number;
  unknown?: number;
}

const FILES_IN_BATCH = 500;
const CSV_OF_A_TOPIC = /^[^/]+\/(\d{4}\/\d\d\/\d\d|undated)\/[^/]+\.csv$/;

/** The parser's own words, in brackets, can quote a cell, and reports are stored. */
export const causeWithoutCells = (error: UnreadableError): string => error.message.replace(/ \(.*/s, '');

async function openDrained(context: DrainContext): Promise<Outputs> {
  const outputs = await openOutputs(context);
  for (const output of OUTPUTS) await outputs[output].checkReadable();
  const markers = await readMarkers(outputs);
  const unused = OUTPUTS.find((output) => !markers[output]);
  if (unused) throw new UsageError(`No drain has written to ${outputs[unused].location}. Check --${unused}.`);
  return outputs;
}

/** The type by which an erasure reads its ids. Before the first message, it is that of `--id-type`. */
export async function findDrainIdType(context: DrainContext): Promise<IdType> {
  return (await readIdType((await openDrained(context)).raw)) ?? context.settings.idType;
}

function readIds(given: readonly UserId[], idType: IdType): UserId[] {
  const ids = toUserIds(given, idType);
  if (ids.includes(Number(NO_VALUE)))
    throw new UsageError(`${NO_VALUE} is no user: in clean it stands for a missing id. Leave it out.`);
  return ids;
}

export async function eraseFromDrain(context: DrainContext, { ids, mode }: EraseRequest): Promise<DrainErasure> {
  const outputs = await openDrained(context);
  const places = { raw: outputs.raw.location, clean: outputs.clean.location };
  if (mode === 'dryRun') {
    const idType = (await readIdType(outputs.raw)) ?? context.settings.idType;
    const erased = (await readErased(outputs.raw)).with(readIds(ids, idType));
    return { ...places, found: await searchFiles({ ...context, erased, idType }, outputs) };
  }
  return withCommitter({ ...context, report: newDrainReport() }, async (committer, signal) => {
    const idType = committer.idType ?? context.settings.idType;
    await rememberErased(outputs.raw, listOfIds(readIds(ids, idType)));
    // A drain that lost the lock does not know these users. This takes the number that it would commit under.
    await committer.commit();
    if (mode === 'later') return places;
    const erased = await readErased(outputs.raw);
    return { ...places, found: await eraseFromFiles({ ...context, signal, committer, erased, idType }) };
  });
}

/** For a drain: does what `erase --later`, or an erasure that was killed, has left to do. */
export async function finishErasure(drain: LockedDrain): Promise<void> {
  const { committer, erased, log } = drain;
  if (erased.isEmpty) return;
  const { erasure } = committer.last;
  if (erasure?.users !== digestOf(erased.hashes) || erasure.stoppedAfter !== undefined) {
    log.info('Removing erased users from the files that were drained before.');
    const { removed, files } = await eraseFromFiles(drain);
    log.info(`Removed ${countOf(removed.raw, 'message')}, rewriting ${countOf(files.rewritten, 'file')}.`);
  }
  const { unreadFiles } = committer.last.erasure!;
  const files = countOf(unreadFiles, 'damaged or archived file');
  if (unreadFiles > 0) warn(drain, `Erased users may remain in ${files}. Run erase again to see which.`);
}

async function eraseFromFiles(search: Required<UserSearch>): Promise<Found> {
  const { committer, erased } = search;
  const startedAtMs = Date.now();
  const found = await searchFiles(search, committer.outputs);
  // What a killed drain left half written can hold the users too.
  await committer.sweep();
  for (const output of OUTPUTS) await committer.outputs[output].discardUnfinished(startedAtMs);
  await removeReportsThatQuote(committer.outputs.raw);
  await committer.commit({ erasure: { users: digestOf(erased.hashes), unreadFiles: found.files.unreadable.length } });
  return found;
}

/** In format 1, the report of a rebuild that met a damaged file has the parser's message, which can quote a cell. */
async function removeReportsThatQuote(raw: Store): Promise<void> {
  const removeIfQuoting = async ({ key }: StoredObject): Promise<void> => {
    const report = await tryReadOwn<DrainReport>(raw, key);
    if (report?.error?.message.includes('not whole CSV (')) await raw.remove([key]);
  };
  await pMap(await listAll(raw, ownKey('drains')), removeIfQuoting, { concurrency: raw.concurrency });
}

/** Reads every file that a drain wrote, under any topic's name, and commits the rewritten ones batch by batch. */
async function searchFiles(search: UserSearch, outputs: Outputs): Promise<Found> {
  const { erased, committer, settings, signal } = search;
  const { files, foreign } = await listFiles(outputs);
  const found: Found = {
    removed: { raw: 0, clean: 0, rejects: 0 },
    files: { read: 0, rewritten: 0, foreign, unreadable: [] },
    unknownMessages: 0,
  };

  async function searchFile({ output, object }: DrainFile): Promise<void> {
    signal.throwIfAborted();
    const kind = isRejectsFile(object.key) ? 'rejects' : output;
    try {
      const { content, removed, unknown = 0 } = await REWRITERS[kind](outputs[output].read(object), search);
      found.files.read++;
      found.removed[kind] += removed;
      found.unknownMessages += unknown;
      if (!content) return;
      found.files.rewritten++;
      await committer?.stageAs(output, object.key, content);
    } catch (error) {
      if (!(error instanceof UnreadableError || error instanceof ArchivedError)) throw error;
      const cause = error instanceof ArchivedError ? 'it is archived' : causeWithoutCells(error);
      found.files.unreadable.push({ file: locate(outputs[output], object.key), cause });
    }
  }

  const users = digestOf(erased.hashes);
  const before = committer?.last.erasure;
  // With unreadable files behind it, an erasure starts again, so that it can name them all.
  let stoppedAfter = before?.users === users && before.unreadFiles === 0 ? (before.stoppedAfter ?? '') : '';
  const remaining = files.filter(({ key }) => key > stoppedAfter);
  for (const batch of splitIntoBatches(remaining, settings.drain.flushBytes)) {
    await pMap(batch, searchFile, { concurrency: outputs.raw.concurrency });
    // A batch counts as done only in the next commit, when its files are known to be in place.
    await committer?.commit({ erasure: { users, stoppedAfter, unreadFiles: found.files.unreadable.length } });
    stoppedAfter = batch.at(-1)!.key;
  }
  return found;
}

async function listFiles(outputs: Outputs): Promise<{ files: DrainFile[]; foreign: number }> {
  const files: DrainFile[] = [];
  let foreign = 0;
  for (const output of OUTPUTS) {
    for await (const object of outputs[output].list('')) {
      const { key } = object;
      const isOwn = isDrainFile(key) && (isRejectsFile(key) || CSV_OF_A_TOPIC.test(key));
      if (isOwn) files.push({ key: `${output}/${key}`, output, object });
      else if (!key.startsWith(`${OWN_FOLDER}/`)) foreign++;
    }
  }
  return { files: files.sort(byKey), foreign };
}

/** A batch fits in memory, and can be one commit: no two of its files have one name, as a copied folder's would. */
function* splitIntoBatches(files: DrainFile[], maxBytes: number): Iterable<DrainFile[]> {
  const byName = new Map<string, DrainFile>();
  let bytes = 0;
  for (const file of files) {
    const name = basename(file.key);
    if (bytes >= maxBytes || byName.size === FILES_IN_BATCH || byName.has(name)) {
      yield [...byName.values()];
      byName.clear();
      bytes = 0;
    }
    byName.set(name, file);
    bytes += file.object.size;
  }
  if (byName.size > 0) yield [...byName.values()];
}

/** Each gives one kind of file without the erased users. The rows that stay are written as the drain wrote them. */
const REWRITERS = {
  async raw(bytes: AsyncIterable<Buffer>, { erased, settings }: UserSearch): Promise<Rewritten> {
    const file = new CsvFile(RAW_COLUMNS);
    const counts = { erased: 0, other: 0, unknown: 0 };
    for await (const message of readRawCsv(bytes)) {
      const owner = erased.ownerOfMessage(message.value, settings);
      counts[owner]++;
      if (owner !== 'erased') writeRawRow(file, message);
    }
    const content = counts.erased > 0 ? Buffer.from(file.content()) : undefined;
    return { content, removed: counts.erased, unknown: counts.unknown };
  },

  async clean(bytes: AsyncIterable<Buffer>, { erased, idType }: UserSearch): Promise<Rewritten> {
    const file = new CsvFile();
    const rows = pipeline(Readable.from(bytes, { highWaterMark: 1 }), parse(), () => undefined);
    let userAt: number | undefined;
    let removed = 0;
    try {
      for await (const cells of rows as AsyncIterable<string[]>) {
        const isHeader = userAt === undefined;
        userAt ??= cells.indexOf(USER_ID_COLUMN);
        if (userAt < 0) throw new UnreadableError(`it has no column ${USER_ID_COLUMN}`);
        const cell = cells[userAt]!;
        const hasNoId = isHeader || (idType === 'int64' && cell === NO_VALUE);
        if (!hasNoId && erased.has(fromIdCell(cell))) removed++;
        else file.row(cells);
      }
    } catch (error) {
      throw asUnreadable(error, 'CSV');
    }
    return { content: removed > 0 ? Buffer.from(file.content()) : undefined, removed };
  },

  /** A reject holds only the start of its message. Where that does not show whose it is, its values go. */
  async rejects(bytes: AsyncIterable<Buffer>, { erased }: UserSearch): Promise<Rewritten> {
    const before = (await readWhole(bytes)).toString();
    const { list, removed } = erased.scrubRejectList(before, WITHHELD);
    return { content: list === before ? undefined : Buffer.from(list), removed };
  },
};
