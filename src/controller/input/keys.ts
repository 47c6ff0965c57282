// Judges the keys and paths that mappers have seen against those that the lake knows.
//
// - Each key that no column takes is named once. The commit remembers them by digest, as some producers use data as keys.
// - A path of `--field`, `--column` or `--omit-field` is a finding until some record has had it. The commit remembers that
//   too, so a field that is rare, or was removed from the stored rows, is not missed later.
import { rememberedEntries } from '../../config/remembered.js';
import { digestOf } from '../../identity.js';
import { OmittedFields } from '../../input/fields/paths.js';
import {
  findNearest,
  type InputProfile,
  listNamedPaths,
  MAX_KNOWN_KEYS,
  mergeKeys,
  type SeenKey,
} from '../../input/records/keys.js';
import { parseFieldMap } from '../../input/records/typed-reader.js';
import { artists } from '../../tables/artists.js';
import { events } from '../../tables/events.js';
import { declaredColumnsOf, faultInName } from '../../tables/schema.js';
import { songplays } from '../../tables/songplays.js';
import { songs } from '../../tables/songs.js';
import type { InputKind } from '../../tables/table.js';
import type { Finding, NewKey, PathUse } from '../../telemetry/run-report.js';
import { shellWord } from '../../telemetry/shell.js';
import { countOf } from '../../text.js';
import type { Run } from '../context.js';

const NAMED_IN_A_MESSAGE = 10;

const describePath = ({ flag, path }: PathUse): string => `${flag} ${path}`;

export class InputKeys {
  /** No earlier run has looked, so the keys are no sign that a producer has changed. */
  readonly isFirstLook: boolean;
  isOverLimit = false;
  /** Absent until a run has looked. */
  #known: Set<string> | undefined;
  /** By their digests. */
  readonly #fresh = new Map<string, SeenKey & { input: InputKind }>();
  /** Both go by `describePath`. */
  readonly #paths: Map<string, PathUse>;
  readonly #pathsInSettings: Set<string>;

  constructor({ schema, settings: { read }, inspection: { commit }, refusal }: Run) {
    const knownKeys = refusal?.knownKeys ?? commit?.knownKeys;
    this.#known = knownKeys && new Set(knownKeys);
    this.isFirstLook = knownKeys === undefined;
    // Where an older release omitted a field, the stored rows no longer show whether any had it.
    const omittedBefore = rememberedEntries(commit?.settings ?? {}, 'read.omitFields');
    const uses: PathUse[] = [
      ...omittedBefore.map((path) => ({ flag: '--omit-field' as const, path, isFound: true })),
      ...(refusal?.pathUses ?? commit?.pathUses ?? []),
    ];
    this.#paths = new Map(uses.map((use) => [describePath(use), use]));
    const fieldMap = parseFieldMap(schema, read.fields);
    const named = listNamedPaths(fieldMap, declaredColumnsOf(schema.tables), new OmittedFields(read.omitFields));
    this.#pathsInSettings = new Set(named.map(describePath));
  }

  /** For the next commit or refusal. */
  get stored(): { knownKeys?: string[]; pathUses?: PathUse[] } {
    const isKept = (name: string): boolean => this.#paths.get(name)!.isFound || this.#pathsInSettings.has(name);
    const names = [...this.#paths.keys()].filter(isKept).sort();
    return {
      knownKeys: this.#known && [...this.#known],
      pathUses: names.length > 0 ? names.map((name) => this.#paths.get(name)!) : undefined,
    };
  }

  get newKeys(): NewKey[] {
    return [...this.#fresh.values()].map((key) => ({
      input: key.input,
      key: key.path,
      column: suggestColumn(key, key.input),
    }));
  }

  add(input: InputKind, { keys, hasMoreKeys, paths }: InputProfile): void {
    const known = (this.#known ??= new Set());
    this.isOverLimit ||= hasMoreKeys;
    for (const key of keys) {
      const digest = digestOf([input, key.path]).slice(0, 8);
      const isNew = !known.has(digest);
      if (isNew && known.size >= MAX_KNOWN_KEYS) this.isOverLimit = true;
      else if (isNew || this.#fresh.has(digest)) {
        known.add(digest);
        this.#fresh.set(digest, { ...mergeKeys(this.#fresh.get(digest), key), input });
      }
    }
    this.addPaths(paths);
  }

  addPaths(uses: readonly PathUse[]): void {
    for (const use of uses) {
      const known = this.#paths.get(describePath(use));
      if (known?.isFound) continue;
      const candidates = [known?.nearest, use.nearest].filter((key) => key !== undefined);
      this.#paths.set(describePath(use), use.isFound ? use : { ...use, nearest: findNearest(use.path, candidates) });
    }
  }

  findUnknownPaths(): Finding[] {
    const missing = (this.stored.pathUses ?? []).filter(({ isFound }) => !isFound);
    return missing.map((use) => {
      const hint = use.nearest === undefined ? '' : `; the nearest key is ${JSON.stringify(use.nearest)}`;
      return { kind: 'unknown_path', file: describePath(use), cause: `no record has had this path${hint}` };
    });
  }
}

/** The value of `--column` that would add a key. */
function suggestColumn({ path, type, isInRows }: SeenKey, input: InputKind): string | undefined {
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
