import type { Counts } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import type { DrainReport } from '../../telemetry/drain-report.js';
import type { Log } from '../../telemetry/log.js';
import { warn } from '../../telemetry/report.js';
import { countOf, formatCount } from '../../text.js';
import type { Feed, Position, Positions } from '../source/source.js';

interface WatchOptions {
  settings: Settings;
  log: Log;
  report: DrainReport;
}

/** The report's totals at one moment. */
interface TotalsSample {
  atMs: number;
  topics: DrainReport['topics'];
  losses: number;
}

/** Totals since the start would hide today's rejects among a year's messages, and show an old loss for ever. */
const FOLLOWING_WINDOW_MS = 15 * 60_000;

/** Works out a drain's lag, rejects and losses for its report, and warns of what they show. */
export class DrainMonitor {
  /** Each feed as it was last seen, by name. */
  readonly #feeds = new Map<string, Feed>();
  /** The first is where the window starts. */
  readonly #samples: TotalsSample[] = [{ atMs: 0, topics: {}, losses: 0 }];
  readonly #topicsOverRatio = new Set<string>();

  constructor(private readonly options: WatchOptions) {}

  see(feeds: Feed[], positions: Positions): void {
    for (const feed of feeds) {
      this.#feeds.set(feed.name, feed);
      if (positions[feed.name] || !feed.namesakes?.length) continue;
      warn(
        this.options,
        `${feed.name} is new, and ${feed.namesakes.join(' and ')} was drained here before. It is read from its start, so mirrored messages are written twice, and what the other cluster still held is not read. If no move was meant, check --brokers.`,
      );
    }
  }

  update(committed: Positions, nowMs = Date.now()): void {
    const { report } = this.options;
    const since = this.#windowStart(nowMs);
    const ratios = Object.keys(report.topics).map((topic) => this.#rejectRatioOf(topic, since));
    report.recent = { rejectRatio: Math.max(...ratios), losses: report.losses.length - since.losses };
    const lag: Counts = {};
    for (const feed of this.#feeds.values())
      lag[feed.topic] = (lag[feed.topic] ?? 0) + lagOf(feed, committed[feed.name]);
    report.lag = lag;
  }

  #windowStart(nowMs: number): TotalsSample {
    const { settings, report } = this.options;
    const samples = this.#samples;
    if (settings.drain.follow) {
      samples.push({ atMs: nowMs, topics: structuredClone(report.topics), losses: report.losses.length });
      while (samples[1]!.atMs <= nowMs - FOLLOWING_WINDOW_MS) samples.shift();
    }
    return samples[0]!;
  }

  /** Warns when it rises over the setting. Each topic counts alone, so that a busy one does not hide another. */
  #rejectRatioOf(topic: string, since: TotalsSample): number {
    const { settings, report } = this.options;
    const totals = report.topics[topic]!;
    const messages = totals.messages - (since.topics[topic]?.messages ?? 0);
    const rejected = totals.rejected - (since.topics[topic]?.rejected ?? 0);
    const ratio = messages === 0 ? 0 : rejected / messages;
    if (ratio <= settings.maxRejectRatio) this.#topicsOverRatio.delete(topic);
    else if (!this.#topicsOverRatio.has(topic)) {
      this.#topicsOverRatio.add(topic);
      warn(
        this.options,
        `${formatCount(rejected)} of ${countOf(messages, 'message')} of ${topic} ${rejected === 1 ? 'was' : 'were'} rejected, over --max-reject-ratio ${settings.maxRejectRatio}. Raw has them all, and the reasons are in ${report.rejects.location}.`,
      );
    }
    return ratio;
  }
}

/** Offsets that are there and not yet committed, those behind an open transaction included. */
function lagOf(feed: Feed, position: Position | undefined): number {
  let lag = 0n;
  for (const [partition, { start, highWatermark }] of feed.partitions.entries()) {
    const drained = BigInt(position?.next[partition] ?? 0);
    const next = drained > start ? drained : start;
    if (highWatermark > next) lag += highWatermark - next;
  }
  return Number(lag);
}
