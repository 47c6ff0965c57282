// `--omit-field`. Names match in any case, with or without underscores, as those of our own fields do.
import { commaItemsOf, type OneOrMore, plainName } from '../../config/setting.js';
import { isObject, type JsonObject, type JsonRecord } from '../json/parse.js';

/** The paths that are omitted at one level of a record, by their first name. Null stands for a whole value. */
type Paths = Map<string, Paths | null>;

/** Some producers use their data as keys. */
const MOST_CACHED_KEYS = 1000;

export class OmittedFields {
  readonly #paths: Paths = new Map();
  readonly #names = new Map<string, string[]>();

  constructor(setting: OneOrMore) {
    for (const field of commaItemsOf(setting)) addPath(this.#paths, this.#namesIn(field));
  }

  get isEmpty(): boolean {
    return this.#paths.size === 0;
  }

  /** Whether a path is omitted, or lies inside a value that is. */
  covers(path: string): boolean {
    return this.#below(this.#paths, path) === null;
  }

  /** The record itself if it has none of the fields. A copy keeps the text, which only serves to look numbers up. */
  removeFrom(record: JsonRecord): JsonRecord {
    if (this.isEmpty) return record;
    const value = this.#without(record.value, this.#paths) as JsonObject;
    return value === record.value ? record : { ...record, value };
  }

  /** A path leads through a list into each of its items. */
  #without(value: unknown, paths: Paths): unknown {
    if (Array.isArray(value)) return value.map((item) => this.#without(item, paths));
    if (!isObject(value)) return value;
    let copy: JsonObject | undefined;
    for (const key in value) {
      const inner = this.#below(paths, key);
      if (inner === undefined) continue;
      copy ??= { ...value };
      if (inner === null) Reflect.deleteProperty(copy, key);
      else copy[key] = this.#without(value[key], inner);
    }
    return copy ?? value;
  }

  /** What is omitted under a key, which may have dots in its own name. Undefined for nothing. */
  #below(paths: Paths, key: string): Paths | null | undefined {
    let found: Paths | null | undefined = paths;
    for (const name of this.#namesIn(key)) if (found) found = found.get(name);
    return found;
  }

  #namesIn(path: string): string[] {
    const names = this.#names.get(path) ?? plainName(path).split('.');
    if (this.#names.size < MOST_CACHED_KEYS) this.#names.set(path, names);
    return names;
  }
}

function addPath(paths: Paths, [name = '', ...rest]: readonly string[]): void {
  if (rest.length === 0) return void paths.set(name, null);
  if (!paths.has(name)) paths.set(name, new Map());
  const inner = paths.get(name);
  if (inner) addPath(inner, rest);
}
