// Notes whether any record has the path that a flag names, so that a misspelt one does not pass unnoticed.
import { distance } from 'fastest-levenshtein';
import { plainName } from '../../config/setting.js';
import type { PathUse } from '../../telemetry/run-report.js';
import { type JsonRecord, parseHeldJson } from '../json/parse.js';
import { ENVELOPE_FIELDS, Path } from '../rows/paths.js';
import { MAX_KNOWN_KEYS, MAX_PATH, type SeenKeys } from './key-census.js';
import type { OmittedFields } from './omitted-fields.js';

/** The keys of this many records are candidates for the nearest key, beside those that no column takes. */
const SAMPLED_RECORDS = 100;
const SAMPLED_DEPTH = 6;

export class PathSurvey {
  readonly #read: { flag: PathUse['flag']; path: Path }[];
  #missing: Path[];
  #records = 0;
  readonly #candidates = new Set<string>();

  /** @param read The paths that values are read from. One that is omitted is not expected to have any. */
  constructor(
    read: readonly Pick<PathUse, 'flag' | 'path'>[],
    private readonly omitted: OmittedFields,
  ) {
    const expected = read.filter(({ path }) => path !== '' && !omitted.covers(path));
    this.#read = expected.map(({ flag, path }) => ({ flag, path: new Path(path) }));
    this.#missing = this.#read.map(({ path }) => path);
  }

  /** For a record that is without the omitted fields. */
  note(record: JsonRecord): void {
    this.#records++;
    if (this.#missing.length > 0) this.#missing = this.#missing.filter((path) => !path.find(record));
    const isAnyMissing = this.#missing.length > 0 || this.omitted.used.size < this.omitted.paths.length;
    if (isAnyMissing && this.#records <= SAMPLED_RECORDS) this.#sample(record.value, []);
  }

  /** Without any record, nothing is known. */
  result(census: SeenKeys): PathUse[] {
    if (this.#records === 0) return [];
    const candidates = [...this.#candidates, ...census.keys.map(({ path }) => path)];
    const use = (flag: PathUse['flag'], { text }: Path, isFound: boolean): PathUse => ({
      flag,
      path: text,
      isFound,
      nearest: isFound ? undefined : findNearest(text, candidates),
    });
    return [
      ...this.#read.map(({ flag, path }) => use(flag, path, !this.#missing.includes(path))),
      ...this.omitted.paths.map((path) => use('--omit-field', path, this.omitted.used.has(path))),
    ];
  }

  #sample(given: unknown, keys: readonly string[]): void {
    const held = typeof given === 'string' ? parseHeldJson(given) : undefined;
    if (held) return this.#sample(held.value, keys);
    if (typeof given !== 'object' || given === null || keys.length >= SAMPLED_DEPTH) return;
    for (const [key, value] of Object.entries(Array.isArray(given) ? given.slice(0, 1) : given)) {
      if (this.#candidates.size >= MAX_KNOWN_KEYS || key.length > MAX_PATH.chars) continue;
      const inner = key === ENVELOPE_FIELDS ? keys : [...keys, key];
      if (inner.length > 0) this.#candidates.add(inner.join('.'));
      this.#sample(value, inner);
    }
  }
}

/** A key that lies elsewhere, such as `context.ip` for `ip`, is as near as one with a wrong letter. */
export function findNearest(path: string, candidates: readonly string[]): string | undefined {
  const lastName = (text: string): string => plainName(text.slice(text.lastIndexOf('.') + 1));
  const ranked = candidates.map((candidate) => {
    const whole = distance(plainName(path), plainName(candidate));
    return { candidate, whole, least: Math.min(whole, distance(lastName(path), lastName(candidate)) * 2 + 1) };
  });
  ranked.sort((a, b) => a.least - b.least || a.whole - b.whole);
  return ranked[0]?.candidate;
}
