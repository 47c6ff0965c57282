// A run names each key of the input that no column takes, once. The commit remembers them by digest, since some
// producers use their data as keys.
import { digestOf } from '../../identity.js';
import { commonType, MAX_KNOWN_KEYS, type SeenKey, type SeenKeys } from '../../input/fields/key-census.js';
import { parseFieldMap } from '../../input/rows/field-map.js';
import { artists } from '../../tables/artists.js';
import { events } from '../../tables/events.js';
import { declaredColumnsOf, faultInName, type Schema, tablesOf } from '../../tables/schema.js';
import { songplays } from '../../tables/songplays.js';
import { songs } from '../../tables/songs.js';
import type { InputKind } from '../../tables/table.js';
import type { NewKey } from '../../telemetry/run-report.js';
import { shellWord } from '../../telemetry/shell.js';
import { countOf } from '../../text.js';
import type { Run } from '../context.js';
import { PathUses } from './path-uses.js';

const NAMED_IN_A_MESSAGE = 10;

export interface InputKeys {
  /** For the next commit. Absent while no run has looked. */
  known?: string[];
  fresh: NewKey[];
  paths: PathUses;
  /** No earlier run has looked, so the keys are no sign that a producer has changed. */
  isFirstLook: boolean;
  isOverLimit: boolean;
}

/** Gathers the keys that mappers have seen, and that no column takes and no earlier run has named. */
export class NewKeyFinder {
  readonly paths: PathUses;
  readonly #schema: Schema;
  readonly #mappedPaths: string[];
  readonly #known: Set<string>;
  readonly #isFirstLook: boolean;
  /** By their digests. */
  readonly #found = new Map<string, SeenKey & { input: InputKind }>();
  #isOverLimit = false;

  constructor(run: Run) {
    const { schema, settings, inspection, refusal } = run;
    this.paths = new PathUses(run);
    const before = refusal?.knownKeys ?? inspection.commit?.knownKeys;
    this.#schema = schema;
    this.#mappedPaths = parseFieldMap(schema, settings.read.fields).map(({ theirs }) => theirs);
    this.#known = new Set(before);
    this.#isFirstLook = before === undefined;
  }

  add(input: InputKind, { keys, hasMore }: SeenKeys): void {
    const found = this.#found;
    this.#isOverLimit ||= hasMore;
    for (const key of keys) {
      const digest = digestOf([input, key.path]).slice(0, 8);
      const same = found.get(digest);
      if (same)
        found.set(digest, { ...same, type: commonType(same.type, key.type), isInRows: same.isInRows || key.isInRows });
      else if (this.#known.has(digest) || this.#isTaken(input, key.path)) continue;
      else if (this.#known.size + found.size < MAX_KNOWN_KEYS) found.set(digest, { ...key, input });
      else this.#isOverLimit = true;
    }
  }

  result(): InputKeys {
    const fresh = [...this.#found.values()].map((key) => ({
      input: key.input,
      key: key.path,
      column: columnFor(key, key.input),
    }));
    const known = [...this.#known, ...this.#found.keys()];
    return { known, fresh, paths: this.paths, isFirstLook: this.#isFirstLook, isOverLimit: this.#isOverLimit };
  }

  #isTaken(input: InputKind, path: string): boolean {
    const declared = declaredColumnsOf(tablesOf(this.#schema, input));
    return this.#mappedPaths.includes(path) || declared.some(({ declaredField }) => declaredField === path);
  }
}

/** The value of `--column` that would add a key. */
function columnFor({ path, type, isInRows }: SeenKey, input: InputKind): string | undefined {
  // The flag takes a comma for the start of another column, and drops spaces at the ends.
  if (path === '' || path.includes(',') || path !== path.trim() || !path.isWellFormed()) return undefined;
  const ofSongs = /^artist/i.test(path) ? artists : songs;
  const ofLogs = isInRows ? songplays : events;
  const table = input === 'songs' ? ofSongs : ofLogs;
  const words =
    path
      .replace(/(?<=[a-z0-9])[A-Z]/g, '_$&')
      .toLowerCase()
      .match(/[a-z0-9]+/g) ?? [];
  const name = [words.join('_'), ['field', ...words].join('_')].find((candidate) => !faultInName(table, candidate));
  return name && `${table.name}.${name}:${type}=${path}`;
}

export function describeNewKeys(keys: readonly NewKey[]): string {
  const describe = ({ key, column }: NewKey): string => {
    if (!column) return `${JSON.stringify(key)}, which only events.extra can show`;
    const needs = column.startsWith(`${events.name}.`) ? '--events ' : '';
    return `${JSON.stringify(key)}, which ${needs}--column ${shellWord(column)} would add`;
  };
  const more = keys.length - NAMED_IN_A_MESSAGE;
  const named = [
    ...keys.slice(0, NAMED_IN_A_MESSAGE).map(describe),
    ...(more > 0 ? [`and ${more} more, which --json lists`] : []),
  ];
  return `The input has ${countOf(keys.length, 'new key')} that no column takes: ${named.join('; ')}.`;
}
