// Files of one message a line, for `--from`. A file is a topic of one partition whose offsets are its lines, from 0. A
// checksum of the lines drained so far stands in for the topic's id, so a file may grow but not change. The same
// checksum tells a copy of a drained file under any name, whose lines are passed over as far as they were drained.
import { basename } from 'node:path/posix';
import { crc32 } from 'node:zlib';
import { sumOf } from '../collections.js';
import type { Settings } from '../config/schema.js';
import { DataError } from '../errors.js';
import type { Message } from '../input/files/raw-csv.js';
import { CR, LF } from '../input/json/syntax.js';
import { UnreadableError } from '../input/reject.js';
import { allowanceFor, unpack } from '../input/unpack/unpack.js';
import { ChangedError, locate, type Store, type StoredObject } from '../store/store.js';
import type { Log } from '../telemetry/log.js';
import { countOf } from '../text.js';
import { type Fetched, type MessageSource, type Positions, type SourceTopic, StaleTopicError } from './source.js';

const EXTENSIONS = /(\.(json|jsonl|ndjson))?(\.gz)?$/i;
const MAX_LINE_BYTES = 64 * 2 ** 20;
const LINE_FEED = Buffer.of(LF);

const topicInName = (name: string): string => basename(name).replace(EXTENSIONS, '');
const linesDrained = (position?: Positions[string]): number => Number(position?.next[0] ?? 0);

interface Scan {
  count: number;
  firstLine?: string;
  /** By a number of lines: the checksum of the file's first so many, if it has them. */
  checksums: Map<number, string>;
}

export class FileSource implements MessageSource {
  /** By file: its version when it was last found drained to its end. */
  readonly #finished = new Map<string, string>();

  constructor(
    private readonly store: Store,
    private readonly topics: string[],
    private readonly settings: Settings,
    private readonly log: Log,
  ) {}

  async listTopics(saved: Positions): Promise<SourceTopic[]> {
    const keys = (await this.store.topLevel()).filter((key) => this.topics.includes(topicInName(key))).sort();
    const example = `${this.topics[0]}.jsonl`;
    if (keys.length === 0)
      throw new DataError(`Found no file named after a topic in ${this.store.location}, such as ${example}.`);
    const topics: SourceTopic[] = [];
    for (const key of keys) {
      const file = await this.store.stat(key);
      if (!file) throw new DataError(`${locate(this.store, key)} is not a file. --from takes one file for each topic.`);
      if (this.#finished.get(key) !== file.version) topics.push(await this.#describe(file, saved));
    }
    return topics;
  }

  async #describe(file: StoredObject, saved: Positions): Promise<SourceTopic> {
    const name = locate(this.store, file.key);
    const drained = linesDrained(saved[name]);
    const { count, firstLine, checksums } = await this.#scan(file, [drained]);
    const topicId = checksums.get(drained) ?? '0';
    if (count === drained && topicId === (saved[name]?.topicId ?? '0')) this.#finished.set(file.key, file.version);
    return {
      name,
      topic: topicInName(file.key),
      topicId,
      firstLine,
      partitions: [{ start: 0n, end: BigInt(count), highWatermark: BigInt(count) }],
      read: (_, from) => this.#read(file, from, saved),
    };
  }

  async #scan(file: StoredObject, lineCounts: readonly number[]): Promise<Scan> {
    const scan: Scan = { count: 0, checksums: new Map([[0, '0']]) };
    const wanted = new Set(lineCounts);
    const last = Math.max(...lineCounts);
    let checksum = 0;
    for await (const lines of this.#readLines(file)) {
      for (const line of lines) {
        if (line.length > 0) scan.firstLine ??= String(crc32(line));
        if (++scan.count <= last) checksum = addToChecksum(checksum, line);
        if (wanted.has(scan.count)) scan.checksums.set(scan.count, String(checksum));
      }
    }
    return scan;
  }

  /** How many of a file's first lines were drained, under its own name or another. */
  async #countDrained(file: StoredObject, underOwnName: number, saved: Positions): Promise<number> {
    const name = locate(this.store, file.key);
    const further = Object.entries(saved)
      .map(([other, position]) => ({ other, ...position, lines: linesDrained(position) }))
      .filter(({ other, lines }) => topicInName(other) === topicInName(name) && lines > underOwnName)
      .sort((a, b) => b.lines - a.lines);
    if (further.length === 0) return underOwnName;
    const lineCounts = further.map(({ lines }) => lines);
    const { count, firstLine, checksums } = await this.#scan(file, lineCounts);
    const original = further.find(({ lines, topicId }) => checksums.get(lines) === topicId);
    const drained = original?.lines ?? underOwnName;
    const similar = further.find((position) => position.lines > drained && position.firstLine === firstLine);
    if (similar && count > drained) {
      throw new DataError(
        `${name} begins like ${similar.other}, which was drained, but is shorter or goes on differently. So some of its messages may be written twice. Leave it out, or keep only its new lines in a file in another folder.`,
      );
    }
    if (original)
      this.log.info(`Passing over ${countOf(drained, 'line')} of ${name}, as drained from ${original.other}.`);
    return drained;
  }

  async *#read(file: StoredObject, from: bigint, saved: Positions): AsyncGenerator<Fetched> {
    // This waits until now, as the original may have been drained earlier in the same pass.
    const firstNew = BigInt(await this.#countDrained(file, Number(from), saved));
    let next = 0n;
    let checksum = 0;
    for await (const lines of this.#readLines(file)) {
      const messages: Message[] = [];
      for (const value of lines) {
        checksum = addToChecksum(checksum, value);
        if (next >= firstNew && value.length > 0)
          messages.push({ partition: 0, offset: next, brokerTimeMs: null, value });
        next++;
      }
      if (next > from) yield { messages, next, topicId: String(checksum) };
    }
  }

  async *#readLines(file: StoredObject): AsyncIterable<Buffer[]> {
    // The parts of a line that earlier chunks held.
    const begun: Buffer[] = [];
    const finish = (end: Buffer): Buffer => {
      const line = begun.length === 0 ? end : Buffer.concat([...begun.splice(0), end]);
      return line.at(-1) === CR ? line.subarray(0, -1) : line;
    };
    try {
      const { stream: chunks } = await unpack(
        this.store.read(file),
        allowanceFor(file.size, this.settings.read.maxExpansionRatio),
      );
      for await (const chunk of chunks) {
        const lines: Buffer[] = [];
        let start = 0;
        for (let end = chunk.indexOf(LF); end >= 0; end = chunk.indexOf(LF, start)) {
          lines.push(finish(chunk.subarray(start, end)));
          start = end + 1;
        }
        if (start < chunk.length) begun.push(chunk.subarray(start));
        if (sumOf(begun, ({ length }) => length) > MAX_LINE_BYTES) throw new UnreadableError('a line is over 64 MiB');
        yield lines;
      }
    } catch (error) {
      if (error instanceof UnreadableError)
        throw new DataError(`Cannot read ${locate(this.store, file.key)}: ${error.message}.`);
      throw error instanceof ChangedError && this.settings.drain.follow ? new StaleTopicError(error.message) : error;
    }
    // While following, a last line without its end may still be being written.
    if (begun.length > 0 && !this.settings.drain.follow) yield [finish(Buffer.alloc(0))];
  }
}

const addToChecksum = (checksum: number, line: Buffer): number =>
  crc32(LINE_FEED, line.length === 0 ? checksum : crc32(line, checksum));
