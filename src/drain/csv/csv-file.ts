// RFC 4180 files that grow in memory, cell by cell. Cells go straight into bytes, where a CSV library would first turn
// them into text: for a row of raw, csv-stringify takes 24 µs and this 1.1. Writing the digits of numbers and times
// directly saves a fifth of the time of cleaning, which sets the drain's speed.
import { sumOf } from '../../collections.js';
import { COMMA, CR, LF, QUOTE } from '../../input/json/syntax.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import type { Output } from '../outputs.js';

const FIRST_BYTES = 4096;
const LARGEST_STEP_BYTES = 2 ** 20;
const NEEDS_QUOTES = /[",\r\n]/;
/** By UTF-16 code: 1 for a character that is one byte and needs no quotes. */
const IS_PLAIN = new Uint8Array(2 ** 16).fill(1, 0, 0x80);
for (const code of [QUOTE, COMMA, CR, LF]) IS_PLAIN[code] = 0;
const ZERO = 0x30;
const BILLION = 1e9;
/** A cell's two quotes, and the comma or the row's end after it. */
const CELL_EXTRA_BYTES = 4;
/** No time and no whole number is longer. */
const DIGITS_BYTES = 24;

export class CsvFile {
  readonly #full: Buffer[] = [];
  #chunk = Buffer.allocUnsafe(FIRST_BYTES);
  #used = 0;

  constructor(header?: readonly string[]) {
    if (header) this.row(header);
  }

  /** Roughly the memory that it takes. */
  get bytes(): number {
    return Math.max(FIRST_BYTES, sumOf(this.#full, ({ length }) => length) + this.#used);
  }

  /** Text as it is. */
  verbatim(text: string): void {
    this.#reserve(Buffer.byteLength(text));
    this.#used += this.#chunk.write(text, this.#used);
  }

  /** Quoted only where it has to be. */
  text(text: string): void {
    const chunk = this.#reserve(text.length);
    let at = this.#used;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (IS_PLAIN[code] === 0) return this.#awkwardText(text);
      chunk[at++] = code;
    }
    this.#endCell(at);
  }

  quoted(bytes: Uint8Array): void {
    const chunk = this.#reserve(bytes.length * 2);
    let at = this.#used;
    chunk[at++] = QUOTE;
    for (let index = 0, { length } = bytes; index < length; index++) {
      const byte = bytes[index]!;
      chunk[at++] = byte;
      if (byte === QUOTE) chunk[at++] = byte;
    }
    chunk[at++] = QUOTE;
    this.#endCell(at);
  }

  number(value: number | bigint): void {
    if (typeof value !== 'number' || value < 0 || !Number.isSafeInteger(value)) return this.text(String(value));
    this.#reserve(DIGITS_BYTES);
    const billions = Math.floor(value / BILLION);
    if (billions > 0) this.#digits(billions, 1);
    this.#digits(value - billions * BILLION, billions > 0 ? 9 : 1);
    this.#endCell(this.#used);
  }

  /** In ISO 8601, for the years 1970 to 9999. */
  time(ms: number): void {
    const chunk = this.#reserve(DIGITS_BYTES);
    const date = isoDateOf(ms);
    const inDay = ms - Math.floor(ms / DAY_MS) * DAY_MS;
    for (let index = 0; index < date.length; index++) chunk[this.#used++] = date.charCodeAt(index);
    this.#timePart('T', (inDay / 3_600_000) | 0, 2);
    this.#timePart(':', ((inDay / 60_000) | 0) % 60, 2);
    this.#timePart(':', ((inDay / 1000) | 0) % 60, 2);
    this.#timePart('.', (inDay | 0) % 1000, 3);
    chunk[this.#used] = 'Z'.charCodeAt(0);
    this.#endCell(this.#used + 1);
  }

  /** Ends a row with these cells. */
  row(cells: readonly string[]): void {
    for (const cell of cells) this.text(cell);
    this.endRow();
  }

  /** After at least one cell, whose comma it takes back. */
  endRow(): void {
    this.#chunk[this.#used - 1] = CR;
    this.#chunk[this.#used++] = LF;
  }

  /** Unlike what Buffer.concat gives, it shares no memory, and so can be handed to another thread. */
  content(): ArrayBuffer {
    const chunks = [...this.#full, this.#chunk.subarray(0, this.#used)];
    const whole = Buffer.allocUnsafeSlow(sumOf(chunks, ({ length }) => length));
    let at = 0;
    for (const chunk of chunks) at += chunk.copy(whole, at);
    return whole.buffer;
  }

  #awkwardText(text: string): void {
    this.verbatim(NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
    this.#endCell(this.#used);
  }

  #timePart(separator: string, value: number, width: number): void {
    this.#chunk[this.#used++] = separator.charCodeAt(0);
    this.#digits(value, width);
  }

  /** For a value below 2^31, padded with zeros to the width. */
  #digits(value: number, width: number): void {
    const chunk = this.#chunk;
    const start = this.#used;
    let rest = value | 0;
    let count = 1;
    for (let limit = 10; limit <= rest; limit *= 10) count++;
    this.#used += Math.max(count, width);
    for (let at = this.#used - 1; at >= start; at--, rest = (rest / 10) | 0) chunk[at] = ZERO + (rest % 10);
  }

  #endCell(at: number): void {
    this.#chunk[at] = COMMA;
    this.#used = at + 1;
  }

  /** Returns a chunk with room for a cell of that many bytes. */
  #reserve(bytes: number): Buffer {
    const needed = bytes + CELL_EXTRA_BYTES;
    if (this.#used + needed > this.#chunk.length) {
      this.#full.push(this.#chunk.subarray(0, this.#used));
      this.#chunk = Buffer.allocUnsafe(Math.max(needed, Math.min(this.#chunk.length * 2, LARGEST_STEP_BYTES)));
      this.#used = 0;
    }
    return this.#chunk;
  }
}

/** A file that has no name yet. */
export interface NewFile {
  output: Output;
  folder: string;
  content: ArrayBuffer;
}

/** The files that are being filled, one for each folder. */
export class OpenFiles {
  readonly #files = new Map<string, { output: Output; folder: string; file: CsvFile }>();

  /** Roughly the memory that they take. */
  get bytes(): number {
    return sumOf([...this.#files.values()], ({ file }) => file.bytes);
  }

  open(output: Output, folder: string, header?: readonly string[]): CsvFile {
    const key = `${output} ${folder}`;
    if (!this.#files.has(key)) this.#files.set(key, { output, folder, file: new CsvFile(header) });
    return this.#files.get(key)!.file;
  }

  /** Finds a topic's file for a time, fastest when the day is the same as before. It is good until `closeAll`. */
  byDay(output: Output, topic: string, header: readonly string[]): (ms: number | null) => CsvFile {
    let last: { date: string; file: CsvFile } | undefined;
    return (ms) => {
      const date = ms === null ? 'undated' : isoDateOf(ms);
      if (last?.date !== date)
        last = { date, file: this.open(output, `${topic}/${date.replaceAll('-', '/')}`, header) };
      return last.file;
    };
  }

  closeAll(): NewFile[] {
    const closed = [...this.#files.values()].map(({ file, ...place }) => ({ ...place, content: file.content() }));
    this.#files.clear();
    return closed;
  }
}
