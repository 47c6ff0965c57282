// Turns messages into files in memory. Raw CSV, which has each message as it arrived, is written here. Cleaning costs
// more than fetching and raw together, so it has a thread of its own.
import { isUtf8 } from 'node:buffer';
import { sumOf } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import { type Message, RAW_COLUMNS } from '../../input/files/raw-csv.js';
import { OPEN_BRACE } from '../../input/json/syntax.js';
import type { ErasedUsers } from '../../ledger/erased-users.js';
import { Thread } from '../../runner/thread.js';
import type { IdType } from '../../tables/table.js';
import { looksLikeFormula } from '../../text.js';
import { MESSAGE_EXTRA_BYTES } from '../source.js';
import type { Flushed } from './clean.js';
import { type CsvFile, OpenFiles } from './csv-file.js';

/** Enough that neither thread waits when the other pauses to collect garbage. */
const MAX_BACKLOG_BYTES = 8 * 2 ** 20;

/** Messages are answered with how many bytes they added. */
export type CleanRequest = { topic: string; packed: ArrayBuffer; erased: number } | 'flush';

export class MessageWriter {
  readonly #raw = new OpenFiles();
  readonly #cleaner: Thread<CleanRequest, number | Flushed>;
  readonly #backlog: { bytes: number; cleaned: Promise<unknown> }[] = [];
  /** Replaced by each flush, so that a late answer counts towards the files that it went into. */
  #clean = { bytes: 0 };

  constructor(
    private readonly settings: Settings,
    private readonly erased: ErasedUsers,
    idType: IdType | null,
  ) {
    this.#cleaner = new Thread({
      entry: new URL('clean-worker.js', import.meta.url),
      workerData: [settings, erased.hashes, idType],
      peers: 1,
      memoryAdvice: 'Give it more (kafka.resources in the chart).',
    });
  }

  /** Roughly what it holds, less the rows that are still being cleaned. */
  get bytes(): number {
    return this.#raw.bytes + this.#clean.bytes;
  }

  /** The messages are in the next flush from the moment of the call. It resolves when there is room for more. */
  async add(topic: string, arrived: readonly Message[]): Promise<void> {
    const messages = this.erased.withoutTheirMessages(arrived, this.settings);
    const packed = packMessages(messages);
    const bytes = packed.byteLength + messages.length * MESSAGE_EXTRA_BYTES;
    const request = { topic, packed, erased: arrived.length - messages.length };
    const cleaned = this.#cleaner.ask(request, `the drain of ${topic}`, [packed]);
    const clean = this.#clean;
    // A failure comes out of a later wait for room, or out of the next flush.
    cleaned.then((added) => (clean.bytes += added as number)).catch(() => undefined);
    this.#backlog.push({ bytes, cleaned });

    const findFile = this.#raw.byDay('raw', topic, RAW_COLUMNS);
    // A message without a time of its own is filed under the day of the drain.
    for (const message of messages) writeRawRow(findFile(message.brokerTimeMs ?? Date.now()), message);
    while (sumOf(this.#backlog, (entry) => entry.bytes) > MAX_BACKLOG_BYTES) await this.#backlog.shift()!.cleaned;
  }

  /** Raw and clean of the same messages. It fails if any of them could not be cleaned. */
  async flush(): Promise<Flushed> {
    const raw = this.#raw.closeAll();
    this.#clean = { bytes: 0 };
    const cleaned = (await this.#cleaner.ask('flush', 'the drain')) as Flushed;
    return { ...cleaned, files: [...raw, ...cleaned.files] };
  }

  close(): Promise<void> {
    return this.#cleaner.stop();
  }
}

export function writeRawRow(file: CsvFile, { partition, offset, brokerTimeMs, value }: Message): void {
  file.number(partition);
  file.number(offset);
  if (brokerTimeMs === null) file.text('');
  else file.time(brokerTimeMs);
  if (!value) return file.row(['null', '']);
  if (!isSafeAsText(value)) return file.row(['base64', value.toString('base64')]);
  file.text('utf8');
  file.quoted(value);
  file.endRow();
}

/** pandas ends a cell at a zero byte. */
const isSafeAsText = (value: Buffer): boolean =>
  isUtf8(value) && !value.includes(0) && (value[0] === OPEN_BRACE || !looksLikeFormula(value.toString()));

/** Where each field lies in the head that comes before a packed value. */
const OFFSET = 0;
const TIME = 8;
const PARTITION = 16;
const LENGTH = 20;
const HEAD_BYTES = 24;
const TOMBSTONE = -1;

/** One block that can be handed to another thread. Cloning the objects would copy all the memory behind each value. */
export function packMessages(messages: readonly Message[]): ArrayBuffer {
  const bytes = Buffer.allocUnsafeSlow(sumOf(messages, ({ value }) => HEAD_BYTES + (value?.length ?? 0)));
  const view = new DataView(bytes.buffer);
  let at = 0;
  for (const { partition, offset, brokerTimeMs, value } of messages) {
    view.setBigInt64(at + OFFSET, offset);
    view.setFloat64(at + TIME, brokerTimeMs ?? NaN);
    view.setInt32(at + PARTITION, partition);
    view.setInt32(at + LENGTH, value?.length ?? TOMBSTONE);
    if (value) bytes.set(value, at + HEAD_BYTES);
    at += HEAD_BYTES + (value?.length ?? 0);
  }
  return bytes.buffer;
}

export function unpackMessages(packed: ArrayBuffer): Message[] {
  const view = new DataView(packed);
  const messages: Message[] = [];
  for (let at = 0; at < view.byteLength;) {
    const ms = view.getFloat64(at + TIME);
    const length = view.getInt32(at + LENGTH);
    messages.push({
      partition: view.getInt32(at + PARTITION),
      offset: view.getBigInt64(at + OFFSET),
      brokerTimeMs: Number.isNaN(ms) ? null : ms,
      value: length === TOMBSTONE ? null : Buffer.from(packed, at + HEAD_BYTES, length),
    });
    at += HEAD_BYTES + Math.max(length, 0);
  }
  return messages;
}
