import type { ColumnType } from '../../tables/table.js';
import { isObject, type JsonObject } from '../json/parse.js';

/** How many keys a mapper notes and a lake remembers. Others are stored all the same, and are only not named. */
export const MAX_KNOWN_KEYS = 1000;
export const MAX_PATH = { keys: 3, chars: 200 };

/** A key of the input that no built-in column takes. */
export interface SeenKey {
  /** With dots for nesting. */
  path: string;
  /** One that fits all its values. */
  type: ColumnType;
  /** Whether a play or a song had it, and not only other events. */
  isInRows: boolean;
}

export interface SeenKeys {
  keys: SeenKey[];
  /** There were others, beyond the limit. */
  hasMore: boolean;
}

interface KeyNode {
  seen?: SeenKey;
  inner?: Map<string, KeyNode>;
}

/** Notes the keys that records have, in bounded memory. */
export class KeyCensus implements SeenKeys {
  readonly keys: SeenKey[] = [];
  hasMore = false;
  readonly #root: KeyNode = {};
  #nodes = 0;

  note(record: JsonObject, keys: readonly string[], isInRows: boolean): void {
    for (const key of keys) if (Object.hasOwn(record, key)) this.#visit(this.#root, [key], record[key], isInRows);
  }

  #visit(parent: KeyNode, keys: readonly string[], value: unknown, isInRows: boolean): void {
    if (value === null || value === '') return;
    const node = this.#nodeOf(parent, keys.at(-1)!);
    if (!node) return;
    if (isObject(value) && keys.length < MAX_PATH.keys) {
      for (const key in value) this.#visit(node, [...keys, key], value[key], isInRows);
      return;
    }
    const type = typeOf(value);
    if (node.seen) {
      node.seen.type = commonType(node.seen.type, type);
      node.seen.isInRows ||= isInRows;
    } else {
      node.seen = { path: keys.join('.'), type, isInRows };
      this.keys.push(node.seen);
    }
  }

  #nodeOf(parent: KeyNode, key: string): KeyNode | undefined {
    const known = parent.inner?.get(key);
    if (known) return known;
    if (this.#nodes >= MAX_KNOWN_KEYS || key.length > MAX_PATH.chars) {
      this.hasMore = true;
      return undefined;
    }
    const node: KeyNode = {};
    (parent.inner ??= new Map()).set(key, node);
    this.#nodes++;
    return node;
  }
}

/** A `string` column takes any value: a number as it was written, and a list or an object as JSON. */
function typeOf(value: unknown): ColumnType {
  if (typeof value === 'boolean') return 'boolean';
  if (typeof value !== 'number' || Math.abs(value) > 2 ** 63) return 'string';
  return Number.isInteger(value) ? 'int64' : 'double';
}

/** A type that takes the values of two. */
export function commonType(a: ColumnType, b: ColumnType): ColumnType {
  if (a === b) return a;
  return [a, b].every((type) => type === 'int64' || type === 'double') ? 'double' : 'string';
}
