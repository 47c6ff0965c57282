// Reads every file that the newest commit names, and the job's other files, and checks each against its checksum.
import pMap from 'p-map';
import { checksumOf, digestOf } from '../../identity.js';
import {
  type Commit,
  filesOf,
  type IndexRef,
  type ManifestFile,
  spillsOf,
  type TableFile,
} from '../../ledger/commits/commit.js';
import { isWholeCommit, LakeLog, type LogEntry, type StoredCommit } from '../../ledger/commits/log.js';
import { FORMAT, keysOfManifest, parseOwn, tryReadOwn } from '../../ledger/commits/own-files.js';
import {
  countLostIds,
  ERASED,
  ERASURE_COUNT_KEY,
  listErasedFiles,
  marksIn,
  readErasedList,
} from '../../ledger/erased-users.js';
import { type Ledger, readManifest } from '../../ledger/ledger.js';
import { keysOfRefusal, newestRefusal, openLedger, readRefusal, spareRowFiles } from '../../ledger/refusal.js';
import { isWholeRejectList, listRejectLists, listReports } from '../../ledger/reports.js';
import { listForgetRequests, ROLLBACK_KEY } from '../../ledger/requests.js';
import { isWholeFile, SPILLS } from '../../ledger/row-files/sections.js';
import type { Segment } from '../../ledger/segment.js';
import { filesInFormat, type TableFormat } from '../../publish/format.js';
import { FORMATS, formatsOf, oldestReadableIn } from '../../publish/formats.js';
import { formatsAhead, type Inspection, inspectLake } from '../../publish/inspect.js';
import { readLogEntry } from '../../publish/log.js';
import { fetchTableFile, type Snapshot } from '../../publish/snapshot.js';
import { getUnlessArchived, listAll, type Store } from '../../store/store.js';
import { schemaOf } from '../../tables/schema.js';
import { countOf } from '../../text.js';

/** A row file or a table file is read whole. */
const FILES_AT_ONCE = 8;

export interface Checked {
  files: number;
  damage: DamagedFile[];

  inspection: Inspection;
}

export async function checkLakeFiles(
  lake: Store,
  snapshot: Snapshot | undefined,
  signal: AbortSignal,
): Promise<Checked> {
  const checker = new Checker(lake, signal);
  const inspection = await inspectEverything(lake, snapshot?.commit);
  checker.noteUnknownFiles(inspection);
  await checker.checkLooseFiles();
  await checker.checkRefusal(snapshot?.commit);
  if (snapshot) {
    await checker.checkErasedIds(snapshot.commit);
    await checker.checkStoredRows(snapshot.commit);
    await checker.checkTables(snapshot, inspection);
    await checker.checkOldVersions(snapshot.commit);
  }
  return { files: checker.files, damage: checker.damage, inspection };
}

/** Looks for the job's files in every format. What else lies in the folders of an unused one is somebody else's. */
export async function inspectEverything(lake: Store, commit: Commit | undefined): Promise<Inspection> {
  const schema = schemaOf({ events: true });
  const ahead = formatsAhead(await inspectLake(lake, commit, schema, FORMATS));
  if (commit && ahead.length === 0) return inspectLake(lake, commit, commit.schema, formatsOf(commit));
  return inspectLake(lake, commit, schema, [...formatsOf(commit), ...ahead]);
}

class Checker {
  files = 0;
  readonly damage: DamagedFile[] = [];

  constructor(
    private readonly lake: Store,
    private readonly signal: AbortSignal,
  ) {}

  noteUnknownFiles({ found }: Inspection): void {
    const problem = 'is of a commit that the lake has lost, as happens when an older backup is restored';
    for (const { ahead } of found.values()) if (ahead) this.damage.push({ key: ahead, problem });
  }

