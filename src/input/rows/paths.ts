// A path names a value inside a record, with dots for nesting, as in `user.id`.
import { isObject, type JsonObject } from '../json/parse.js';

/** How deep `findList` looks. */
const MAX_LIST_DEPTH = 4;

/** The keys that a path stands for. A key that has the dots in its own name wins. */
export const pathOf = (record: JsonObject, path: string, keys = path.split('.')): string[] =>
  Object.hasOwn(record, path) ? [path] : keys;

/** It is null where the keys lead nowhere. */
export const valueAt = (record: JsonObject, keys: readonly string[]): unknown =>
  keys.reduce<unknown>((at, key) => (isObject(at) && Object.hasOwn(at, key) ? at[key] : null), record);

/** The keys that lead to the longest list of objects in a record, if it has any. */
export function findList(record: JsonObject): string[] | undefined {
  let longest: { keys: string[]; length: number } | undefined;
  function visit(value: unknown, keys: string[]): void {
    if (Array.isArray(value) && isObject(value[0]) && value.length > (longest?.length ?? 0)) {
      longest = { keys, length: value.length };
    } else if (isObject(value) && keys.length < MAX_LIST_DEPTH) {
      for (const [key, inner] of Object.entries(value)) visit(inner, [...keys, key]);
    }
  }
  visit(record, []);
  return longest?.keys;
}
