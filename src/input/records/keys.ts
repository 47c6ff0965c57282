// The part of the input's profile that the controller judges: the keys that no column takes, and whether any record has
// the paths that flags name. Both take bounded memory.
import { distance } from 'fastest-levenshtein';
import { plainName } from '../../config/setting.js';
import { type Column, type ColumnType, isProvenance } from '../../tables/table.js';
import type { PathUse } from '../../telemetry/run-report.js';
import { ENVELOPE_FIELDS, type OmittedFields, Path } from '../fields/paths.js';
import type { FieldMap } from '../fields/row-reader.js';
import { type JsonRecord, parseHeldJson } from '../json/parse.js';

/** How many keys are counted, as some producers use their data as keys. Others are stored all the same. */
export const MAX_KNOWN_KEYS = 1000;
export const MAX_PATH_CHARS = 200;
/** The keys of the first records, to this depth, are candidates for the nearest key to a path that none has. */
const SAMPLE = { records: 100, depth: 6 };

/** A key of the input that no column takes. */
export interface SeenKey {
  /** With dots for nesting. */
  path: string;
  /** One that fits all its values. */
  type: ColumnType;
  /** Whether a play or a song had it, and not only other events. */
  isInRows: boolean;
}

export interface InputProfile {
  keys: SeenKey[];
  /** There were others, beyond the limits. */
  hasMoreKeys: boolean;
  paths: PathUse[];
}

/** A `string` column takes any value: a number as it was written, and a list or an object as JSON. */
export function findType(value: unknown): ColumnType {
  if (typeof value === 'boolean') return 'boolean';
  if (typeof value !== 'number' || Math.abs(value) > 2 ** 63) return 'string';
  return Number.isInteger(value) ? 'int64' : 'double';
}

/** A type that takes the values of two. */
export function commonType(a: ColumnType, b: ColumnType): ColumnType {
  if (a === b) return a;
  return [a, b].every((type) => type === 'int64' || type === 'double') ? 'double' : 'string';
}

export const mergeKeys = (known: SeenKey | undefined, { path, type, isInRows }: SeenKey): SeenKey => ({
  path,
  type: commonType(known?.type ?? type, type),
  isInRows: isInRows || known?.isInRows === true,
});

/** The paths that flags name, as not yet found. One that is omitted is not expected to give a value. */
export function listNamedPaths(fieldMap: FieldMap, declared: readonly Column[], omitted: OmittedFields): PathUse[] {
  const unfound = (flag: PathUse['flag'], path: string): PathUse => ({ flag, path, isFound: false });
  const read = [
    ...fieldMap.map(({ theirs }) => unfound('--field', theirs)),
    ...declared
      .filter((column) => !isProvenance(column))
      .map(({ declaredField }) => unfound('--column', declaredField!)),
  ];
  return [
    ...read.filter(({ path }) => path !== '' && !omitted.covers(path)),
    ...omitted.paths.map(({ text }) => unfound('--omit-field', text)),
  ];
}

/** Follows one mapper through all its documents. */
export class KeySurvey {
  /** The paths that a column takes. */
  readonly takenPaths: ReadonlySet<string>;
  hasMoreKeys = false;
  readonly #keys = new Map<string, SeenKey>();
  readonly #sampledPaths = new Set<string>();
  #missingPaths: Path[];
  #records = 0;

  constructor(
    private readonly named: readonly PathUse[],
    private readonly omitted: OmittedFields,
  ) {
    this.takenPaths = new Set(named.filter(({ flag }) => flag !== '--omit-field').map(({ path }) => path));
    this.#missingPaths = [...this.takenPaths].map((path) => new Path(path));
  }

  addKey(key: SeenKey): void {
    const known = this.#keys.get(key.path);
    if (known || this.#keys.size < MAX_KNOWN_KEYS) this.#keys.set(key.path, mergeKeys(known, key));
    else this.hasMoreKeys = true;
  }

  /** For a record that is without the omitted fields. */
  findPathsIn(record: JsonRecord): void {
    if (this.#missingPaths.length > 0) this.#missingPaths = this.#missingPaths.filter((path) => !path.find(record));
    if (this.#records++ < SAMPLE.records && this.named.length > 0) this.#sample(record.value, []);
  }

  result(): InputProfile {
    const { paths: removed, used } = this.omitted;
    const missing = [...this.#missingPaths, ...removed.filter((path) => !used.has(path))].map(({ text }) => text);
    const candidates = [...this.#sampledPaths, ...this.#keys.keys()];
    const paths = this.named.map((use) =>
      missing.includes(use.path) ? { ...use, nearest: findNearest(use.path, candidates) } : { ...use, isFound: true },
    );
    // Without any record, nothing is known of the paths.
    return { keys: [...this.#keys.values()], hasMoreKeys: this.hasMoreKeys, paths: this.#records > 0 ? paths : [] };
  }

  #sample(given: unknown, keys: readonly string[]): void {
    const held = typeof given === 'string' ? parseHeldJson(given) : undefined;
    if (held) return this.#sample(held.value, keys);
    if (typeof given !== 'object' || given === null || keys.length >= SAMPLE.depth) return;
    for (const [key, value] of Object.entries(Array.isArray(given) ? given.slice(0, 1) : given)) {
      if (this.#sampledPaths.size >= MAX_KNOWN_KEYS || key.length > MAX_PATH_CHARS) continue;
      const inner = key === ENVELOPE_FIELDS ? keys : [...keys, key];
      if (inner.length > 0) this.#sampledPaths.add(inner.join('.'));
      this.#sample(value, inner);
    }
  }
}

export const lastPlainName = (path: string): string => plainName(path.slice(path.lastIndexOf('.') + 1));

/** A key that lies elsewhere, such as `context.ip` for `ip`, is as near as one with a wrong letter. */
export function findNearest(path: string, candidates: readonly string[]): string | undefined {
  const ranked = candidates.map((candidate) => {
    const whole = distance(plainName(path), plainName(candidate));
    const moved = distance(lastPlainName(path), lastPlainName(candidate)) * 2 + 1;
    return { candidate, whole, least: Math.min(whole, moved) };
  });
  ranked.sort((a, b) => a.least - b.least || a.whole - b.whole);
  return ranked[0]?.candidate;
}
