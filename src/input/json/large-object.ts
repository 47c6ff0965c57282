// An object of over 1 MiB is no record, but may hold lists of them. stream-json's tokenizer and `pick` filter walk it in
// constant memory, and stop at each such list. The Framer then reads the items, so that a broken one costs only itself,
// and hands back at the closing bracket. To the tokenizer, every such list is empty.
//
// The items get the object's other fields, as those of a small envelope do. A field that follows a list is known too
// late for that. It is noted in the object's `Surroundings`, and the mapper then reads the file a second time.
import { createRequire } from 'node:module';
import type { pick } from 'stream-json/core/filters/pick.js';
import type { jsonParser, Token } from 'stream-json/core/parser.js';
import type { Settings } from '../../config/schema.js';
import { Fault, LargeObjectFault, MAX_DEPTH, MAX_RECORD_BYTES, TOO_LARGE, UnreadableError } from '../reject.js';
import { decodeRecord, isObject, jsonAsWritten, type JsonObject, type JsonRecord } from './parse.js';
import { adviseOnList, isEnvelopeKey, leadsToNamedList, MAX_ENVELOPE_CHARS } from './record-lists.js';
import { CLOSE_BRACE, isBlank, LF, OPEN_BRACKET } from './syntax.js';

/** `follow` needs this many bytes, unless the input ends sooner: half to walk, and half to see how a list starts. */
export const LOOKAHEAD_BYTES = 8192;
/** More than records can get, so that a large field does not crowd out a small one that follows it. */
const MAX_OUTLINE_CHARS = 4 * MAX_ENVELOPE_CHARS;
const STARTS_WITH_A_RECORD = /^\s*(null\s*,\s*)*("\s*)?\{/;
const STARTS_WITH_A_ROW = /^[^\]]*"(song(_?id)?|track)\\?"\s*:/i;
const BROKEN = new LargeObjectFault('broken_json', 'an object of over 1 MiB that holds records is broken or cut off');

/** Most runs meet no large object, and loading these would slow the start of each worker. */
const require = createRequire(import.meta.url);
const loadParser = (): { jsonParser: typeof jsonParser } => require('stream-json/core/parser.js') as never;
const loadPick = (): { pick: typeof pick } => require('stream-json/core/filters/pick.js') as never;

/** A large object with its lists emptied, and the keys that lead to the list that is being read. */
export interface EnclosingList {
  envelope: JsonRecord;
  keys: readonly string[];
}

/** What one reading of a large object leaves for the next. */
export interface Surroundings {
  /** The object's `Outline`, if some of its fields follow a list. */
  outline?: string;
}

