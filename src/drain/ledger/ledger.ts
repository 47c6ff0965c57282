import { basename } from 'node:path/posix';
import pMap from 'p-map';
import { addCounts } from '../../collections.js';
import type { Numbered } from '../../ledger/commits/commit.js';
import { CommitLog } from '../../ledger/commits/log.js';
import { numbered } from '../../ledger/commits/own-files.js';
import { stagingFolder, sweepStaging } from '../../ledger/commits/staging.js';
import { locate, type Move, removeWhere, type Store } from '../../store/store.js';
import { DAY_MS } from '../../tables/calendar.js';
import type { DrainReport } from '../../telemetry/drain-report.js';
import type { CleanCounts, Taken } from '../csv/clean-files.js';
import type { Draft } from '../csv/drafts.js';
import type { Positions } from '../source/source.js';
import { isRejectsFile, type Keys, noKeys, type Output, OUTPUTS, REJECTS } from './files.js';
import { type LostFile, LostFilesError } from './lost-files.js';
import { makePair } from './pairing.js';

/** How far the files have been searched for erased users. */
export interface ErasureProgress {
  /** A digest of the users. */
  users: string;
  /** The last file that was searched, while others remain. */
  stoppedAfter?: string;
  /** Files that were damaged or archived, and so may still hold the users. */
  unreadFiles: number;
}

/** Files, and the progress that they stand for. Creating it is what makes both true. */
export interface DrainCommit extends Numbered {
  positions: Positions;
  adds: Keys;
  removes: Keys;
  /** What `acceptLoss` passed over since the commit before. */
  losses: string[];
  erasure?: ErasureProgress;
  /** Which of raw's clean locations is whole as of this commit. */
  cleanTag?: string;
  /** The zone in which clean has read the times that name none. */
  timeZone?: string;
}

type CommitFields = Partial<
  Pick<DrainCommit, 'positions' | 'removes' | 'losses' | 'erasure' | 'cleanTag' | 'timeZone'>
>;

export interface LedgerOptions {
  stores: Record<Output, Store>;
  report: DrainReport;
  acceptLoss: boolean;
  /** A rebuild makes clean and the rejects whole, whatever state they are in. */
  isRebuild: boolean;
  rejectDays: number;
}

const PREFIX = 'drain-';
const WRITES_AT_ONCE = 8;

const stagedKey = ({ number, runId }: Pick<Numbered, 'number' | 'runId'>, key: string): string =>
  `${stagingFolder(number, runId, PREFIX)}/${basename(key)}`;

/** Stages files, commits them with the positions that they cover, and moves them into place. */
export class DrainLedger {
  readonly stores: Record<Output, Store>;
  /** That of the clean location in `stores`. */
  cleanTag = '';
  readonly #log: CommitLog<DrainCommit>;
  #last: CommitFields & Pick<DrainCommit, 'number' | 'positions'> = { number: 0, positions: {} };
  #publishedNumber = 0;
  #staged = noKeys();
  #tallies: CleanCounts[] = [];

  constructor(private readonly options: LedgerOptions) {
    this.stores = options.stores;
    this.#log = new CommitLog(options.stores.raw, PREFIX);
  }

  get positions(): Positions {
    return this.#last.positions;
  }

  get erasure(): ErasureProgress | undefined {
    return this.#last.erasure;
  }

  get timeZone(): string {
    return this.#last.timeZone ?? 'UTC';
  }

  /** Finishes what an earlier drain committed. */
  async recover(): Promise<void> {
    const { isRebuild, report } = this.options;
    const latest = await this.#log.latest();
    this.cleanTag = await makePair(this.stores, { isRebuild, last: latest?.commit });
    if (!latest) return;
    this.#last = latest.commit;
    try {
      if (!latest.isPublished) this.#last = await this.#publish(latest.commit);
    } catch (error) {
      // The commit stays unpublished, so the loss is met again if the rebuild does not get to its own commit.
      const willBeMended = isRebuild && error instanceof LostFilesError && error.canBeRebuilt;
      if (!willBeMended) await this.#acceptOrThrow(error);
    }
    this.#publishedNumber = this.#last.number;
    report.commit = this.#last.number;
  }

