// A refused run makes no commit. It leaves a refusal, which names the manifests of what it has read, so that those
// files may expire while someone decides. Their entries have no span yet. `openLedger` adds them to the commit's own,
// so no other code treats them apart, and the next commit of any command takes them over.
import type { Remembered } from '../config/remembered.js';
import { JobError } from '../errors.js';
import { isWithin } from '../store/location.js';
import { listAll, type Move, type Store } from '../store/store.js';
import type { Commit, IndexRef, ManifestRef } from './commits/commit.js';
import { LakeLog, noLakeAt } from './commits/log.js';
import { createOwn, DamagedFileError, numbered, putOwn, spareKeyOf, tryReadOwn } from './commits/own-files.js';
import { Ledger, type Overflow } from './ledger.js';
import { upgradeRefusal } from './older-formats.js';
import type { RowContext } from './row-files/mapping.js';
import { areaFolder, ROWS } from './row-files/sections.js';
import type { Segment } from './segment.js';
import { isPending } from './spans.js';

export interface Refusal extends Pick<Commit, 'knownKeys' | 'pathUses'> {
  /** It counts up from 1 on the way to each commit. The highest one has all that is pending. */
  number: number;
  manifests: ManifestRef[];
  /** The settings by which it read the ids of users. A lake without a commit has no others to find them by. */
  idSettings?: Remembered;
  /** The segments that are in no manifest. */
  unsaved?: Segment[];
}

/** What the ledger is made of. A lake whose only runs were refused has no commit. */
export interface LedgerSources {
  commit?: Commit;
  refusal?: Refusal;
}

/** The settings of a command that is given none. */
export const settingsIn = ({ commit, refusal }: LedgerSources): Remembered =>
  commit?.settings ?? refusal?.idSettings ?? {};

const REFUSAL_KEY = /\/refusal-(\d{8})(\.copy)?\.json\.gz$/;

export const isRefusalKey = (key: string): boolean => REFUSAL_KEY.test(key);

const folderAfter = (last: Commit | undefined): string => areaFolder(ROWS, (last?.number ?? 0) + 1);

/** No table has the rows of a pending entry, so its row files are stored twice. */
export const spareRowFiles = ({ files, rowFiles }: Segment): IndexRef[] =>
  files.some(isPending) ? rowFiles.map((index) => ({ ...index, key: index.key.replace(/rows$/, 'copy.rows') })) : [];

export function openLedger(lake: Store, { commit, refusal }: LedgerSources, overflow?: Overflow): Ledger {
  const manifests = [...(commit?.manifests ?? []), ...(refusal?.manifests ?? [])];
  return new Ledger(lake, manifests, overflow, refusal?.unsaved);
}

/** @throws If nothing has been stored there. */
export async function readLedgerSources(lake: Store): Promise<LedgerSources> {
  const commit = (await new LakeLog(lake).latest())?.commit;
  const refusal = await readRefusal(lake, commit);
  if (!commit && !refusal) throw noLakeAt(lake);
  return { commit, refusal };
}

/** It may be all that names the only copy of some rows, so it is written twice. */
export function keysOfRefusal(last: Commit | undefined, number: number): string[] {
  const key = `${folderAfter(last)}/refusal-${numbered(number)}.json.gz`;
  return [key, spareKeyOf(key)];
}

/** The number of the newest refusal since a commit, or 0. @param listed Keys in `rows/`, if they are at hand. */
export async function newestRefusal(
  lake: Store,
  last: Commit | undefined,
  listed?: readonly string[],
): Promise<number> {
  const keys = listed ?? (await listAll(lake, folderAfter(last))).map(({ key }) => key);
  const own = keys.filter((key) => isWithin(key, folderAfter(last)));
  return Math.max(0, ...own.map((key) => Number(REFUSAL_KEY.exec(key)?.[1] ?? 0)));
}

/** The newest refusal since a commit, if there is one. */
export async function readRefusal(
  lake: Store,
  last: Commit | undefined,
  listed?: readonly string[],
): Promise<Refusal | undefined> {
  const number = await newestRefusal(lake, last, listed);
  if (number === 0) return undefined;
  const keys = keysOfRefusal(last, number);
  for (const key of keys) {
    const stored = await tryReadOwn<Refusal>(lake, key);
    if (stored) return upgradeRefusal(stored);
  }
  throw new DamagedFileError(lake, keys[0]!);
}

/** It takes the place of the refusal before it. Of two runs that try for one number, just one succeeds. */
export async function writeRefusal(lake: Store, last: Commit | undefined, refusal: Refusal): Promise<void> {
  const { number } = refusal;
  const [key, spareKey] = keysOfRefusal(last, number);
  if (!(await createOwn(lake, key!, refusal)))
    throw new JobError(`Another run was refused in ${lake.location} at the same time. Run again.`);
  await putOwn(lake, spareKey!, refusal);
  if (number > 1) await lake.remove(keysOfRefusal(last, number - 1));
}

/** Writes the spare copy of a row file. */
export async function copyRowFile({ lake }: RowContext, { from, to }: Move): Promise<object> {
  const bytes = await lake.get(from);
  if (bytes) await lake.put(to, bytes);
  return {};
}
