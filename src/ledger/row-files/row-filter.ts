// What leaves the stored rows for good: erased users, expired events and omitted fields.
import { isDeepStrictEqual } from 'node:util';
import type { Batch } from '../../columns/batch.js';
import type { OneOrMore } from '../../config/setting.js';
import { OmittedFields } from '../../input/fields/paths.js';
import { isObject, jsonAsWritten, type JsonRecord, parseText, partOf } from '../../input/json/parse.js';
import { Fault } from '../../input/reject.js';
import { EXTRA_COLUMN } from '../../tables/events.js';
import { type InputKind, TIME_COLUMN, USER_ID_COLUMN, type Value } from '../../tables/table.js';
import { asUtf8, ErasedUsers } from '../erased-users.js';
import type { RowSettings } from './mapping.js';
import { OTHER_RECORDS, REJECTS } from './streams.js';

/** Characters that each fit in a byte, of which one is not ASCII. */
const MAY_BE_BYTES = /^\p{ASCII}*[\x80-\xff][^\u0100-\u{10ffff}]*$/u;

/** Takes erased users and omitted fields out of the text of a reject, which may be any JSON, or none. */
export class RejectScrubber {
  readonly #omitted: OmittedFields;
  #removedParts: string[] | undefined;

  constructor(
    private readonly erased: ErasedUsers,
    omitFields: OneOrMore,
    private readonly kind: InputKind,
  ) {
    this.#omitted = new OmittedFields(omitFields);
  }

  /** @returns Undefined if it is an erased user's. Text that is not JSON cannot be cleaned, and becomes empty. */
  scrub(text: string): string | undefined {
    const { erased } = this;
    if (erased.isEmpty && this.#omitted.isEmpty) return text;
    // The text may stand for bytes that are UTF-8 but for one, and then it misspells an id that is not ASCII.
    if (!erased.isEmpty && MAY_BE_BYTES.test(text) && this.#isOfErased(asUtf8(text))) return undefined;
    const record = parseText(text);
    if (record instanceof Fault) {
      const owner = erased.ownerOfReject(record.reason, text, { isAmongSongs: this.kind === 'songs' });
      if (owner === 'erased') return undefined;
      return owner === 'other' && this.#omitted.isEmpty ? text : '';
    }
    if (erased.isNamedBy(record)) return undefined;
    const value = this.#clean(record, [], record.value);
    if (isDeepStrictEqual(value, record.value)) return erased.isMentionedIn(text) ? undefined : text;
    // In ASCII alone, as the text may stand for bytes of another encoding.
    const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
    const cleaned = jsonAsWritten(record, [], value).replace(/[\u0100-\uffff]/g, escape);
    return erased.isMentionedIn(cleaned) ? undefined : cleaned;
  }

  /** For a reject that stays: the records of erased users inside it, which `scrub` takes out. */
  listRemovedParts(text: string): string[] {
    this.#removedParts = [];
    this.scrub(text);
    return this.#removedParts;
  }

  #isOfErased(text: string): boolean {
    const record = parseText(text);
    return record instanceof Fault ? this.erased.isMentionedIn(text) : this.erased.isNamedBy(record);
  }

  /** Nobody knows yet where in a reject its records lie, so each object in it is treated as one. */
  #clean(whole: JsonRecord, path: string[], value: unknown): unknown {
    if (typeof value === 'string') {
      const cleaned = /\{\s*"/.test(value) ? this.scrub(value) : value;
      if (cleaned === undefined) this.#removedParts?.push(value);
      return cleaned ?? '';
    }
    if (Array.isArray(value)) return value.map((item, index) => this.#clean(whole, [...path, String(index)], item));
    if (!isObject(value)) return value;
    const record = partOf(whole, path, value);
    if (this.erased.isNamedBy(record)) {
      this.#removedParts?.push(jsonAsWritten(whole, path, value));
      return {};
    }
    const members = Object.entries(this.#omitted.removeFrom(record).value);
    return Object.fromEntries(members.map(([key, item]) => [key, this.#clean(whole, [...path, key], item)]));
  }
}

type RowFate = 'stays' | 'erased' | 'expired';

const JUDGED_COLUMNS = [
  ...REJECTS.columns.filter(({ name }) => name === TIME_COLUMN || name === USER_ID_COLUMN),
  EXTRA_COLUMN,
];

/** Judges the rows that compaction copies. */
export class RowFilter {
  readonly #erasing: ErasedUsers;
  readonly #scrubber: RejectScrubber;

  constructor(
    private readonly settings: Pick<RowSettings, 'erasing' | 'erasedBy' | 'storesFromMs'>,
    kind: InputKind,
  ) {
    this.#erasing = new ErasedUsers(settings.erasing, settings.erasedBy);
    this.#scrubber = new RejectScrubber(this.#erasing, '', kind);
  }

  /** The fate of each row of one section, and the rows as they may be stored: the same batch, unless a text changes. */
  judge(stream: string, stored: Batch): { fates: RowFate[]; batch: Batch } {
    const [times, users, extras] = stored.as(JUDGED_COLUMNS).vectors;
    const fates = Array.from({ length: stored.length }, (_, row): RowFate => {
      const user = users!.get(row);
      if (user === null && stream === OTHER_RECORDS && this.#isNamedIn(extras!.get(row))) return 'erased';
      if (this.#erasing.has(user)) return 'erased';
      return ((times!.get(row) as number | null) ?? Infinity) < this.settings.storesFromMs ? 'expired' : 'stays';
    });
    if (stream !== REJECTS.name || this.#erasing.isEmpty) return { fates, batch: stored };

    const batch = stored.take(new Uint32Array(0));
    let hasChanged = false;
    for (let row = 0; row < stored.length; row++) {
      const before = stored.text('text').get(row) ?? '';
      const text = this.#scrubber.scrub(before);
      if (text === undefined) fates[row] = 'erased';
      hasChanged ||= text !== before;
      // The detail may quote a value that has been taken out.
      const changed: Record<string, Value> = text === before ? {} : { text: text ?? '', detail: null };
      batch.push(batch.names.map((name) => (name in changed ? changed[name]! : stored.vector(name).get(row))));
    }
    return { fates, batch: hasChanged ? batch : stored };
  }

  /** In a lake of numbers, an event that is not a play has a user's id in `extra` if that is a word. */
  #isNamedIn(extra: Value): boolean {
    return (
      extra !== null && !this.#erasing.isEmpty && this.#erasing.isNamedBy(parseText(extra as string) as JsonRecord)
    );
  }
}
