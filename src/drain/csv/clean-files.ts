import { addCounts } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import type { Message } from '../../input/files/raw-csv.js';
import { excerpt, type Fault } from '../../input/reject.js';
import type { ErasedUsers } from '../../ledger/erased-users.js';
import type { DrainReport } from '../../telemetry/drain-report.js';
import { REJECTS } from '../ledger/files.js';
import { Cleaner } from './cleaner.js';
import { type Draft, Drafts } from './drafts.js';
import { type RejectedMessage, rejectLine, withoutValues } from './reject-lines.js';
import { kindsByTopic, TOPIC_COLUMNS } from './topics.js';

export type CleanCounts = Pick<DrainReport, 'topics' | 'rejects'>;

export interface Taken {
  drafts: Draft[];
  tally: CleanCounts;
}

const emptyTally = (): CleanCounts => ({ topics: {}, rejects: { byReason: {} } });

/** Makes each message a row of clean CSV or a line of rejects, and counts them. */
export class CleanFiles {
  readonly #drafts = new Drafts();
  readonly #cleaners: Map<string, Cleaner>;
  #tally = emptyTally();

  constructor(
    settings: Settings,
    private readonly erased: ErasedUsers,
  ) {
    const kinds = [...kindsByTopic(settings.kafka.topics)];
    this.#cleaners = new Map(kinds.map(([topic, kind]) => [topic, new Cleaner(TOPIC_COLUMNS[kind], settings)]));
  }

  get bytes(): number {
    return this.#drafts.bytes;
  }

  add(topic: string, messages: readonly Message[]): void {
    const cleaner = this.#cleaners.get(topic)!;
    const fileFor = this.#drafts.byDate('clean', topic, cleaner.header);
    const counts = (this.#tally.topics[topic] ??= { messages: 0, clean: 0, rejected: 0 });
    counts.messages += messages.length;
    for (const message of messages) {
      const fault = cleaner.clean(message.value, fileFor);
      counts[fault ? 'rejected' : 'clean']++;
      if (fault) this.#reject(topic, message, fault);
    }
  }

  take(): Taken {
    const taken = { drafts: this.#drafts.take(), tally: this.#tally };
    this.#tally = emptyTally();
    return taken;
  }

  #reject(topic: string, { partition, offset, value }: Message, { reason, message }: Fault): void {
    const text = value && excerpt(value);
    const reject: RejectedMessage = { topic, partition, offset, reason, detail: message.toWellFormed(), text };
    const mayBeShown = !text || this.erased.ownerOfReject(reason, text) === 'other';
    const file = this.#drafts.file('raw', `${REJECTS}/${topic}`, 'jsonl', '');
    file.verbatim(rejectLine(mayBeShown ? reject : withoutValues(reject)));
    addCounts(this.#tally.rejects.byReason, { [reason]: 1 });
  }
}
