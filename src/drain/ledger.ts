import { basename } from 'node:path/posix';
import pMap from 'p-map';
import { addCounts } from '../counts.js';
import { CommitLog, type Numbered } from '../lake/commit-log.js';
import { numbered } from '../lake/own-files.js';
import { stagingFolder, sweepStaging } from '../lake/staging.js';
import { locate, type Store } from '../store/store.js';
import type { DrainReport } from '../telemetry/report.js';
import { REJECTS, type Taken, type Tally } from './clean-files.js';
import type { Draft, Output } from './drafts.js';
import { checkPair } from './pairing.js';
import type { Positions } from './source.js';

/** Keys, by the output that they are in. */
export type Keys = Record<Output, string[]>;

/** Files, and the progress that they stand for. Creating it is what makes both true. */
export interface DrainCommit extends Numbered {
  positions: Positions;
  adds: Keys;
  removes: Keys;
  /** What `acceptLoss` passed over since the commit before. */
  losses: string[];
}

const PREFIX = 'drain-';
const WRITES_AT_ONCE = 8;
const OUTPUTS = ['raw', 'clean'] as const;
const noKeys = (): Keys => ({ raw: [], clean: [] });

export const isDrainFile = (key: string): boolean => /\/part-\d{8,}-[0-9a-f]{16}-\d+\.(csv|jsonl)$/.test(key);

const stagedKey = ({ number, runId }: Pick<Numbered, 'number' | 'runId'>, key: string): string =>
  `${stagingFolder(number, runId, PREFIX)}/${basename(key)}`;

/** Stages files, commits them with the positions that they cover, and moves them into place. */
export class Ledger {
  readonly #log: CommitLog<DrainCommit>;
  #last: Pick<DrainCommit, 'number' | 'positions'> = { number: 0, positions: {} };
  #publishedNumber = 0;
  #staged = noKeys();
  #tallies: Tally[] = [];

  constructor(
    readonly stores: Record<Output, Store>,
    private readonly report: DrainReport,
  ) {
    this.#log = new CommitLog(stores.raw, PREFIX);
  }

  get positions(): Positions {
    return this.#last.positions;
  }

  /** Finishes what an earlier drain committed. */
  async recover(isRebuild: boolean): Promise<void> {
    const latest = await this.#log.latest();
    await checkPair(this.stores, isRebuild || !latest);
    if (latest) this.#last = latest.isPublished ? latest.commit : await this.#publish(latest.commit);
    this.#publishedNumber = this.#last.number;
    this.report.commit = latest && this.#last.number;
  }

  async sweep(): Promise<void> {
    for (const output of OUTPUTS) await sweepStaging(this.stores[output], this.#publishedNumber, PREFIX);
  }

  async stage({ drafts, tally }: Taken): Promise<void> {
    const staging = { number: this.#last.number + 1, runId: this.report.runId };
    this.#tallies.push(tally);
    const write = ({ output, folder, extension, content }: Draft): Promise<void> => {
      const key = `${folder}/part-${numbered(staging.number)}-${staging.runId}-${this.#staged[output].length}.${extension}`;
      this.#staged[output].push(key);
      return this.stores[output].put(stagedKey(staging, key), Buffer.from(content));
    };
    await pMap(drafts, write, { concurrency: WRITES_AT_ONCE });
  }

  async commit({ positions = this.positions, removes = noKeys(), losses = [] }: Partial<DrainCommit>): Promise<void> {
    const { report } = this;
    const identity = { number: this.#last.number + 1, runId: report.runId, createdAt: new Date().toISOString() };
    const commit: DrainCommit = { ...identity, positions, adds: this.#staged, removes, losses };
    await this.#log.create(commit);
    [this.#last, this.#staged, report.commit] = [commit, noKeys(), commit.number];
    report.losses.push(...losses);
    for (const { topics, rejects } of this.#tallies.splice(0)) {
      for (const [topic, counts] of Object.entries(topics)) addCounts(report.topics[topic]!, counts);
      addCounts(report.rejects.byReason, rejects.byReason);
    }
    if (Object.keys(report.rejects.byReason).length > 0) report.rejects.location = locate(this.stores.raw, REJECTS);
    await this.#publish(commit);
    this.#publishedNumber = commit.number;
  }

  #publish(first: DrainCommit): Promise<DrainCommit> {
    return this.#log.publish(first, async (commit) => {
      for (const output of OUTPUTS) {
        await this.stores[output].move(commit.adds[output].map((key) => ({ from: stagedKey(commit, key), to: key })));
        await this.stores[output].remove(commit.removes[output]);
      }
    });
  }
}
