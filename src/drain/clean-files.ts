import type { Settings } from '../config/schema.js';
import { addCounts } from '../counts.js';
import type { Message } from '../input/raw-csv.js';
import { excerpt, type Fault } from '../input/reject.js';
import { FORMAT, ownKey } from '../lake/own-files.js';
import type { DrainReport } from '../telemetry/report.js';
import { Cleaner } from './cleaner.js';
import { type Draft, Drafts } from './drafts.js';
import { kindsByTopic, TOPIC_COLUMNS } from './topics.js';

export type Tally = Pick<DrainReport, 'topics' | 'rejects'>;

export interface Taken {
  drafts: Draft[];
  tally: Tally;
}

export const REJECTS = ownKey('drain-rejects');

const emptyTally = (): Tally => ({ topics: {}, rejects: { byReason: {} } });

/** Makes each message a row of clean CSV or a line of rejects, and counts them. */
export class CleanFiles {
  readonly #drafts = new Drafts();
  readonly #cleaners: Map<string, Cleaner>;
  #tally = emptyTally();

  constructor(settings: Settings) {
    const kinds = [...kindsByTopic(settings.kafka.topics)];
    this.#cleaners = new Map(kinds.map(([topic, kind]) => [topic, new Cleaner(TOPIC_COLUMNS[kind], settings)]));
  }

  get bytes(): number {
    return this.#drafts.bytes;
  }

  add(topic: string, messages: readonly Message[]): void {
    const [cleaner, drafts] = [this.#cleaners.get(topic)!, this.#drafts];
    const fileFor = drafts.byDate('clean', topic, cleaner.header);
    const counts = (this.#tally.topics[topic] ??= { messages: 0, clean: 0, rejected: 0 });
    counts.messages += messages.length;
    for (const message of messages) {
      const fault = cleaner.clean(message.value, fileFor);
      counts[fault ? 'rejected' : 'clean']++;
      if (!fault) continue;
      drafts.file('raw', `${REJECTS}/${topic}`, 'jsonl', '').verbatim(rejectLine(topic, message, fault));
      addCounts(this.#tally.rejects.byReason, { [fault.reason]: 1 });
    }
  }

  take(): Taken {
    const taken = { drafts: this.#drafts.take(), tally: this.#tally };
    this.#tally = emptyTally();
    return taken;
  }
}

function rejectLine(topic: string, { partition, offset, value }: Message, { reason, message }: Fault): string {
  const rest = JSON.stringify({
    reason,
    detail: message.toWellFormed(),
    text: value && excerpt(value),
    format: FORMAT,
  });
  return `{"topic":${JSON.stringify(topic)},"partition":${partition},"offset":${offset},${rest.slice(1)}\n`;
}
