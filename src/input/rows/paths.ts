// A path names a value inside a record, with dots for nesting, as in `user.id`.
import { isObject, type JsonObject } from '../json/parse.js';

/** How deep `findList` looks, and how far into each list. */
const MAX_LIST_DEPTH = 4;
const SAMPLED_ITEMS = 100;

/** The keys that a path stands for. A key that has the dots in its own name wins. */
export const pathOf = (record: JsonObject, path: string, keys = path.split('.')): string[] =>
  Object.hasOwn(record, path) ? [path] : keys;

/** It is null where the keys lead nowhere. */
export const valueAt = (record: JsonObject, keys: readonly string[]): unknown =>
  keys.reduce<unknown>((at, key) => (isObject(at) && Object.hasOwn(at, key) ? at[key] : null), record);

/** The keys that lead to the longest list of objects in a record, or of those that have a wanted item. */
export function findList(
  record: JsonObject,
  isWanted: (item: JsonObject) => boolean = () => true,
): string[] | undefined {
  let longest: { keys: string[]; length: number } | undefined;
  function visit(value: unknown, keys: string[]): void {
    if (Array.isArray(value)) {
      const isLonger = value.length > (longest?.length ?? 0);
      if (isLonger && value.slice(0, SAMPLED_ITEMS).some((item) => isObject(item) && isWanted(item)))
        longest = { keys, length: value.length };
    } else if (isObject(value) && keys.length < MAX_LIST_DEPTH) {
      for (const [key, inner] of Object.entries(value)) visit(inner, [...keys, key]);
    }
  }
  visit(record, []);
  return longest?.keys;
}

/** A copy of a record that lacks the value which the keys lead to. */
export function withoutPath(record: JsonObject, [key, ...inner]: readonly string[]): JsonObject {
  const { [key!]: value, ...rest } = record;
  return inner.length > 0 && isObject(value) ? { ...rest, [key!]: withoutPath(value, inner) } : rest;
}
