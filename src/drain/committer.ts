// Exactly once. Files are staged, one create-only commit in raw names them together with the offsets that they cover,
// and only then do they move into place. A drain that is killed after the commit is finished by the next.
import { basename } from 'node:path/posix';
import pMap from 'p-map';
import type { Numbered } from '../ledger/commits/commit.js';
import { withLock } from '../ledger/commits/lock.js';
import { CommitLog } from '../ledger/commits/log.js';
import { numbered } from '../ledger/commits/own-files.js';
import { stagingFolder, sweepStaging } from '../ledger/commits/staging.js';
import { locate, type Move, removeWhere, type Store } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import type { IdType } from '../tables/table.js';
import { type DrainReport, timed, warn } from '../telemetry/report.js';
import { countOf } from '../text.js';
import type { Flushed } from './csv/clean.js';
import type { NewFile } from './csv/csv-file.js';
import {
  type DrainContext,
  isRejectsFile,
  openOutputs,
  type Output,
  type Outputs,
  OUTPUTS,
  pair,
  REJECTS,
} from './outputs.js';
import { LossError, type Positions } from './source.js';

type Keys = Record<Output, string[]>;

/** What each commit takes over from the one before, unless it changes it. */
interface DrainState {
  positions: Positions;
  /** How far the files have been searched for erased users. */
  erasure?: {
    /** A digest of the users. */
    users: string;
    /** The last file that was searched, while others remain. */
    stoppedAfter?: string;
    /** Files that were damaged or archived, and so may still hold the users. */
    unreadFiles: number;
  };
  /** Which of raw's clean locations is whole as of this commit. */
  cleanTag?: string;
  /** The zone in which clean has read the times that name none. */
  timeZone?: string;
  /** The type of clean's ids. It is null until there is a message, and absent in formats that had only numbers. */
  idType?: IdType | null;
}

interface DrainCommit extends Numbered, DrainState {
  adds: Keys;
  removes: Keys;
  /** What `--accept-loss` passed over since the commit before. */
  losses: string[];
}

export interface ReportedDrain extends DrainContext {
  report: DrainReport;
  /** A rebuild makes clean and the rejects whole, whatever state they are in. */
  isRebuild?: boolean;
}

const PREFIX = 'drain-';
const WRITES_AT_ONCE = 8;
const LOST_FILES_NAMED = 5;
const LACKS_TEXT_IDS =
  "Clean's user and session ids are numbers, so it lacks the messages whose id is text. Raw has them all. To add them, run drain --rebuild --id-type string.";

const noKeys = (): Keys => ({ raw: [], clean: [] });

const stagedKey = (number: number, runId: string, key: string): string =>
  `${stagingFolder(number, runId, PREFIX)}/${basename(key)}`;

const idTypeIn = ({ idType = 'int64' }: DrainState): IdType | null => idType;

/** The type of clean's ids, read without the lock. It is null until a message has been drained. */
export async function readIdType(raw: Store): Promise<IdType | null> {
  const latest = await new CommitLog<DrainCommit>(raw, PREFIX).latest();
  return latest ? idTypeIn(latest.commit) : null;
}

