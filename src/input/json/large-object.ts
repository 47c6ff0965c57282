// An object of over 1 MiB is no record, but may hold lists of them. stream-json's tokenizer and `pick` filter walk it in
// constant memory, and stop at each such list. The Framer then reads the items, so that a broken one costs only itself,
// and hands back at the closing bracket. To the tokenizer, every such list is empty.
import { createRequire } from 'node:module';
import { StringDecoder } from 'node:string_decoder';
import type { pick } from 'stream-json/core/filters/pick.js';
import type { jsonParser, Token } from 'stream-json/core/parser.js';
import { LargeObjectFault, MAX_DEPTH, MAX_RECORD_BYTES, TOO_LARGE } from '../reject.js';
import { adviseOnList, isEnvelopeKey, leadsToNamedList } from './record-lists.js';
import { CLOSE_BRACE, isBlank, LF, OPEN_BRACKET } from './syntax.js';

/** `follow` needs this many bytes, unless the input ends sooner: half to walk, and half to see how a list starts. */
export const LOOKAHEAD_BYTES = 8192;
const STARTS_WITH_A_RECORD = /^\s*(null\s*,\s*)*("\s*)?\{/;
const STARTS_WITH_A_ROW = /^[^\]]*"(song(_?id)?|track)\\?"\s*:/i;
const BROKEN = new LargeObjectFault('broken_json', 'an object of over 1 MiB that holds records is broken or cut off');

/** Most runs meet no large object, and loading these would slow the start of each worker. */
const require = createRequire(import.meta.url);
const loadParser = (): { jsonParser: typeof jsonParser } => require('stream-json/core/parser.js') as never;
const loadPick = (): { pick: typeof pick } => require('stream-json/core/filters/pick.js') as never;

export class LargeObject {
  /** The list whose items come next: the one that `read.recordsAt` names, an envelope's, or another with rows. */
  list: 'named' | 'envelope' | 'other' | undefined;
  hasOpenedList = false;
  /** Whether the last token closed an object, after which a `{` can only start another record. */
  isAfterObject = false;
  /** The objects and arrays that are open, from the outside in. */
  readonly #open: Token['name'][] = [];
  readonly #decoder = new StringDecoder();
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
  #listKeys: string[] = [];

  /** @param start Where it starts, and its first bytes, for a reject. */
  constructor(
    readonly start: { line: number; indent: number; bytes: Buffer },
    private readonly recordsAt: string,
  ) {}

  /** The bytes that were walked. Once its records have been read, those would only repeat some of them. */
  get rejectText(): Buffer {
    return this.hasOpenedList ? Buffer.from('{…[') : this.start.bytes.subarray(0, this.#walkedBytes);
  }

  get isClosed(): boolean {
    return this.#open.length === 0;
  }

  get isInArray(): boolean {
    return this.#open.at(-1) === 'startArray';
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

  /** An item of the present list inside the keys that lead to it, so that `--records-at` can read it once it is stored. */
  wrapped(item: Buffer): Buffer {
    const opening = this.#listKeys.map((key) => `{${JSON.stringify(key)}:`).join('');
    return Buffer.concat([Buffer.from(`${opening}[`), item, Buffer.from(`]${'}'.repeat(this.#listKeys.length)}`)]);
  }

  /** Walks to the next place where a list may start or the object may end. Returns that, or undefined if it is not JSON. */
  follow(bytes: Buffer, start: number): number | undefined {
    const end = endOfStep(bytes, start);
    this.list = undefined;
    if (!isBlank(bytes[start])) this.isAfterObject = false;
    this.#ahead = bytes[end - 1] === OPEN_BRACKET ? bytes.toString('latin1', end, start + LOOKAHEAD_BYTES) : '';
    let tokens;
    try {
      tokens = this.#tokenize(this.#decoder.write(bytes.subarray(start, end)).replace(/\bNaN\b/g, 'null'));
    } catch {
      return undefined;
    }
    this.#walkedBytes += end - start;
    for (const token of typeof tokens === 'symbol' ? [] : tokens.values) {
      if (token.name === 'startObject' || token.name === 'startArray') this.#open.push(token.name);
      else if (token.name === 'endObject' || token.name === 'endArray') this.#open.pop();
      this.isAfterObject = token.name === 'endObject';
      this.#pickLists(token);
    }
    return end;
  }

  #opensList(path: readonly (string | number | null)[], token: Token): boolean {
    if (token.name !== 'startArray' || !path.every((key) => typeof key === 'string')) return false;
    if (leadsToNamedList(path, this.recordsAt)) this.list = 'named';
    else if (!STARTS_WITH_A_RECORD.test(this.#ahead)) return false;
    else if (path.every(isEnvelopeKey)) this.list = 'envelope';
    else {
      const hasRows = STARTS_WITH_A_ROW.test(this.#ahead);
      if (hasRows) this.list = 'other';
      if (!this.#otherList || (hasRows && !this.#otherList.hasRows)) this.#otherList = { keys: [...path], hasRows };
    }
    this.#listKeys = [...path];
    this.hasOpenedList ||= this.list !== undefined;
    return this.list !== undefined;
  }
}

/** White space is taken one byte at a time, so that the Framer can count lines and indents. */
function endOfStep(bytes: Buffer, start: number): number {
  if (isBlank(bytes[start])) return start + 1;
  const limit = Math.min(bytes.length, start + LOOKAHEAD_BYTES / 2);
  for (let at = start; at < limit; at++) {
    if (bytes[at] === LF) return at;
    if (bytes[at] === OPEN_BRACKET || bytes[at] === CLOSE_BRACE) return at + 1;
  }
  return limit;
}
