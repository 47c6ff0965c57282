// The paths of `--omit-field`, or of another setting whose fields are left out.
import { commaItemsOf, type OneOrMore } from '../../config/setting.js';
import type { JsonRecord } from '../json/parse.js';
import { ENVELOPE_FIELDS, Path, plainNamesIn } from '../rows/paths.js';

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
    this.#firstNames = new Set([...byLength, ENVELOPE_FIELDS].map((field) => plainNamesIn(field)[0]!));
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
    for (const key in value) if (this.#firstNames.has(plainNamesIn(key)[0]!)) return true;
    return false;
  }
}
