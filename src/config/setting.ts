import { resolve } from 'node:path';

export const MIB = 2 ** 20;

/** One leaf of the convict schema. */
export interface Setting<T> {
  default: T;
  doc: string;
  /** What a valid value is, as the end of "must be …". */
  expects: string;
  /** Turns the text of a flag or variable into a value. Text that cannot be one is left for `accepts` to refuse. */
  parse: (text: string) => unknown;
  accepts: (value: unknown) => boolean;
  /** What a text other than the default has to match. */
  shape?: RegExp;
  /** As commander takes it: `--workers <n>`. */
  flag?: string;
  /** Its value is never shown. */
  sensitive?: boolean;
  /** Its flag may be given many times, and a settings file may give it a list. */
  isRepeatable?: boolean;
  /** A run that does not give it takes the lake's value. */
  isRemembered?: boolean;
  /** The text `auto` means what the lake has, as if it were not given. */
  takesAuto?: boolean;
  /** For a remembered list, which is merged with the lake's. */
  list?: ListRules;
}

export interface ListRules {
  /** The entries as the lake stores them. */
  entriesIn: (value: OneOrMore) => string[];
  /** A new entry replaces the old ones of its name, and `--unset` takes that name. */
  nameOf: (entry: string) => string;
  /** What a lake's list starts with. */
  firstEntries?: readonly string[];
}

/** The value of a repeatable setting. A single text is one item, commas and all. */
export type OneOrMore = string | readonly string[];

type Extras = Pick<Setting<unknown>, 'flag' | 'sensitive'>;

export interface SettingGroup {
  [name: string]: Setting<unknown> | SettingGroup;
}

export type ValuesOf<S> = { readonly [K in keyof S]: S[K] extends Setting<infer T> ? T : ValuesOf<S[K]> };

export function text(fallback: string, doc: string, extras: Extras = {}): Setting<string> {
  return { default: fallback, doc, expects: 'text', parse: String, accepts: (v) => typeof v === 'string', ...extras };
}

export function repeatable(doc: string, extras: Extras = {}): Setting<OneOrMore> {
  return {
    default: '',
    doc,
    expects: 'text, or a list of texts',
    parse: (v) => (Array.isArray(v) ? v : String(v)),
    accepts: (v) => [v].flat().every((item) => typeof item === 'string'),
    isRepeatable: true,
    ...extras,
  };
}

export const itemsOf = (value: OneOrMore): string[] =>
  [value]
    .flat()
    .map(String)
    .filter((item) => item !== '');

/** For a repeatable setting whose items may also have commas between them, as they must in a variable. */
export const commaItemsOf = (value: OneOrMore): string[] =>
  itemsOf(value)
    .flatMap((item) => item.split(','))
    .map((item) => item.trim())
    .filter(Boolean);

export const remembered = <T>(setting: Setting<T>): Setting<T> => ({ ...setting, isRemembered: true });

export const rememberedList = (setting: Setting<OneOrMore>, rules: Partial<ListRules> = {}): Setting<OneOrMore> => ({
  ...remembered(setting),
  list: { entriesIn: itemsOf, nameOf: (entry) => entry, ...rules },
});

export const rememberedOrAuto = <T>(setting: Setting<T>): Setting<T> => ({ ...remembered(setting), takesAuto: true });

/** Marks every setting of a group as remembered. */
export function allRemembered<Group extends Record<string, Setting<unknown>>>(group: Group): Group {
  return Object.fromEntries(Object.entries(group).map(([name, setting]) => [name, remembered(setting)])) as Group;
}

/** The NAME of `NAME=VALUE`. */
export const beforeEquals = (entry: string): string => entry.split('=')[0]!.trim();

/** Field names match in any case, with or without underscores. */
export const plainName = (field: string): string => field.toLowerCase().replaceAll('_', '');

/** A location that means the same in any working directory. */
export const absolute = (location: string): string =>
  /^\w+:\/\//.test(location) ? location.replace(/\/+$/, '') : resolve(location);

export const isEmptyValue = (value: unknown): boolean => [value].flat().every((item) => item === '' || item === null);

export function pattern(shape: RegExp, expects: string, base: Setting<string>): Setting<string> {
  return { ...base, expects, shape, accepts: (v) => typeof v === 'string' && (v === base.default || shape.test(v)) };
}

export function url(doc: string, extras: Extras = {}): Setting<string> {
  const accepts = (v: unknown): boolean =>
    v === '' || (typeof v === 'string' && /^https?:\/\//.test(v) && URL.canParse(v));
  return { ...text('', doc, { sensitive: true, ...extras }), expects: 'an http:// or https:// address', accepts };
}

/** Whether an address has a password, or a query that may hold a token. */
export const mayHoldSecret = (address: string): boolean => /[@?]/.test(address);

/** An address as a message may show it. */
export const withoutSecret = (address: string): string => address.replace(/\/\/.*@/, '//').replace(/\?.*/, '');

export function toggle(fallback: boolean, doc: string, extras: Extras = {}): Setting<boolean> {
  const parse = (v: string): unknown => (/^(true|1)$/i.test(v) ? true : /^(false|0)$/i.test(v) ? false : v);
  return { default: fallback, doc, expects: 'true or false', parse, accepts: (v) => typeof v === 'boolean', ...extras };
}

const parseNumber = (v: string): unknown => (/^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(v) ? Number(v) : v);

export function whole(fallback: number, least: number, doc: string, extras: Extras = {}): Setting<number> {
  const accepts = (v: unknown): boolean => Number.isSafeInteger(v) && Number(v) >= least;
  return {
    default: fallback,
    doc,
    expects: `a whole number, ${least} or more`,
    parse: parseNumber,
    accepts,
    ...extras,
  };
}

/** A number that is not set by default. */
export function optional({ accepts, ...rest }: Setting<number>): Setting<number | ''> {
  return { ...rest, default: '', accepts: (v) => v === '' || accepts(v) };
}

export function ratio(fallback: number, doc: string, extras: Extras = {}): Setting<number> {
  const accepts = (v: unknown): boolean => typeof v === 'number' && v >= 0 && v <= 1;
  return { default: fallback, doc, expects: 'a number from 0 to 1', parse: parseNumber, accepts, ...extras };
}

/** The first choice is the default. */
export function choice<const T extends string>(
  choices: readonly [T, ...T[]],
  doc: string,
  extras: Extras = {},
): Setting<T> {
  const expects = `one of ${choices.map((name) => `"${name}"`).join(', ')}`;
  return { default: choices[0], doc, expects, parse: String, accepts: (v) => choices.includes(v as T), ...extras };
}

export const isSetting = (node: Setting<unknown> | SettingGroup): node is Setting<unknown> => 'default' in node;

/** Every setting by its dotted key. */
export function flatten(section: SettingGroup, prefix = ''): [string, Setting<unknown>][] {
  return Object.entries(section).flatMap(([name, node]): [string, Setting<unknown>][] =>
    isSetting(node) ? [[prefix + name, node]] : flatten(node, `${prefix}${name}.`),
  );
}

/** `parquet.songPartitions` is `SPARKIFY_PARQUET_SONG_PARTITIONS`. */
export const variableOf = (key: string): string =>
  `SPARKIFY_${key.replace(/[A-Z]/g, '_$&').replaceAll('.', '_').toUpperCase()}`;
