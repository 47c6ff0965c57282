import type { Settings } from '../config/schema.js';
import { DataError } from '../errors.js';
import type { ByteRange } from '../store/store.js';
import { betweenCuts, CUT_LOOKBEHIND } from './cuts.js';
import { type Allowance, allowanceFor, type Chunks, decode, HEAD_BYTES, peek } from './decode.js';
import { Framer, type RecordSink } from './framer.js';
import { parseMessage } from './json.js';
import { formOf, isCandidate } from './names.js';
import { Fault, UnreadableError } from './reject.js';

export interface SourceFile {
  /** The full name, for messages. */
  name: string;
  size: number;
  read: (range?: ByteRange) => Chunks;
  /** The whole of it, if that is at hand. */
  bytes?: Buffer;
}

export interface FileSink extends RecordSink {
  /** The records that follow are from this file. */
  open(name: string): void;
  /** Called between chunks, so that the sink can write out what it holds. */
  pause(): Promise<void> | undefined;
}

const STARTS_LIKE_JSON = /^\ufeff?\s*(\{\s*(["}]|$)|\[\s*([{\]]|$))/;
/** UTF-8 that is not an array: the one form whose meaning does not depend on how the file starts or ends. */
const STARTS_LIKE_OBJECTS = /^\ufeff?[ \t\r\n]*\{[^\0]/;
const MESSAGES_PER_PAUSE = 64;

const NOWHERE: FileSink = {
  open: () => undefined,
  pause: () => undefined,
  record: () => undefined,
  reject: () => undefined,
};

/** Reads input files of any accepted form into a sink, and keeps count of them. */
export class FileReader {
  files = 0;
  skipped = 0;
  readonly unreadable: { file: string; cause: string }[] = [];
  /** The line feeds in the last file or piece, which the next piece's line numbers follow on from. */
  lines = 0;

  constructor(
    private readonly sink: FileSink,
    private readonly settings: Settings['read'],
  ) {}

  /** With a range, reads that piece. A file that cannot be split is read whole as its first piece. */
  async read(file: SourceFile, range?: ByteRange): Promise<void> {
    if (
      !range &&
      file.bytes &&
      formOf(file.name) === 'json' &&
      STARTS_LIKE_OBJECTS.test(file.bytes.toString('utf8', 0, 8))
    ) {
      // The usual song file needs no decoding and cannot be unreadable, so it skips the streams that find that out.
      this.files++;
      return this.#readJson(file.name, [file.bytes], this.sink);
    }
    const head = range ? await headOf(file) : '';
    if (range && STARTS_LIKE_OBJECTS.test(head)) {
      const chunks = file.read({ start: Math.max(0, range.start - CUT_LOOKBEHIND), end: file.size });
      const isSkipped = formOf(file.name) === 'unknown' && !STARTS_LIKE_JSON.test(head);
      if (range.start === 0) this[isSkipped ? 'skipped' : 'files']++;
      if (!isSkipped) await this.#readJson(file.name, betweenCuts(chunks, range), this.sink);
    } else if (!range || range.start === 0) {
      const allowance = allowanceFor(file.size, this.settings.maxExpansionRatio);
      await this.#unlessUnreadable(file.name, () =>
        formOf(file.name) === 'zip'
          ? this.#readZip(file, allowance)
          : this.#readWhole(file.name, () => file.read(), allowance),
      );
    }
  }

  async #readZip(file: SourceFile, allowance: Allowance): Promise<void> {
    const { zipEntries } = await import('./zip.js');
    for await (const { name, size, open } of zipEntries(file.size, file.read)) {
      const fullName = `${file.name}!/${name}`;
      if (!isCandidate(name, size) || formOf(name) === 'zip') this.skipped++;
      else await this.#unlessUnreadable(fullName, () => this.#readWhole(fullName, open, allowance));
    }
  }

  async #readWhole(name: string, open: (allowance: Allowance) => Chunks, allowance: Allowance): Promise<void> {
    // An unreadable file is left out whole, so it must be known as one before any of its records is used.
    if (this.settings.allowUnreadable) {
      const before = allowance.bytesLeft;
      await this.#readDecoded(name, await decode(open(allowance), allowance), NOWHERE);
      allowance.bytesLeft = before;
    }
    const isRead = await this.#readDecoded(name, await decode(open(allowance), allowance), this.sink);
    this[isRead ? 'files' : 'skipped']++;
  }

  async #readDecoded(
    name: string,
    { head, chunks, close }: Awaited<ReturnType<typeof decode>>,
    sink: FileSink,
  ): Promise<boolean> {
    const form = formOf(name);
    if (form === 'json' || (form === 'unknown' && STARTS_LIKE_JSON.test(head.toString()))) {
      await this.#readJson(name, chunks, sink);
      return true;
    }
    if (form === 'csv' && (await import('./raw-csv.js')).isRawCsv(head)) {
      await this.#readMessages(name, chunks, sink);
      return true;
    }
    await close();
    return false;
  }

  async #readJson(name: string, chunks: Chunks, sink: FileSink): Promise<void> {
    sink.open(name);
    const framer = new Framer(sink, this.settings.legacyEncoding);
    for await (const chunk of chunks) {
      framer.push(chunk);
      await sink.pause();
    }
    framer.end();
    this.lines = framer.line - 1;
  }

  async #readMessages(name: string, chunks: Chunks, sink: FileSink): Promise<void> {
    sink.open(name);
    const { readRawCsv } = await import('./raw-csv.js');
    let count = 0;
    for await (const { value, line } of readRawCsv(chunks)) {
      if (value === null) continue;
      const record = parseMessage(value, this.settings.legacyEncoding);
      if (record instanceof Fault) sink.reject(record, value, line);
      else sink.record(record, line);
      if (++count % MESSAGES_PER_PAUSE === 0) await sink.pause();
    }
    await sink.pause();
  }

  async #unlessUnreadable(file: string, read: () => Promise<void>): Promise<void> {
    try {
      await read();
    } catch (error) {
      if (!(error instanceof UnreadableError)) throw error;
      if (!this.settings.allowUnreadable) {
        throw new DataError(`Cannot read ${file}: ${error.message}. Mend or remove it, or give --allow-unreadable.`);
      }
      this.unreadable.push({ file, cause: error.message });
    }
  }
}

async function headOf(file: SourceFile): Promise<string> {
  const { head, close } = await peek(file.read({ start: 0, end: HEAD_BYTES }));
  await close();
  return head.toString();
}