  /** Removes staged files that no commit needs, and rejects that have reached their age. */
  async sweep(): Promise<void> {
    for (const output of OUTPUTS) await sweepStaging(this.stores[output], this.#publishedNumber, PREFIX);
    const oldestKeptMs = Date.now() - this.options.rejectDays * DAY_MS;
    await removeWhere(this.stores.raw, REJECTS, ({ modifiedMs }) => modifiedMs < oldestKeptMs);
  }

  /** Names new files, and stages them for the next commit. */
  async stage({ drafts, tally }: Taken): Promise<void> {
    const { number, runId } = this.#next;
    this.#tallies.push(tally);
    const stageDraft = ({ output, folder, extension, content }: Draft): Promise<void> => {
      const name = `part-${numbered(number)}-${runId}-${this.#staged[output].length}.${extension}`;
      return this.stageAs(output, `${folder}/${name}`, Buffer.from(content));
    };
    await pMap(drafts, stageDraft, { concurrency: WRITES_AT_ONCE });
  }

  /** The next commit puts the content at the key, over what is there. The files of a commit must differ in name. */
  stageAs(output: Output, key: string, content: Buffer): Promise<void> {
    this.#staged[output].push(key);
    return this.stores[output].put(stagedKey(this.#next, key), content);
  }

  async commit(changes: CommitFields): Promise<void> {
    const commit: DrainCommit = {
      ...this.#next,
      createdAt: new Date().toISOString(),
      positions: changes.positions ?? this.positions,
      adds: this.#staged,
      removes: changes.removes ?? noKeys(),
      losses: changes.losses ?? [],
      erasure: changes.erasure ?? this.erasure,
      cleanTag: changes.cleanTag ?? this.#last.cleanTag,
      timeZone: changes.timeZone ?? this.#last.timeZone,
    };
    await this.#log.create(commit);
    this.#last = commit;
    this.#staged = noKeys();
    this.#addToReport(commit);
    await this.#publish(commit).catch((error: unknown) => this.#acceptOrThrow(error));
    this.#publishedNumber = this.#last.number;
  }

  get #next(): Pick<Numbered, 'number' | 'runId'> {
    return { number: this.#last.number + 1, runId: this.options.report.runId };
  }

  #addToReport(commit: DrainCommit): void {
    const { report } = this.options;
    report.commit = commit.number;
    report.losses.push(...commit.losses);
    for (const { topics, rejects } of this.#tallies.splice(0)) {
      for (const [topic, counts] of Object.entries(topics)) addCounts(report.topics[topic]!, counts);
      addCounts(report.rejects.byReason, rejects.byReason);
    }
    if (Object.keys(report.rejects.byReason).length > 0) report.rejects.location = locate(this.stores.raw, REJECTS);
  }

  async #acceptOrThrow(error: unknown): Promise<void> {
    if (!(error instanceof LostFilesError && this.options.acceptLoss)) throw error;
    await this.commit({ losses: error.losses });
  }

  /** A commit that lacks a file is never noted as published, so every drain meets the loss until it is dealt with. */
  #publish(first: DrainCommit): Promise<DrainCommit> {
    return this.#log.publish(first, async (commit) => {
      const lost = await this.#apply(commit);
      // Whoever made a later commit has seen to this one, and may have removed its files since.
      if (lost.length > 0 && !(await this.#log.has(commit.number + 1))) throw new LostFilesError(commit.number, lost);
    });
  }

  async #apply(commit: DrainCommit): Promise<LostFile[]> {
    const lost: LostFile[] = [];
    for (const output of OUTPUTS) {
      const store = this.stores[output];
      const moves = commit.adds[output].map((key): Move => ({ from: stagedKey(commit, key), to: key }));
      for (const { to } of await store.move(moves))
        lost.push({ place: locate(store, to), canBeRebuilt: output === 'clean' || isRejectsFile(to) });
      await store.remove(commit.removes[output]);
    }
    return lost;
  }
}
