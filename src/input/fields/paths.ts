// A path names a value inside a record, for every flag that takes one. Its names have dots between them, and lead
//
// - into objects, whose keys may have dots of their own: `attributes.service.name`,
// - into lists, by the number of an item: `subtitles.0.name`,
// - into JSON that is held as text, as if it had been parsed, and
// - into the fields that the record keeps of its envelope, where the record itself has no value.
//
// Reading takes one value, whose keys are spelt as in the path. Removing takes that value and any that may be meant as
// well: in every spelling of the keys, and from every item of a list that the path passes without a number.
import { commaItemsOf, type OneOrMore, plainName } from '../../config/setting.js';
import {
  isObject,
  jsonAsWritten,
  type JsonObject,
  type JsonRecord,
  type ParsedJson,
  parseHeldJson,
} from '../json/parse.js';

/** Under this key a record keeps the fields of its envelope that do not count as its own. Only paths reach them. */
export const ENVELOPE_FIELDS = '_sparkify_envelope';

const ITEM_NUMBER = /^(0|[1-9]\d*)$/;
const MAX_CACHED_PATHS = 1024;

export interface FoundValue {
  value: unknown;
  /** The keys that lead to it from the record. */
  keys: string[];
  /** The record, or the JSON held as text, in which it is written; and the keys that lead to it from there. */
  source: ParsedJson;
  keysInSource: string[];
}

export const hasValue = (found: FoundValue | undefined): found is FoundValue =>
  found !== undefined && found.value !== null && found.value !== '';

const plainNamesByPath = new Map<string, string[]>();

/** The names in a path or a key, without their case and underscores. A file has few keys and many records. */
function splitPlainNames(path: string): string[] {
  let names = plainNamesByPath.get(path);
  if (names) return names;
  names = plainName(path).split('.');
  if (plainNamesByPath.size < MAX_CACHED_PATHS) plainNamesByPath.set(path, names);
  return names;
}

export class Path {
  readonly #plainNames: string[];
  /** For each of its names: the keys that can start with that name, longest first, and the name that follows each. */
  readonly #steps: { key: string; next: number }[][];

  constructor(readonly text: string) {
    const names = text.split('.');
    this.#plainNames = splitPlainNames(text);
    this.#steps = names.map((_, first) => {
      const ends = names.slice(first).map((_, dropped) => names.length - dropped);
      return ends.map((next) => ({ key: names.slice(first, next).join('.'), next }));
    });
  }

  /** Undefined if the record lacks the keys. A value that is null is found. */
  find(record: JsonRecord): FoundValue | undefined {
    const own = this.findOwn(record);
    return hasValue(own) ? own : (this.findInEnvelope(record) ?? own);
  }

  findOwn(record: JsonRecord): FoundValue | undefined {
    return this.#follow(record, record.value, 0);
  }

  findInEnvelope(record: JsonRecord): FoundValue | undefined {
    const fields = record.value[ENVELOPE_FIELDS];
    return fields === undefined ? undefined : under(ENVELOPE_FIELDS, record, this.#follow(record, fields, 0));
  }

  /** Whether removing this path takes the value of another with it. */
  covers(other: string): boolean {
    return this.#pass(other, 0) === this.#plainNames.length;
  }

  /** The same object if it has nothing to remove, and otherwise a copy. */
  removeFrom(record: JsonObject): JsonObject {
    const own = this.#without(record, 0) as JsonObject;
    const fields = this.#without(own[ENVELOPE_FIELDS], 0);
    return fields === own[ENVELOPE_FIELDS] ? own : { ...own, [ENVELOPE_FIELDS]: fields };
  }

  /** @param at How many names have led to the value. */
  #follow(source: ParsedJson, value: unknown, at: number): FoundValue | undefined {
    const steps = this.#steps[at];
    if (!steps) return { value, keys: [], source, keysInSource: [] };
    if (typeof value === 'string') {
      const held = parseHeldJson(value);
      return held && this.#follow(held, held.value, at);
    }
    if (typeof value !== 'object' || value === null) return undefined;
    let found: FoundValue | undefined;
    for (const { key, next } of steps) {
      if (!Object.hasOwn(value, key) || (Array.isArray(value) && !ITEM_NUMBER.test(key))) continue;
      found = under(key, source, this.#follow(source, (value as JsonObject)[key], next)) ?? found;
      if (hasValue(found)) break;
    }
    return found;
  }

  /** Undefined if all of the value goes. */
  #without(value: unknown, at: number): unknown {
    const name = this.#plainNames[at];
    if (name === undefined) return undefined;
    if (typeof value === 'string') return this.#withoutInText(value, at);
    if (Array.isArray(value)) {
      // An item leaves a null, as the next would otherwise take its number and be removed by a later run.
      const cleanItem = (item: unknown, index: number): unknown => {
        if (!ITEM_NUMBER.test(name)) return this.#without(item, at) ?? null;
        return index === Number(name) ? (this.#without(item, at + 1) ?? null) : item;
      };
      const items = value.map(cleanItem);
      return items.every((item, index) => item === value[index]) ? value : items;
    }
    if (!isObject(value)) return value;
    let copy: JsonObject | undefined;
    for (const key in value) {
      const next = this.#pass(key, at);
      const left = next === undefined ? value[key] : this.#without(value[key], next);
      if (left === value[key]) continue;
      copy ??= { ...value };
      if (left === undefined) Reflect.deleteProperty(copy, key);
      else copy[key] = left;
    }
    return copy ?? value;
  }

  /** Text that seems to hold the field and cannot be parsed, as when it was cut short, goes as a whole. */
  #withoutInText(text: string, at: number): string | undefined {
    const held = parseHeldJson(text);
    if (!held) return text.includes('{') && plainName(text).includes(this.#plainNames.at(-1)!) ? undefined : text;
    const left = this.#without(held.value, at);
    if (left === held.value) return text;
    return left === undefined ? undefined : jsonAsWritten(held, [], left);
  }

  /** How many names have been passed after a key, which may have dots. Undefined if the key leads elsewhere. */
  #pass(key: string, at: number): number | undefined {
    let next = at;
    for (const name of splitPlainNames(key)) {
      const wanted = this.#plainNames[next];
      if (wanted === undefined) break;
      const isAnyItem = next > at && ITEM_NUMBER.test(name) && !ITEM_NUMBER.test(wanted);
      if (name === wanted) next++;
      else if (!isAnyItem) return undefined;
    }
    return next;
  }
}

