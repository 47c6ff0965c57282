// A lake remembers every setting that decides what is read, stored, checked or published. Each commit holds them as one
// value, and a run merges what it is given into that value. Secrets and one-time permissions are not among them.
import { isDeepStrictEqual } from 'node:util';
import { closest } from 'fastest-levenshtein';
import { groupBy } from '../collections.js';
import { UsageError } from '../errors.js';
import { type Settings, SETTINGS } from './schema.js';
import {
  absolute,
  beforeEquals,
  commaItemsOf,
  isEmptyValue,
  itemsOf,
  mayHoldSecret,
  type OneOrMore,
  plainName,
} from './setting.js';

/** By dotted key. A list is an array of its entries. A setting that was never given, or is at its default, is absent. */
export type Remembered = Record<string, unknown>;

export const REMEMBERED_KEYS = [...SETTINGS].filter(([, { isRemembered }]) => isRemembered).map(([key]) => key);

export const rememberedValue = <T>(remembered: Remembered, key: string): T =>
  (remembered[key] ?? SETTINGS.get(key)!.default) as T;

export const rememberedEntries = (remembered: Remembered, key: string): string[] =>
  (remembered[key] ?? SETTINGS.get(key)!.list?.firstEntries ?? []) as string[];

/** Some values as a lake stores them: in the order of the schema, and without those that say nothing. */
export function asRemembered(values: Remembered): Remembered {
  const saysSomething = (key: string): boolean =>
    values[key] !== undefined && !isEmptyValue(values[key]) && values[key] !== SETTINGS.get(key)!.default;
  return Object.fromEntries(REMEMBERED_KEYS.filter(saysSomething).map((key) => [key, values[key]]));
}

/** The built-in columns that can also be declared, with their fields. */
const FIELD_OF_COLUMN = new Map([
  ['songplays.ms_played', 'msPlayed'],
  ['events.ms_played', 'msPlayed'],
  ['events.song_id', 'songId'],
]);

/**
 * Turns `--column songplays.ms_played:int64=PATH` into `--field msPlayed=PATH`.
 *
 * @param givenFields The entries of `--field` that the command itself has, which win.
 */
export function withBuiltInColumnsAsFields(values: Remembered, givenFields: readonly string[] = []): Remembered {
  const givenNames = givenFields.map((entry) => plainName(beforeEquals(entry)));
  const columns: string[] = [];
  const fields: string[] = [];
  for (const declaration of rememberedEntries(values, 'columns')) {
    const [, column = '', path = ''] = /^(.*?)\s*:.*?=\s*(.+)$/s.exec(declaration) ?? [];
    const field = FIELD_OF_COLUMN.get(column);
    if (field === undefined) columns.push(declaration);
    else if (![plainName(path), ...givenNames].includes(plainName(field))) fields.push(`${field}=${path}`);
  }
  return { ...values, columns, 'read.fields': withEntries(values, 'read.fields', fields) };
}

const LOCATION_KEYS = ['input', 'matches'];

/** What the lake remembers once `--unset` has taken away from it, and the settings of a run have been merged into it. */
export function mergeSettings(remembered: Remembered, settings: Settings): Remembered {
  const merged = { ...remembered };
  for (const { key, entry } of itemsOf(settings.unset).map(parseUnset))
    merged[key] = entry === undefined ? undefined : withoutEntry(merged, key, entry);
  for (const key of settings.given.filter((key) => !holdsPassword(settings, key))) {
    const value = valueIn(settings, key);
    const entries = SETTINGS.get(key)!.list?.entriesIn(value as OneOrMore);
    if (entries?.length) merged[key] = withEntries(merged, key, entries);
    else merged[key] = LOCATION_KEYS.includes(key) && value ? absolute(value as string) : value;
  }
  return asRemembered(
    withBuiltInColumnsAsFields(
      merged,
      settings.given.includes('read.fields') ? commaItemsOf(settings.read.fields) : [],
    ),
  );
}

/** The settings of a command, with the lake's values for all that it remembers. */
export function withRemembered(settings: Settings, remembered: Remembered): Settings {
  const result = structuredClone(settings);
  for (const key of REMEMBERED_KEYS.filter((key) => !holdsPassword(settings, key))) {
    const { holder, name } = findHolder(result, key);
    holder[name] = rememberedValue(remembered, key);
  }
  return result;
}

/** The keys whose values differ. */
export const changedKeys = (before: Remembered, after: Remembered): string[] =>
  REMEMBERED_KEYS.filter((key) => !isDeepStrictEqual(before[key], after[key]));

/** The object that holds a dotted key's value, and the key's last name. */
function findHolder(settings: object, key: string): { holder: Record<string, unknown>; name: string } {
  const names = key.split('.');
  let holder = settings as Record<string, unknown>;
  for (const group of names.slice(0, -1)) holder = holder[group] as typeof holder;
  return { holder, name: names.at(-1)! };
}

function valueIn(settings: Settings, key: string): unknown {
  const { holder, name } = findHolder(settings, key);
  return holder[name];
}

function holdsPassword(settings: Settings, key: string): boolean {
  return SETTINGS.get(key)!.sensitive === true && mayHoldSecret(valueIn(settings, key) as string);
}

/** An entry that is given again stays in its place, so that the order of columns does not change. */
function withEntries(remembered: Remembered, key: string, entries: readonly string[]): string[] {
  const nameOf = (entry: string): string => nameOfEntry(remembered, key, entry);
  const byName = groupBy(rememberedEntries(remembered, key), nameOf);
  for (const [name, ofName] of groupBy(new Set(entries), nameOf)) byName.set(name, ofName);
  return [...byName.values()].flat();
}

function withoutEntry(remembered: Remembered, key: string, unwanted: string): string[] {
  const name = nameOfEntry(remembered, key, unwanted);
  return rememberedEntries(remembered, key).filter((entry) => nameOfEntry(remembered, key, entry) !== name);
}

export const nameOfEntry = (remembered: Remembered, key: string, entry: string): string =>
  SETTINGS.get(key)!.list!.nameOf(entry, remembered);

export const flagOf = (key: string): string | undefined => SETTINGS.get(key)!.flag?.split(' ')[0];

/** `KEY` or `KEY=ENTRY`, where the key may also be written as its flag is. */
function parseUnset(request: string): { key: string; entry?: string } {
  const [, name = '', entry] = /^(?:--)?([^=]*)(?:=(.*))?$/s.exec(request)!;
  const key = REMEMBERED_KEYS.find((candidate) => candidate === name || flagOf(candidate) === `--${name}`);
  if (key === undefined) {
    throw new UsageError(
      `Cannot use --unset ${request}, as the lake remembers no setting ${name}. Did you mean ${closest(name, REMEMBERED_KEYS)}?`,
    );
  }
  if (entry !== undefined && !SETTINGS.get(key)!.list)
    throw new UsageError(`Cannot use --unset ${request}, as ${key} is not a list. Write --unset ${key}.`);
  if (entry === '') throw new UsageError(`--unset ${request} names no entry. To empty the list, write --unset ${key}.`);
  return { key, entry };
}
