import { basename } from 'node:path/posix';
import pMap from 'p-map';
import type { Settings } from '../../config/schema.js';
import { UnreadableError } from '../../input/reject.js';
import type { ErasedUsers } from '../../ledger/erased-users.js';
import { ArchivedError, byKey, locate, OWN_FOLDER, type Store, type StoredObject } from '../../store/store.js';
import { causeWithoutCells } from '../csv/raw-files.js';
import { isDrainFile, isRejectsFile, type Output, OUTPUTS } from '../ledger/files.js';
import { Owners } from './owners.js';
import { rewriteClean, rewriteRaw, rewriteRejects, type ScrubbedFile } from './rewrite.js';

type FileKind = Output | 'rejects';

interface DrainFile {
  /** The output and the key in one, by which files are ordered. */
  key: string;
  output: Output;
  object: StoredObject;
}

/** What a search of the drain's files for erased users came to. */
export interface Scrubbed {
  /** Messages of raw, rows of clean, and lines of the rejects. */
  removed: Record<FileKind, number>;
  files: { read: number; rewritten: number; foreign: number; unreadable: { file: string; cause: string }[] };
  /** Messages that stay in raw, as nothing tells whose they are. */
  unknownMessages: number;
}

export interface ScrubOptions {
  stores: Record<Output, Store>;
  erased: ErasedUsers;
  settings: Settings;
  signal: AbortSignal;
  /** What `afterBatch` was last given, to go on from there. */
  stoppedAfter?: string;
  /** Takes the new content of a file that holds an erased user. */
  replace?: (output: Output, key: string, content: Buffer) => Promise<void>;
  afterBatch?: (lastFile: string, soFar: Scrubbed) => Promise<void>;
}

const FILES_IN_BATCH = 500;
const CSV_OF_A_TOPIC = /^[^/]+\/(\d{4}\/\d\d\/\d\d|undated)\/[^/]+\.csv$/;

/** Reads every file that the drain wrote, under any topic's name. It writes nothing itself. */
export async function scrub(options: ScrubOptions): Promise<Scrubbed> {
  const { stores, erased, settings, signal, stoppedAfter = '' } = options;
  const { files, foreign } = await listFiles(stores);
  const result: Scrubbed = {
    removed: { raw: 0, clean: 0, rejects: 0 },
    files: { read: 0, rewritten: 0, foreign, unreadable: [] },
    unknownMessages: 0,
  };
  const owners = new Owners(erased, settings);
  const rewriters: Record<FileKind, (bytes: AsyncIterable<Buffer>) => Promise<ScrubbedFile>> = {
    raw: (bytes) => rewriteRaw(bytes, owners),
    clean: (bytes) => rewriteClean(bytes, erased),
    rejects: (bytes) => rewriteRejects(bytes, erased),
  };

  async function scrubFile({ output, object }: DrainFile): Promise<void> {
    signal.throwIfAborted();
    const kind = isRejectsFile(object.key) ? 'rejects' : output;
    try {
      const { content, removed, unknown = 0 } = await rewriters[kind](stores[output].read(object));
      result.files.read++;
      result.removed[kind] += removed;
      result.unknownMessages += unknown;
      if (!content) return;
      result.files.rewritten++;
      await options.replace?.(output, object.key, content);
    } catch (error) {
      if (!(error instanceof UnreadableError || error instanceof ArchivedError)) throw error;
      const cause = error instanceof ArchivedError ? 'it is archived' : causeWithoutCells(error);
      result.files.unreadable.push({ file: locate(stores[output], object.key), cause });
    }
  }

  const remaining = files.filter(({ key }) => key > stoppedAfter);
  for (const batch of batchesOf(remaining, settings.drain.flushBytes)) {
    await pMap(batch, scrubFile, { concurrency: stores.raw.concurrency });
    await options.afterBatch?.(batch.at(-1)!.key, result);
  }
  return result;
}

async function listFiles(stores: Record<Output, Store>): Promise<{ files: DrainFile[]; foreign: number }> {
  const files: DrainFile[] = [];
  let foreign = 0;
  for (const output of OUTPUTS) {
    for await (const object of stores[output].list('')) {
      const { key } = object;
      const isOwn = isDrainFile(key) && (isRejectsFile(key) || CSV_OF_A_TOPIC.test(key));
      if (isOwn) files.push({ key: `${output}/${key}`, output, object });
      else if (!key.startsWith(`${OWN_FOLDER}/`)) foreign++;
    }
  }
  return { files: files.sort(byKey), foreign };
}

/** A batch fits in memory, and can be one commit: no two of its files have one name, as a copied folder's would. */
function* batchesOf(files: DrainFile[], maxBytes: number): Iterable<DrainFile[]> {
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