/** Runs `work` under raw's lock, once the last commit is in place. Its signal also fires if the lock is lost. */
export async function withCommitter<T>(
  drain: ReportedDrain,
  work: (committer: Committer, signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { settings, log, signal, report } = drain;
  const outputs = await openOutputs(drain);
  for (const output of OUTPUTS) await outputs[output].checkWritable();
  report.raw = outputs.raw.location;
  report.clean = outputs.clean.location;
  const committer = new Committer(outputs, drain);
  return withLock(outputs.raw, { settings: settings.lock, runId: report.runId, log, signal }, async (lockSignal) => {
    await timed(report, 'recover', () => committer.recover());
    return work(committer, lockSignal);
  });
}

export class Committer {
  /** The newest commit. */
  last: DrainState & { number: number } = { number: 0, positions: {}, idType: null };
  /** That of the clean location in `outputs`. */
  cleanTag = '';
  readonly #log: CommitLog<DrainCommit>;
  #publishedNumber = 0;
  #staged = noKeys();
  /** What the report will say once the staged files are committed. */
  #totals: Flushed['totals'] = { topics: {}, byReason: {} };

  constructor(
    readonly outputs: Outputs,
    private readonly drain: ReportedDrain,
  ) {
    this.#log = new CommitLog(outputs.raw, PREFIX);
  }

  get timeZone(): string {
    return this.last.timeZone ?? 'UTC';
  }

  get idType(): IdType | null {
    return idTypeIn(this.last);
  }

  /** Finishes what an earlier drain committed. */
  async recover(): Promise<void> {
    const { isRebuild = false, report } = this.drain;
    const latest = await this.#log.latest();
    this.cleanTag = await pair(this.outputs, isRebuild, latest?.commit);
    if (!latest) return;
    this.last = latest.commit;
    try {
      if (!latest.isPublished) this.last = await this.#publish(latest.commit);
    } catch (error) {
      // The commit stays unpublished, so the loss is met again if the rebuild does not get to its own commit.
      const willBeMended = isRebuild && error instanceof LossError && error.canBeRebuilt;
      if (!willBeMended) await this.#acceptOrThrow(error);
    }
    this.#publishedNumber = this.last.number;
    report.commit = this.last.number;
  }

  /** Names new files, and stages them for the next commit. */
  async stage({ files, totals }: Flushed): Promise<void> {
    const stem = `part-${numbered(this.last.number + 1)}-${this.drain.report.runId}`;
    const stageFile = ({ output, folder, content }: NewFile): Promise<void> => {
      const name = `${stem}-${this.#staged[output].length}.${isRejectsFile(folder) ? 'jsonl' : 'csv'}`;
      return this.stageAs(output, `${folder}/${name}`, Buffer.from(content));
    };
    await pMap(files, stageFile, { concurrency: WRITES_AT_ONCE });
    this.#totals = totals;
  }

  /** The next commit puts the content at the key, over what is there. The files of a commit must differ in name. */
  stageAs(output: Output, key: string, content: Buffer): Promise<void> {
    this.#staged[output].push(key);
    return this.outputs[output].put(stagedKey(this.last.number + 1, this.drain.report.runId, key), content);
  }

  async commit(changes: Partial<DrainCommit> = {}): Promise<void> {
    const { number, positions, erasure, cleanTag, timeZone, idType } = this.last;
    const state: DrainState = { positions, erasure, cleanTag, timeZone, idType };
    const commit: DrainCommit = {
      number: number + 1,
      runId: this.drain.report.runId,
      createdAt: new Date().toISOString(),
      adds: this.#staged,
      removes: noKeys(),
      losses: [],
      ...state,
      ...changes,
    };
    await this.#log.create(commit);
    this.last = commit;
    this.#staged = noKeys();
    this.#addToReport(commit);
    await this.#publish(commit).catch((error: unknown) => this.#acceptOrThrow(error));
    this.#publishedNumber = this.last.number;
  }

  /** Removes staged files that no commit needs, and rejects that have reached their age. */
  async sweep(): Promise<void> {
    for (const output of OUTPUTS) await sweepStaging(this.outputs[output], this.#publishedNumber, PREFIX);
    const oldestKeptMs = Date.now() - this.drain.settings.rejects.days * DAY_MS;
    await removeWhere(this.outputs.raw, REJECTS, ({ modifiedMs }) => modifiedMs < oldestKeptMs);
  }

  #addToReport({ number, losses }: DrainCommit): void {
    const { report } = this.drain;
    const { topics, byReason, lacksTextIds } = this.#totals;
    report.commit = number;
    report.losses.push(...losses);
    for (const [topic, counts] of Object.entries(topics)) Object.assign(report.topics[topic]!, counts);
    if (Object.keys(byReason).length > 0) report.rejects = { byReason, location: locate(this.outputs.raw, REJECTS) };
    // However few the messages are, they may be all that some users have.
    if (lacksTextIds) warn(this.drain, LACKS_TEXT_IDS);
  }

  async #acceptOrThrow(error: unknown): Promise<void> {
    if (!(error instanceof LossError && this.drain.settings.drain.acceptLoss)) throw error;
    await this.commit({ losses: error.losses });
  }

  /** A commit that lacks a file is never noted as published, so every drain meets the loss until it is dealt with. */
  #publish(first: DrainCommit): Promise<DrainCommit> {
    return this.#log.publish(first, async ({ number, runId, adds, removes }) => {
      const lost = noKeys();
      for (const output of OUTPUTS) {
        const moves = adds[output].map((key): Move => ({ from: stagedKey(number, runId, key), to: key }));
        lost[output] = (await this.outputs[output].move(moves)).map(({ to }) => to);
        await this.outputs[output].remove(removes[output]);
      }
      if (lost.raw.length + lost.clean.length === 0) return;
      // Whoever made a later commit has seen to this one, and may have removed its files since.
      if (!(await this.#log.has(number + 1))) throw this.#explainLostFiles(number, lost);
    });
  }

  #explainLostFiles(commitNumber: number, lost: Keys): LossError {
    const places = OUTPUTS.flatMap((output) => lost[output].map((key) => locate(this.outputs[output], key))).sort();
    const named = places.slice(0, LOST_FILES_NAMED).join(', ') + (places.length > LOST_FILES_NAMED ? ' and more' : '');
    // Clean and the rejects follow from raw.
    const canBeRebuilt = lost.raw.every(isRejectsFile);
    const advice = canBeRebuilt
      ? 'Raw is whole, so drain --rebuild makes up for it.'
      : 'Restore what is gone, or give drain --accept-loss once to record the loss and go on.';
    return new LossError(
      `Commit ${commitNumber} lost ${countOf(places.length, 'file')} from staging: ${named}. ${advice} Keep lifecycle rules away from _sparkify/.`,
      places.map((place) => `${place} was committed, and vanished before it was in place`),
      canBeRebuilt,
    );
  }
}
