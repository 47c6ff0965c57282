import { type Fault, MAX_RECORD_BYTES } from '../reject.js';
import { CLOSE_BRACE, COMMA, isBlank, LF, OPEN_BRACE } from './syntax.js';

const BOM_BYTES = [0xef, 0xbb, 0xbf];
const STARTS_PRETTY = /^\{[ \t\r]*\n/;

/**
 * A rejected stretch of input, followed to the next place where a record can start, in bounded memory. It ends with
 * its line, or at a record that follows on the same line. A pretty-printed record (`{` alone on its line) runs on to
 * the next `{` that starts a line no further in.
 */
export class Damage {
  /** Line feeds passed so far. */
  lines = 0;
  /** The white space before the end, when that is at the start of a line. */
  indent = 0;
  readonly #parts: Buffer[] = [];
  #keptBytes = 0;
  #marks = 0;
  #first: number | undefined;
  #last = 0;
  #beforeLast = 0;
  #isPretty = false;
  #atLineStart = false;

  constructor(
    readonly fault: Fault,
    readonly line: number,
    private readonly place: { indent: number; inArray: boolean },
  ) {}

  /** For damage that was noticed far into a record, whose first bytes these are. */
  after(start: Buffer): this {
    this.#keep(start);
    this.#isPretty = STARTS_PRETTY.test(start.toString('latin1'));
    this.#first = OPEN_BRACE;
    this.#marks = 2;
    return this;
  }

  /** All of its bytes, up to the size of the largest record. */
  get text(): Buffer {
    return Buffer.concat(this.#parts);
  }

  /** The position at which the damage ends, or undefined if it goes on past these bytes. */
  follow(bytes: Buffer, start: number): number | undefined {
    this.#first ??= bytes[start];
    const end = this.#findEnd(bytes, start);
    this.#keep(bytes.subarray(start, end));
    return end;
  }

  #keep(bytes: Buffer): void {
    const part = bytes.subarray(0, MAX_RECORD_BYTES - this.#keptBytes);
    if (part.length > 0) this.#parts.push(part);
    this.#keptBytes += part.length;
  }

  #findEnd(bytes: Buffer, start: number): number | undefined {
    for (let at = start; at < bytes.length; at++) {
      const byte = bytes[at]!;
      if (byte === LF) {
        this.#isPretty ||= this.#marks === 1 && this.#last === OPEN_BRACE;
        if (!this.#isPretty) return at;
        this.lines++;
        this.indent = 0;
        this.#atLineStart = true;
      } else if (isBlank(byte)) {
        if (this.#atLineStart) this.indent++;
      } else if (!(this.#atLineStart && BOM_BYTES.includes(byte))) {
        if (byte === OPEN_BRACE && this.#marks > 0 && this.#startsRecord()) return at;
        this.#beforeLast = this.#last;
        this.#last = byte;
        this.#marks++;
        this.#atLineStart = false;
      }
    }
    return undefined;
  }

  #startsRecord(): boolean {
    if (this.#atLineStart) return this.indent <= this.place.indent;
    if (this.#last === CLOSE_BRACE) return true;
    const isObject = this.#first === OPEN_BRACE;
    return this.place.inArray && this.#last === COMMA && (!isObject || this.#beforeLast === CLOSE_BRACE);
  }
}