  /** The files that no commit names. */
  async checkLooseFiles(): Promise<void> {
    const { lake } = this;
    const isOwnJson = async (key: string): Promise<boolean> => (await tryReadOwn(lake, key)) !== undefined;
    const ifThere = async (key: string): Promise<string[]> => ((await lake.stat(key)) ? [key] : []);
    const results = (await listAll(lake, SPILLS)).map(({ key }) => key).filter((key) => /-\d+\.json$/.test(key));
    const disposable = [...results, ...(await listReports(lake, 'run')), ...(await ifThere(ERASURE_COUNT_KEY))];
    await this.#check(disposable, isOwnJson, (key) => removable(lake, key));

    const loss = 'A request of forget or rollback --later is lost. Give it again, if it is still wanted.';
    const requests = [...(await listForgetRequests(lake)), ...(await ifThere(ROLLBACK_KEY))];
    await this.#check(requests, isOwnJson, (key) => removable(lake, key, { loss }));

    await this.#check(
      (await listRejectLists(lake)).map(({ key }) => key),
      async (key) => isWholeRejectList(key, (await lake.get(key)) ?? Buffer.alloc(0)),
      (key) => removable(lake, key),
    );
    await this.#check(
      await listErasedFiles(lake),
      async (key) => (await readErasedList(lake, key)) !== undefined,
      (key) => removable(lake, key, { needsCommit: true, losesIds: true }),
    );
  }

  async checkErasedIds(commit: Commit): Promise<void> {
    const { lake } = this;
    const lists = await pMap(await listErasedFiles(lake), (key) => readErasedList(lake, key), {
      concurrency: lake.concurrency,
    });
    const marks = marksIn(lists.filter((list) => list !== undefined));
    const lost = countLostIds(commit, marks);
    // Once a repair has noted the loss, it is for the operator to give the ids again.
    if (lost <= 0 || (commit.cause === 'repair' && commit.erasures.digest === digestOf(marks))) return;
    this.damage.push({
      key: ERASED,
      problem: `has lost the ids of ${countOf(lost, 'erased user')}`,
      loss: `The ids of ${countOf(lost, 'erased user')} are lost. Runs refuse until erase --later has given them again.`,
    });
  }

  /** What a refused run has left since the commit. */
  async checkRefusal(commit: Commit | undefined): Promise<void> {
    const { lake } = this;
    const number = await newestRefusal(lake, commit);
    if (number === 0) return;
    const keys = keysOfRefusal(commit, number);
    const bodies = await Promise.all(keys.map((key) => lake.get(key)));
    const isWhole = (key: string): boolean => {
      const body = bodies[keys.indexOf(key)];
      return body !== undefined && parseOwn(lake, key, body) !== undefined;
    };
    const whole = bodies[keys.findIndex(isWhole)];
    const loss =
      'The list of the files that a refused run had read is lost. The next run reads those that are still in the input.';
    await this.#check(
      keys,
      (key) => Promise.resolve(isWhole(key)),
      (key) => (whole ? { key, problem: DAMAGED, mend: () => lake.put(key, whole) } : removable(lake, key, { loss })),
    );
    const refusal = whole && (await readRefusal(lake, commit, keys));
    if (refusal) await this.#checkLedger(openLedger(lake, { refusal }));
  }

  async checkStoredRows(commit: Commit): Promise<void> {
    await this.#checkLedger(openLedger(this.lake, { commit }));
    await this.#checkSections(spillsOf(commit.parts));
  }

  async #checkLedger({ manifests, unsaved }: Ledger): Promise<void> {
    const { lake } = this;
    await this.#checkRowFiles(unsaved);
    for (const manifest of manifests) {
      const copies = await damagedCopiesOf(lake, manifest);
      this.files++;
      this.damage.push(...(copies ?? keysOfManifest(manifest).map((key) => ({ key, problem: DAMAGED }))));
      if (copies) await this.#checkRowFiles(await readManifest(lake, manifest));
    }
  }

  async #checkRowFiles(segments: readonly Segment[]): Promise<void> {
    const hasSpares = (segment: Segment): boolean => spareRowFiles(segment).length > 0 && !segment.hasOlderLayout;
    await this.#checkSections(segments.flatMap((segment) => (hasSpares(segment) ? [] : segment.rowFiles)));
    for (const segment of segments.filter(hasSpares)) {
      for (const [index, spare] of spareRowFiles(segment).entries()) {
        const keys = [segment.rowFiles[index]!.key, spare.key];
        this.files++;
        const copies = await damagedCopiesAmong(this.lake, keys, (bytes) => isWholeFile(bytes, spare));
        this.damage.push(...(copies ?? [{ key: keys[0]!, problem: DAMAGED }]));
      }
    }
  }

  async checkTables(snapshot: Snapshot, inspection: Inspection): Promise<void> {
    const { lake, commit, isPublished } = snapshot;
    const isWhole = async (file: TableFile): Promise<boolean> =>
      checksumOf((await fetchTableFile(snapshot, file)) ?? '') === file.checksum;
    await this.#check(filesOf(commit.parts), isWhole, ({ path }) => ({ key: path, problem: DAMAGED }));
    const isInStep = (format: TableFormat): boolean => isPublished && !formatsAhead(inspection).includes(format);
    for (const format of formatsOf(commit).filter(isInStep)) {
      for (const key of await format.findDamage(lake, commit))
        this.damage.push(removable(lake, key, { needsCommit: true }));
    }
  }

  /** A file that only earlier versions have may have expired, so one that is missing is no damage. */
  async checkOldVersions(newest: Commit): Promise<void> {
    const { lake } = this;
    const seen = new Set(filesOf(newest.parts).map(({ path }) => path));
    for (const format of formatsOf(newest)) {
      const oldest = oldestReadableIn(format, newest);
      for (let number = newest.number - 1; number >= oldest; number--) {
        const commit = await new LakeLog(lake).readIfWhole(number).catch(() => undefined);
        const tables = commit?.schema.tables ?? [];
        const files = tables
          .flatMap(({ name }) => filesInFormat(format, commit!.parts, name))
          .filter(({ path }) => !seen.has(path));
        for (const { path } of files) seen.add(path);
        const isWhole = async ({ path, checksum }: TableFile): Promise<boolean> => {
          const bytes = await getUnlessArchived(lake, path);
          return !bytes || checksumOf(bytes) === checksum;
        };
        const loss = `A file of the ${format.title} version of commit ${number} is lost, so that version cannot be read any more.`;
        await this.#check(files, isWhole, ({ path }) => removable(lake, path, { loss }));
      }
    }
  }

  /** For row files and spills. */
  #checkSections(indexes: readonly IndexRef[]): Promise<void> {
    return this.#check(
      indexes,
      async (index) => isWholeFile((await getUnlessArchived(this.lake, index.key)) ?? Buffer.alloc(0), index),
      ({ key }) => ({ key, problem: DAMAGED }),
    );
  }

  async #check<T>(
    items: readonly T[],
    isWhole: (item: T) => Promise<boolean>,
    damageOf: (item: T) => DamagedFile,
  ): Promise<void> {
    const concurrency = Math.min(this.lake.concurrency, FILES_AT_ONCE);
    const verdicts = await pMap(items, isWhole, { concurrency, signal: this.signal });
    this.files += items.length;
    for (const [index, item] of items.entries()) if (!verdicts[index]) this.damage.push(damageOf(item));
  }
}

