import { sumOf } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import type { Message } from '../../input/files/raw-csv.js';
import type { ErasedUsers } from '../../ledger/erased-users.js';
import { Thread } from '../../runner/thread.js';
import type { Taken } from '../csv/clean-files.js';
import type { CleanAnswer, CleanRequest, CleanSetup } from '../csv/clean-worker.js';
import { Drafts } from '../csv/drafts.js';
import { packMessages } from '../csv/packed-messages.js';
import { addRaw } from '../csv/raw-files.js';
import { ErasedFilter, withErased } from '../erase/filter.js';
import { MESSAGE_EXTRA_BYTES } from '../source/source.js';

/** Enough that neither thread waits when the other pauses to collect garbage. */
const MAX_BACKLOG_BYTES = 8 * 2 ** 20;

/**
 * Holds the files that messages become, until they are taken to be committed. Cleaning costs more than fetching and
 * raw together, so it has a thread of its own.
 */
export class Outbox {
  readonly #raw = new Drafts();
  readonly #filter: ErasedFilter;
  readonly #cleaning: Thread<CleanRequest, CleanAnswer>;
  readonly #backlog: { bytes: number; cleaned: Promise<unknown> }[] = [];
  /** Replaced by each `take`, so that a late answer counts towards the files that it went into. */
  #clean = { bytes: 0 };

  constructor(settings: Settings, erased: ErasedUsers) {
    this.#filter = new ErasedFilter(erased, settings);
    this.#cleaning = new Thread({
      entry: new URL('../csv/clean-worker.js', import.meta.url),
      workerData: { settings, erasedMarks: erased.marks } satisfies CleanSetup,
      peers: 1,
      memoryAdvice: 'Give it more (kafka.resources in the chart).',
    });
  }

  /** Roughly what it holds, less the rows that are still being cleaned. */
  get bytes(): number {
    return this.#raw.bytes + this.#clean.bytes;
  }

  /** The messages are in the next `take` from the moment of the call. It resolves when there is room for more. */
  async add(topic: string, arrived: readonly Message[]): Promise<void> {
    const messages = this.#filter.keep(topic, arrived);
    const packed = packMessages(messages);
    const clean = this.#clean;
    const bytes = packed.byteLength + messages.length * MESSAGE_EXTRA_BYTES;
    const cleaned = this.#cleaning.ask({ topic, packed }, `the drain of ${topic}`, [packed]);
    // A failure comes out of a later wait for room, or out of the next `take`.
    cleaned.then((added) => (clean.bytes += added as number)).catch(() => undefined);
    this.#backlog.push({ bytes, cleaned });
    addRaw(this.#raw, topic, messages);
    while (sumOf(this.#backlog, (entry) => entry.bytes) > MAX_BACKLOG_BYTES) await this.#backlog.shift()!.cleaned;
  }

  /** Raw and clean of the same messages. It fails if any of them could not be cleaned. */
  async take(): Promise<Taken> {
    const raw = this.#raw.take();
    const erasedByTopic = this.#filter.takeCounts();
    this.#clean = { bytes: 0 };
    const { drafts, tally } = (await this.#cleaning.ask('take', 'the drain')) as Taken;
    return withErased({ drafts: [...raw, ...drafts], tally }, erasedByTopic);
  }

  close(): Promise<void> {
    return this.#cleaning.stop();
  }
}
