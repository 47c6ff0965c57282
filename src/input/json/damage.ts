import { type Fault, REJECT_TEXT_BYTES } from '../reject.js';
import { CLOSE_BRACE, COMMA, isBlank, LF, OPEN_BRACE } from './syntax.js';

const BOM_BYTES = [0xef, 0xbb, 0xbf];
const STARTS_PRETTY = /^\{[ \t\r]*\n/;

/**
 * A rejected stretch of input, followed to the next place where a record can start, in constant memory. It ends with
 * its line, or at a record that follows on the same line. A pretty-printed record (`{` alone on its line) runs on to
 * the next `{` that starts a line no further in.
 */
export class Damage {
  /** Line feeds passed so far. */
  lines = 0;
  /** The white space before the end, when that is at the start of a line. */
  indent = 0;
  readonly #head: number[] = [];
  #marks = 0;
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
    this.#head.push(...start.subarray(0, REJECT_TEXT_BYTES));
    this.#isPretty = STARTS_PRETTY.test(start.toString('latin1'));
    this.#marks = 2;
    return this;
  }

  get text(): Buffer {
    return Buffer.from(this.#head);
  }

  /** The position at which the damage ends, or undefined if it goes on past these bytes. */
  follow(bytes: Buffer, start: number): number | undefined {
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
      if (this.#head.length < REJECT_TEXT_BYTES) this.#head.push(byte);
    }
    return undefined;
  }

  #startsRecord(): boolean {
    if (this.#atLineStart) return this.indent <= this.place.indent;
    if (this.#last === CLOSE_BRACE) return true;
    const isObject = this.#head[0] === OPEN_BRACE;
    return this.place.inArray && this.#last === COMMA && (!isObject || this.#beforeLast === CLOSE_BRACE);
  }
}
