import { sumOf } from '../counts.js';

const QUOTE = 0x22;
const FIRST_BYTES = 4096;
const LARGEST_STEP_BYTES = 2 ** 20;
const NEEDS_QUOTES = /[",\r\n]/;

export const ROW_END = '\r\n';

export const csvCell = (text: string): string => (NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text);

/** A file that grows in memory. Raw values go in as bytes, which a CSV library would first turn into text. */
export class CsvFile {
  readonly #full: Buffer[] = [];
  #chunk = Buffer.allocUnsafe(FIRST_BYTES);
  #used = 0;

  /** Returns how many bytes that added. */
  write(text: string): number {
    this.#reserve(text.length * 3);
    const bytes = this.#chunk.write(text, this.#used);
    this.#used += bytes;
    return bytes;
  }

  writeQuoted(bytes: Buffer): number {
    this.#reserve(bytes.length * 2 + 2);
    const chunk = this.#chunk;
    const start = this.#used;
    let at = start;
    chunk[at++] = QUOTE;
    // Writing each byte twice, and keeping the second only for a quote, is faster than a branch.
    for (let index = 0, { length } = bytes; index < length; index++) {
      const byte = bytes[index]!;
      chunk[at] = chunk[at + 1] = byte;
      at += 1 + +(byte === QUOTE);
    }
    chunk[at++] = QUOTE;
    this.#used = at;
    return at - start;
  }

  /** Unlike what Buffer.concat gives, it shares no memory, and so can be handed to another thread. */
  content(): ArrayBuffer {
    const chunks = [...this.#full, this.#chunk.subarray(0, this.#used)];
    const whole = Buffer.allocUnsafeSlow(sumOf(chunks, ({ length }) => length));
    chunks.reduce((at, chunk) => at + chunk.copy(whole, at), 0);
    return whole.buffer;
  }

  #reserve(bytes: number): void {
    if (this.#used + bytes <= this.#chunk.length) return;
    this.#full.push(this.#chunk.subarray(0, this.#used));
    this.#chunk = Buffer.allocUnsafe(Math.max(bytes, Math.min(this.#chunk.length * 2, LARGEST_STEP_BYTES)));
    this.#used = 0;
  }
}