// Checks the commits, their manifests of parts, and the note of what is published. All else is found through them.

export async function checkCommits(lake: Store): Promise<DamagedFile[]> {
  const log = new LakeLog(lake);
  const listed = await log.list();
  const note = await tryReadOwn<{ number: number; spare?: StoredCommit }>(lake, log.noteKey);
  const highest = Math.max(listed.at(-1) ?? 0, note?.spare?.number ?? 0);
  const numbers = Array.from({ length: highest }, (_, index) => index + 1);
  const heads = await pMap(numbers, (number) => readHead(log, number), { concurrency: lake.concurrency });
  const newest = Math.max(heads.findLastIndex((head) => head?.isWhole) + 1, note?.spare?.number ?? 0);

  const damage: DamagedFile[] = [];
  const needsNote = highest > 1 || (await lake.stat(log.noteKey)) !== undefined;
  if (note ? note.number > newest : needsNote) damage.push(removable(lake, log.noteKey));
  for (const number of numbers) {
    const key = log.keyOf(number);
    if (number > newest) {
      damage.push(removable(lake, key, { loss: `Commit ${number} is lost, so its rows are taken from the tables.` }));
    } else if (heads[number - 1]) continue;
    else if (number === note?.spare?.number)
      damage.push({ key, problem: DAMAGED, mend: () => log.replace(note.spare!) });
    else damage.push(lostCommit(log, number, heads.slice(number).find(Boolean)?.createdAt ?? note!.spare!.createdAt));
  }

  const copies = new Map<string, DamagedFile[] | undefined>();
  for (const number of numbers.slice(0, newest)) {
    const manifests = heads[number - 1]?.manifests ?? [];
    for (const manifest of manifests)
      if (!copies.has(manifest.key)) copies.set(manifest.key, await damagedCopiesOf(lake, manifest));
    const lost = manifests.find(({ key }) => !copies.get(key));
    if (lost) damage.push({ key: lost.key, problem: DAMAGED, mend: () => dropParts(log, number, number === newest) });
  }
  return [...damage, ...[...copies.values()].flatMap((found) => found ?? [])];
}

