// Works out the figures that a drain's alerts rest on, which are its lag, rejects and losses, and warns of what they show.
import { addCounts } from '../collections.js';
import { type DrainReport, warn } from '../telemetry/report.js';
import { countOf, formatCount } from '../text.js';
import type { ReportedDrain } from './committer.js';
import type { Positions, SourceTopic } from './source.js';

/** Totals since the start would hide today's rejects among a year's messages, and show an old loss for ever. */
const FOLLOWING_WINDOW_MS = 15 * 60_000;

export class Health {
  /** Each topic as it was last seen, by name. */
  readonly #topics = new Map<string, SourceTopic>();
  /** The report's totals at some moments. The first is where the window starts. */
  readonly #samples = [{ atMs: 0, topics: {} as DrainReport['topics'], losses: 0 }];
  readonly #topicsOverRatio = new Set<string>();

  constructor(private readonly drain: ReportedDrain) {}

  see(topics: SourceTopic[], positions: Positions): void {
    for (const topic of topics) {
      this.#topics.set(topic.name, topic);
      if (positions[topic.name] || !topic.otherNames?.length) continue;
      warn(
        this.drain,
        `${topic.name} is new, and ${topic.otherNames.join(' and ')} was drained here before. It is read from its start, so mirrored messages are written twice, and what the other cluster still held is not read. If no move was meant, check --brokers.`,
      );
    }
  }

  updateReport(committed: Positions, nowMs = Date.now()): void {
    const { settings, report } = this.drain;
    const samples = this.#samples;
    if (settings.drain.follow) {
      samples.push({ atMs: nowMs, topics: structuredClone(report.topics), losses: report.losses.length });
      while (samples[1]!.atMs <= nowMs - FOLLOWING_WINDOW_MS) samples.shift();
    }
    const ratios = Object.keys(report.topics).map((topic) => this.#checkRejectRatio(topic));
    report.recent = { rejectRatio: Math.max(...ratios), losses: report.losses.length - samples[0]!.losses };

    // Lag includes the offsets behind an open transaction, and not those that retention has deleted.
    report.lag = {};
    for (const { name, topic, partitions } of this.#topics.values()) {
      for (const [partition, { start, highWatermark }] of partitions.entries()) {
        const drained = BigInt(committed[name]?.next[partition] ?? 0);
        const waiting = highWatermark - (drained > start ? drained : start);
        addCounts(report.lag, { [topic]: Math.max(0, Number(waiting)) });
      }
    }
  }

  /** Warns when it rises over the setting. Each topic counts alone, so that a busy one does not hide another. */
  #checkRejectRatio(topic: string): number {
    const { settings, report } = this.drain;
    const before = this.#samples[0]!.topics[topic];
    const messages = report.topics[topic]!.messages - (before?.messages ?? 0);
    const rejected = report.topics[topic]!.rejected - (before?.rejected ?? 0);
    const ratio = messages === 0 ? 0 : rejected / messages;
    if (ratio <= settings.maxRejectRatio) this.#topicsOverRatio.delete(topic);
    else if (!this.#topicsOverRatio.has(topic)) {
      this.#topicsOverRatio.add(topic);
      warn(
        this.drain,
        `${formatCount(rejected)} of ${countOf(messages, 'message')} of ${topic} ${rejected === 1 ? 'was' : 'were'} rejected, over --max-reject-ratio ${settings.maxRejectRatio}. Raw has them all, and the reasons are in ${report.rejects.location}.`,
      );
    }
    return ratio;
  }
}