/** Adds the key under which a value was found, in an object or a list of this source. */
function under(key: string, source: ParsedJson, found: FoundValue | undefined): FoundValue | undefined {
  found?.keys.unshift(key);
  if (found?.source === source) found.keysInSource.unshift(key);
  return found;
}

/** The paths of `--omit-field`, or of another setting whose fields are left out. */
export class OmittedFields {
  /** Without those that lie inside another. */
  readonly paths: readonly Path[];
  /** The paths that have removed something. */
  readonly used = new Set<Path>();
  readonly #firstNames: Set<string>;

  constructor(setting: OneOrMore) {
    const byLength = commaItemsOf(setting).toSorted((a, b) => a.split('.').length - b.split('.').length);
    const paths: Path[] = [];
    for (const field of byLength) if (!paths.some((path) => path.covers(field))) paths.push(new Path(field));
    this.paths = paths;
    this.#firstNames = new Set([...byLength, ENVELOPE_FIELDS].map((field) => splitPlainNames(field)[0]!));
  }

  get isEmpty(): boolean {
    return this.paths.length === 0;
  }

  /** Whether a path is omitted, or lies inside a value that is. */
  covers(other: string): boolean {
    return this.paths.some((path) => path.covers(other));
  }

  /** The record itself if it has none of the fields. A copy keeps the text, which only serves to look numbers up. */
  removeFrom(record: JsonRecord): JsonRecord {
    if (this.isEmpty || !this.#mayBeIn(record)) return record;
    let { value } = record;
    for (const path of this.paths) {
      const left = path.removeFrom(value);
      if (left !== value) this.used.add(path);
      value = left;
    }
    return value === record.value ? record : { ...record, value, beforeOmitting: record };
  }

  /** This spares most records a pass over their keys for each path. */
  #mayBeIn({ value }: JsonRecord): boolean {
    for (const key in value) if (this.#firstNames.has(splitPlainNames(key)[0]!)) return true;
    return false;
  }
}

/**
 * What is left of a value without the part that some keys lead to. Undefined when nothing is. A list or a text stays
 * whole if the part is inside it.
 */
export function withoutPart(value: unknown, [key, ...innerKeys]: readonly string[]): unknown {
  if (key === undefined) return undefined;
  if (!isObject(value)) return value;
  const { [key]: inner, ...others } = value;
  const left = withoutPart(inner, innerKeys);
  if (left !== undefined) return { ...value, [key]: left };
  return Object.keys(others).length > 0 ? others : undefined;
}