/** As much of a commit as these checks need, since a lake has many. */
async function readHead(
  log: LakeLog,
  number: number,
): Promise<{ createdAt: string; isWhole: boolean; manifests: ManifestFile[] } | undefined> {
  const stored = await tryReadOwn<StoredCommit>(log.store, log.keyOf(number));
  return (
    stored && {
      createdAt: stored.createdAt,
      isWhole: isWholeCommit(stored),
      manifests: stored.partList?.manifests ?? [],
    }
  );
}

/** Its number must stay taken, and whoever reads the log must take every table for changed. */
function lostCommit(log: LakeLog, number: number, createdAt: string): DamagedFile {
  const changes = { days: [], partitions: schemaOf({ events: true }).tables.map(({ name }) => name) };
  const entry: LogEntry = { format: FORMAT, number, runId: '', createdAt, cause: 'lost', changes };
  return {
    key: log.keyOf(number),
    problem: DAMAGED,
    mend: () => log.replace(entry),
    loss: `The record of commit ${number} is lost, so neither --at nor rollback can go to it. No row depends on it.`,
  };
}

/** The newest commit keeps its ledger, from which the tables are then built again. */
async function dropParts(log: LakeLog, number: number, isNewest: boolean): Promise<void> {
  const stored = (await log.readStored(number))!;
  await log.replace(isNewest ? { ...stored, partList: { manifests: [], items: [] } } : await readLogEntry(log, number));
}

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
  /** The file may have been an erased user's only mark. */
  losesIds?: boolean;
}

export const DAMAGED = 'is damaged or missing';

/** For a file that the lake can do without. */
export const removable = (lake: Store, key: string, more: Partial<DamagedFile> = {}): DamagedFile => ({
  key,
  problem: DAMAGED,
  mend: () => lake.remove([key]),
  ...more,
});

/** @returns Undefined when no copy is whole. */
export const damagedCopiesOf = (lake: Store, manifest: ManifestFile): Promise<DamagedFile[] | undefined> =>
  damagedCopiesAmong(lake, keysOfManifest(manifest), (bytes) => checksumOf(bytes) === manifest.checksum);

/** The same for the copies of any file. */
export async function damagedCopiesAmong(
  lake: Store,
  keys: readonly string[],
  isWhole: (bytes: Buffer) => boolean,
): Promise<DamagedFile[] | undefined> {
  const copies = await Promise.all(keys.map((key) => getUnlessArchived(lake, key)));
  const whole = copies.find((bytes) => bytes && isWhole(bytes));
  const damaged = keys.filter((_, index) => !whole || !copies[index]?.equals(whole));
  return whole && damaged.map((key) => ({ key, problem: DAMAGED, mend: () => lake.put(key, whole) }));
}