export class LargeObject {
  /** The list whose items come next: the one that `read.recordsAt` names, an envelope's, or another with rows. */
  list: 'named' | 'envelope' | 'other' | undefined;
  hasOpenedList = false;
  /** Whether the last token closed an object, after which a `{` can only start another record. */
  isAfterObject = false;
  enclosingList: EnclosingList = { envelope: { value: {}, text: '{}' }, keys: [] };
  readonly #outline = new Outline();
  /** What the items of its first list were given. */
  #firstOutline: string | undefined;
  /** Set once any of the walked bytes are not valid in the encoding. */
  #encodingFault: Fault | undefined;
  readonly #tokenize = loadParser().jsonParser({
    packStrings: false,
    packNumbers: false,
    streamKeys: false,
    maxDepth: MAX_DEPTH,
    maxPackedLength: MAX_RECORD_BYTES,
  });
  readonly #pickLists = loadPick().pick({ filter: (path, token) => this.#opensList(path, token) });
  /** The text after a bracket that the last step ended with. */
  #ahead = '';
  #walkedBytes = 0;
  /** A list of objects that no setting names: the first that seems to hold songs or plays, or else the first. */
  #otherList: { keys: string[]; hasRows: boolean } | undefined;

  /** @param start Where it starts, and its first bytes, for a reject. */
  constructor(
    readonly start: { line: number; indent: number; bytes: Buffer },
    private readonly settings: Pick<Settings['read'], 'legacyEncoding' | 'recordsAt'>,
    private readonly surroundings: Surroundings,
  ) {}

  /** The bytes that were walked. Once its records have been read, those would only repeat some of them. */
  get rejectText(): Buffer {
    return this.hasOpenedList ? Buffer.from('{…[') : this.start.bytes.subarray(0, this.#walkedBytes);
  }

  get isClosed(): boolean {
    return this.#outline.open.length === 0;
  }

  get isInArray(): boolean {
    return this.#outline.open.at(-1)?.isArray === true;
  }

  /** Whether it has ended, and its records have been handed on. */
  get isRead(): boolean {
    return this.isClosed && this.hasOpenedList;
  }

  /** Why it is rejected if it is not read, and why the items of another list are. */
  get fault(): LargeObjectFault {
    if (this.hasOpenedList && !this.isClosed && !this.#otherList?.hasRows) return BROKEN;
    if (!this.#otherList) return TOO_LARGE;
    return new LargeObjectFault('too_large', `${TOO_LARGE.message}; ${adviseOnList(this.#otherList.keys)}`);
  }

  /** An item of the present list inside the object's other fields, so that `--records-at` can read it once it is stored. */
  wrapped(item: Buffer): Buffer {
    const { envelope, keys } = this.enclosingList;
    let opening = '';
    let object = envelope.value as JsonObject | undefined;
    for (const [depth, key] of keys.entries()) {
      const { [key]: inner, ...others } = object ?? {};
      const fields = Object.entries(others).filter(([, value]) => !Array.isArray(value) || !value.some(isObject));
      const json = jsonAsWritten(envelope, keys.slice(0, depth), Object.fromEntries(fields));
      opening += `${json.slice(0, -1)}${json === '{}' ? '' : ','}${JSON.stringify(key)}:`;
      object = inner as JsonObject | undefined;
    }
    return Buffer.concat([Buffer.from(`${opening}[`), item, Buffer.from(`]${'}'.repeat(keys.length)}`)]);
  }

  /**
   * Walks to the next place where a list may start or the object may end. Returns that, or undefined if it is not JSON.
   * Throws UnreadableError if its records would get fields that are not valid in the encoding.
   */
  follow(bytes: Buffer, start: number): number | undefined {
    const end = endOfStep(bytes, start);
    this.list = undefined;
    if (!isBlank(bytes[start])) this.isAfterObject = false;
    this.#ahead = bytes[end - 1] === OPEN_BRACKET ? bytes.toString('latin1', end, start + LOOKAHEAD_BYTES) : '';
    let text = decodeRecord(bytes.subarray(start, end), this.settings.legacyEncoding);
    if (text instanceof Fault) {
      this.#encodingFault = text;
      text = bytes.toString('latin1', start, end);
    }
    let tokens;
    try {
      tokens = this.#tokenize(text.replace(/\bNaN\b/g, 'null'));
    } catch {
      return undefined;
    }
    this.#walkedBytes += end - start;
    for (const token of typeof tokens === 'symbol' ? [] : tokens.values) {
      this.#outline.add(token);
      this.isAfterObject = token.name === 'endObject';
      this.#pickLists(token);
    }
    if (this.#encodingFault && this.hasOpenedList)
      throw new UnreadableError(`in the fields around its list of records, ${this.#encodingFault.message}`);
    if (this.isRead && this.#outline.text !== this.#firstOutline) this.surroundings.outline = this.#outline.text;
    return end;
  }

  #opensList(path: readonly (string | number | null)[], token: Token): boolean {
    if (token.name !== 'startArray') return false;
    if (leadsToNamedList(path.map(String), this.settings.recordsAt)) this.list = 'named';
    else if (!path.every((key) => typeof key === 'string') || !STARTS_WITH_A_RECORD.test(this.#ahead)) return false;
    else if (path.every(isEnvelopeKey)) this.list = 'envelope';
    else {
      const hasRows = STARTS_WITH_A_ROW.test(this.#ahead);
      if (hasRows) this.list = 'other';
      if (!this.#otherList || (hasRows && !this.#otherList.hasRows)) this.#otherList = { keys: [...path], hasRows };
    }
    if (this.list === undefined) return false;
    for (const container of this.#outline.open) container.holdsRecords = true;
    const text = this.surroundings.outline ?? this.#outline.text;
    this.enclosingList = { envelope: { value: JSON.parse(text) as JsonObject, text }, keys: path.map(String) };
    this.#firstOutline ??= text;
    this.hasOpenedList = true;
    return true;
  }
}

/** An object or an array that is open. */
interface Container {
  isArray: boolean;
  /** As JSON. */
  members: string[];
  /** One that has too many is left out as a whole, unless it holds records. */
  chars: number;
  holdsRecords?: boolean;
  /** For an object: the key of the value that comes next, as JSON and with its colon. */
  key: string;
}

/** The JSON of a large object as far as it has been walked, without the values that are too large for records to get. */
class Outline {
  /** From the outside in. */
  readonly open: Container[] = [];
  #scalar = '';
  #closedText = '';

  /** With all that is open closed. */
  get text(): string {
    const close = (inner: string, container: Container): string =>
      toJson({ ...container, members: inner ? [...container.members, container.key + inner] : container.members });
    return this.open.reduceRight(close, this.#closedText);
  }

  add(token: Token): void {
    switch (token.name) {
      case 'startObject':
      case 'startArray':
        return void this.open.push({ isArray: token.name === 'startArray', members: [], chars: 0, key: '' });
      case 'endObject':
      case 'endArray':
        return this.#close(this.open.pop()!);
      case 'keyValue':
        return void (this.open.at(-1)!.key = `${JSON.stringify(token.value)}:`);
      case 'stringChunk':
      case 'numberChunk':
        if (this.#scalar.length <= MAX_ENVELOPE_CHARS) this.#scalar += token.value;
        return;
      case 'endString':
        return this.#addMember(JSON.stringify(this.#scalar));
      case 'endNumber':
        return this.#addMember(this.#scalar);
      case 'nullValue':
      case 'trueValue':
      case 'falseValue':
        return this.#addMember(String(token.value));
    }
  }

  #close(container: Container): void {
    if (this.open.length === 0) this.#closedText = toJson(container);
    else if (container.holdsRecords ?? container.chars <= MAX_ENVELOPE_CHARS) this.#addMember(toJson(container));
  }

  #addMember(json: string): void {
    const container = this.open.at(-1)!;
    const member = container.key + json;
    if (member.length <= MAX_ENVELOPE_CHARS) {
      if (container.chars <= MAX_OUTLINE_CHARS) container.members.push(member);
      container.chars += member.length;
    } else if (container.isArray) container.chars += member.length;
    this.#scalar = '';
  }
}

const toJson = ({ isArray, members }: Container): string => (isArray ? `[${members.join()}]` : `{${members.join()}}`);

/** White space is taken one byte at a time, so that the Framer can count lines and indents. */
function endOfStep(bytes: Buffer, start: number): number {
  if (isBlank(bytes[start])) return start + 1;
  const limit = Math.min(bytes.length, start + LOOKAHEAD_BYTES / 2);
  for (let at = start; at < limit; at++) {
    if (bytes[at] === LF) return at;
    if (bytes[at] === OPEN_BRACKET || bytes[at] === CLOSE_BRACE) return at + 1;
  }
  // A step does not end inside a character of UTF-8, whose later bytes are 10xxxxxx.
  let end = limit;
  while (end < limit + 3 && ((bytes[end] ?? 0) & 0xc0) === 0x80) end++;
  return end;
}
