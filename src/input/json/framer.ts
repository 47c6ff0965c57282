import { isAscii } from 'node:buffer';
import { Damage } from './damage.js';
import { FRAMING_BYTES, type JsonRecord, parseRecord, startsWithBom } from './parse.js';
import { wholeRecordIn } from './recovery.js';
import { Fault, MAX_RECORD_BYTES, NOT_AN_OBJECT, REJECT_TEXT_BYTES, TOO_LARGE, UnreadableError } from '../reject.js';
import * as syntax from './syntax.js';

const { LF, CR, COMMA, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET, QUOTE } = syntax;
/** The start of an envelope, up to the bracket that opens its list of records. */
const OPENS_A_BATCH = /^\{[^{}]*?"(Records|logEvents)"\s*:\s*\[/;
const BATCH_HEAD_BYTES = 4096;
/** Nothing may reach across a place where a file can be cut into pieces. */
const ENDS_AT_A_CUT = /\}\r?\n$/;
/** Room for a cut-off record and a whole one. */
const LONGEST_LINE_BYTES = 2 * MAX_RECORD_BYTES;

/** At the end of the bytes, more may follow; or none do; or none are read, though the last record goes on. */
type Ending = 'more' | 'final' | 'cut';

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
  #hasPadding = false;
  /** Where it is in an envelope that is too large for one record, and so is read item by item. */
  #batch: 'list' | 'tail' | undefined;

  constructor(
    private readonly sink: RecordSink,
    private readonly legacyEncoding: string,
  ) {}

  push(chunk: Buffer): void {
    this.#lastByte = chunk.findLast((byte) => !syntax.isBlank(byte)) ?? this.#lastByte;
    const bytes = this.#rest.length === 0 ? chunk : Buffer.concat([this.#rest, chunk]);
    this.#rest = bytes.subarray(this.#scan(bytes, 'more'));
  }

  /** Ends where the bytes do, and drops a last record that is not whole. */
  stop(): void {
    this.#scan(this.#rest, 'cut');
    if (this.#damage) this.#endDamage(this.#damage);
  }

  /** Throws UnreadableError if the whole was not JSON, or is an array that stops short. */
  end(): void {
    this.#scan(this.#rest, 'final');
    if (this.#damage) this.#endDamage(this.#damage);
    if (this.#batch) this.#abandonBatch();
    const first = this.#firstMark ?? (this.#hasPadding ? 0 : undefined);
    if (first !== undefined && first !== OPEN_BRACE && first !== OPEN_BRACKET && !this.#hasRecords) {
      throw new UnreadableError('it is not JSON');
    }
    if (first === OPEN_BRACKET && this.#hasCommas && this.#lastByte !== CLOSE_BRACKET) {
      throw new UnreadableError('its array is cut off');
    }
  }

  /** Returns how many bytes it is done with. */
  #scan(bytes: Buffer, ending: Ending): number {
    this.#isAscii = isAscii(bytes);
    let at = 0;
    while (at < bytes.length) {
      const next = this.#step(bytes, at, ending);
      if (next === undefined) break;
      at = next;
    }
    return at;
  }

  /** Like each of the steps below, returns where to go on, or undefined when more bytes are needed. */
  #step(bytes: Buffer, at: number, ending: Ending): number | undefined {
    const byte = bytes[at]!;
    if (this.#damage) {
      const end = this.#damage.follow(bytes, at);
      if (end !== undefined) this.#endDamage(this.#damage);
      return end ?? bytes.length;
    }
    if (byte === LF) {
      this.line++;
      this.#indent = 0;
      this.#atLineStart = true;
      return at + 1;
    }
    if (this.#batch === 'tail') {
      if (byte === CLOSE_BRACE) this.#batch = undefined;
      return at + 1;
    }
    if (byte === OPEN_BRACE) return this.#readObject(bytes, at, ending);
    if (syntax.isBlank(byte)) {
      if (this.#atLineStart) this.#indent++;
      return at + 1;
    }
    if (ending === 'more' && at + FRAMING_BYTES + 2 > bytes.length) return undefined;
    if (startsWithBom(bytes, at)) return at + 3;
    if (byte === 0) return this.#passZeros(bytes, at);
    if (byte === QUOTE && bytes[at + 1] === OPEN_BRACE) return this.#readQuoted(bytes, at, ending);
    return this.#passPunctuation(byte, at);
  }

  /** Passes over Schema Registry's framing, whose id can hold any byte, or over one byte of padding. */
  #passZeros(bytes: Buffer, at: number): number {
    const end = at + FRAMING_BYTES;
    this.#hasPadding = true;
    if (bytes[at + 1] !== 0 || bytes[end] !== OPEN_BRACE || bytes[end + 1] !== QUOTE) return at + 1;
    const framing = bytes.subarray(at, end);
    if (ENDS_AT_A_CUT.test(framing.toString('latin1'))) return at + 1;
    this.line += syntax.countLineFeeds(framing);
    return end;
  }

  #passPunctuation(byte: number, at: number): number {
    const isPunctuation =
      byte === COMMA || byte === CLOSE_BRACKET || (byte === OPEN_BRACKET && this.#lastMark !== byte);
    this.#hasCommas ||= byte === COMMA && this.#lastMark === OPEN_BRACE;
    if (byte === CLOSE_BRACKET) this.#hasCommas = false;
    if (byte === CLOSE_BRACKET && this.#batch) this.#batch = 'tail';
    this.#mark(byte);
    return isPunctuation ? at + 1 : this.#startDamage(NOT_AN_OBJECT, at);
  }

  /** A line that is a record written as a JSON string. */
  #readQuoted(bytes: Buffer, start: number, ending: Ending): number | undefined {
    const end = endOfLine(bytes, start, ending);
    if (end === undefined) return undefined;
    const fault = this.#parse(bytes, start, end);
    if (fault && ending === 'cut' && end === bytes.length) return undefined;
    this.#mark(QUOTE);
    return fault ? this.#startDamage(fault, start) : end;
  }

  #readObject(bytes: Buffer, start: number, ending: Ending): number | undefined {
    if (this.#batch && this.#lastMark === OPEN_BRACE) this.#abandonBatch();
    if (this.#atLineStart) {
      // The usual case: the line is the record, and only the parser needs to look at its bytes.
      const lineEnd = endOfLine(bytes, start, ending);
      if (lineEnd === undefined) return undefined;
      const end = bytes[lineEnd - 1] === CR ? lineEnd - 1 : lineEnd;
      if (bytes[end - 1] === CLOSE_BRACE && !this.#parse(bytes, start, end)) {
        this.#mark(OPEN_BRACE);
        return end;
      }
    }
    const end = syntax.endOfObject(bytes, start) ?? (ending === 'final' ? syntax.UNCLOSED : undefined);
    if (end === undefined) return undefined;
    if (end instanceof Fault) return this.#passBroken(end, bytes, start, ending);
    const fault = this.#parse(bytes, start, end);
    if (fault) return this.#passBroken(fault, bytes, start, ending);
    this.line += syntax.countLineFeeds(bytes.subarray(start, end));
    this.#mark(OPEN_BRACE);
    return end;
  }

  /** Saves what can be saved of an object that is no record: the items of a batch, or a record that follows a cut. */
  #passBroken(fault: Fault, bytes: Buffer, start: number, ending: Ending): number | undefined {
    const lineEnd = endOfLine(bytes, start, ending);
    if (lineEnd === undefined) return undefined;
    this.#mark(OPEN_BRACE);
    const head = fault === TOO_LARGE && OPENS_A_BATCH.exec(bytes.toString('latin1', start, start + BATCH_HEAD_BYTES));
    if (head) {
      this.#batch = 'list';
      this.#mark(OPEN_BRACKET);
      this.line += syntax.countLineFeeds(bytes.subarray(start, start + head[0].length));
      return start + head[0].length;
    }
    const offset = this.#isInArray ? undefined : wholeRecordIn(bytes.subarray(start, lineEnd), this.legacyEncoding);
    if (offset === undefined) return this.#startDamage(fault, start);
    this.sink.reject(syntax.UNCLOSED, bytes.subarray(start, start + Math.min(offset, REJECT_TEXT_BYTES)), this.line);
    return start + offset;
  }

  #abandonBatch(): void {
    this.#batch = undefined;
    this.sink.reject(syntax.UNCLOSED, Buffer.from('{…['), this.line);
  }

  get #isInArray(): boolean {
    return this.#firstMark === OPEN_BRACKET || this.#batch !== undefined;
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

  #startDamage(fault: Fault, at: number): number {
    this.#damage = new Damage(fault, this.line, { indent: this.#indent, inArray: this.#isInArray });
    return at;
  }

  #endDamage(damage: Damage): void {
    this.sink.reject(damage.fault, damage.text, damage.line);
    this.line += damage.lines;
    if (damage.lines > 0) this.#indent = damage.indent;
    this.#damage = undefined;
  }
}

/** Where the line ends, or where it becomes too long to matter; undefined when more bytes are needed. */
function endOfLine(bytes: Buffer, start: number, ending: Ending): number | undefined {
  const lineFeed = bytes.indexOf(LF, start);
  const limit = start + LONGEST_LINE_BYTES;
  if (lineFeed >= 0) return Math.min(lineFeed, limit);
  return ending === 'more' && bytes.length < limit ? undefined : Math.min(bytes.length, limit);
}
