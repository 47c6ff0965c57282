import type { ColumnType } from '../../tables/table.js';
import { isObject, type JsonObject } from '../json/parse.js';

/** How many keys a mapper notes and a lake remembers. Others are stored all the same, and are only not named. */
export const MAX_KNOWN_KEYS = 1000;
const MAX_PATH = { keys: 3, chars: 200 };

/** A key of the input that no built-in column takes. */
export interface SeenKey {
  /** With dots for nesting. */
  path: string;
  /** One that fits all its values. Absent if no column could take them, as for a list. */
  type?: ColumnType;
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

function typeOf(value: unknown): ColumnType | undefined {
  if (typeof value === 'number') return Number.isInteger(value) ? 'int64' : 'double';
  if (typeof value === 'boolean') return 'boolean';
  return typeof value === 'string' ? 'string' : undefined;
}

/** A type that takes the values of two. */
export function commonType(a: ColumnType | undefined, b: ColumnType | undefined): ColumnType | undefined {
  if (a === undefined || b === undefined || a === b) return a ?? b;
  return [a, b].every((type) => type === 'int64' || type === 'double') ? 'double' : 'string';
}
