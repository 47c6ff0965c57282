import { isAscii } from 'node:buffer';
import { Damage } from './damage.js';
import { type JsonRecord, parseRecord, startsWithBom } from './json.js';
import { Fault, MAX_RECORD_BYTES, NOT_AN_OBJECT, UnreadableError } from './reject.js';
import * as syntax from './syntax.js';

const { LF, CR, COMMA, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET } = syntax;

export interface RecordSink {
  record(record: JsonRecord, line: number): void;
  reject(fault: Fault, text: Buffer, line: number): void;
}

/**
 * Finds the records in UTF-8 bytes: JSON Lines, objects back to back, pretty-printed, or in an array. A broken one
 * costs only itself. What it finds does not depend on how the bytes are cut into chunks.
 */
export class Framer {
  line = 1;
  #rest: Buffer = Buffer.alloc(0);
  #damage: Damage | undefined;
  #indent = 0;
  #atLineStart = true;
  #firstMark: number | undefined;
  #lastMark = 0;
  #lastByte = 0;
  #hasCommas = false;
  #hasRecords = false;
  #isAscii = false;

  constructor(
    private readonly sink: RecordSink,
    private readonly legacyEncoding: string,
  ) {}

  push(chunk: Buffer): void {
    this.#lastByte = chunk.findLast((byte) => !syntax.isBlank(byte)) ?? this.#lastByte;
    const bytes = this.#rest.length === 0 ? chunk : Buffer.concat([this.#rest, chunk]);
    this.#rest = bytes.subarray(this.#scan(bytes, false));
  }

  /** Throws UnreadableError if the whole was not JSON, or is an array that stops short. */
  end(): void {
    this.#scan(this.#rest, true);
    if (this.#damage) this.#endDamage(this.#damage);
    const first = this.#firstMark;
    if (first !== undefined && first !== OPEN_BRACE && first !== OPEN_BRACKET && !this.#hasRecords) {
      throw new UnreadableError('it is not JSON');
    }
    if (first === OPEN_BRACKET && this.#hasCommas && this.#lastByte !== CLOSE_BRACKET) {
      throw new UnreadableError('its array is cut off');
    }
  }

  /** Returns how many bytes it is done with. */
  #scan(bytes: Buffer, isLast: boolean): number {
    this.#isAscii = isAscii(bytes);
    let at = 0;
    while (at < bytes.length) {
      const byte = bytes[at]!;
      if (this.#damage) {
        const end = this.#damage.follow(bytes, at);
        if (end === undefined) return bytes.length;
        this.#endDamage(this.#damage);
        at = end;
      } else if (byte === LF) {
        this.line++;
        this.#indent = 0;
        this.#atLineStart = true;
        at++;
      } else if (byte === OPEN_BRACE) {
        const end = this.#readObject(bytes, at, isLast);
        if (end === undefined) break;
        this.#mark(byte);
        at = end;
      } else if (syntax.isBlank(byte)) {
        if (this.#atLineStart) this.#indent++;
        at++;
      } else if (byte === 0xef && !isLast && at + 3 > bytes.length) {
        break;
      } else if (startsWithBom(bytes, at)) {
        at += 3;
      } else {
        const isPunctuation =
          byte === COMMA || byte === CLOSE_BRACKET || (byte === OPEN_BRACKET && this.#lastMark !== byte);
        this.#hasCommas ||= byte === COMMA && this.#lastMark === OPEN_BRACE;
        if (byte === CLOSE_BRACKET) this.#hasCommas = false;
        this.#mark(byte);
        if (isPunctuation) at++;
        else this.#startDamage(NOT_AN_OBJECT);
      }
    }
    return at;
  }

  /** Returns where to go on, which is `start` for a damaged object, or undefined when more bytes are needed. */
  #readObject(bytes: Buffer, start: number, isLast: boolean): number | undefined {
    if (this.#atLineStart) {
      // The usual case: the line is the record, and only the parser needs to look at its bytes.
      let lineEnd = bytes.indexOf(LF, start);
      if (lineEnd < 0 && !isLast && bytes.length - start <= MAX_RECORD_BYTES + 1) return undefined;
      if (lineEnd < 0) lineEnd = bytes.length;
      const end = bytes[lineEnd - 1] === CR ? lineEnd - 1 : lineEnd;
      if (bytes[end - 1] === CLOSE_BRACE && !this.#parse(bytes, start, end)) return end;
    }
    const end = syntax.endOfObject(bytes, start) ?? (isLast ? syntax.UNCLOSED : undefined);
    if (end === undefined) return undefined;
    const fault = end instanceof Fault ? end : this.#parse(bytes, start, end);
    if (fault) {
      this.#startDamage(fault);
      return start;
    }
    this.line += syntax.countLineFeeds(bytes.subarray(start, end as number));
    return end as number;
  }

  #parse(bytes: Buffer, start: number, end: number): Fault | undefined {
    const record = parseRecord(bytes, start, end, this.legacyEncoding, this.#isAscii);
    if (record instanceof Fault) return record;
    this.#hasRecords = true;
    this.sink.record(record, this.line);
    return undefined;
  }

  #mark(byte: number): void {
    this.#firstMark ??= byte;
    this.#lastMark = byte;
    this.#atLineStart = false;
  }

  #startDamage(fault: Fault): void {
    this.#damage = new Damage(fault, this.line, { indent: this.#indent, inArray: this.#firstMark === OPEN_BRACKET });
  }

  #endDamage(damage: Damage): void {
    this.sink.reject(damage.fault, damage.text, damage.line);
    this.line += damage.lines;
    if (damage.lines > 0) this.#indent = damage.indent;
    this.#damage = undefined;
  }
}
