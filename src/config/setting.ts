// What a setting is, and the kinds that there are. A kind is a function that declares a setting from its default, its line
// in the docs and its flag. Convict's own formats would take "3abc" for 3 and "no" for true, so each kind is strict.
import { resolve } from 'node:path';

export const MIB = 2 ** 20;

interface SettingRules {
  /** What a valid value is, as the end of "must be …". */
  expects: string;
  accepts: (value: unknown) => boolean;
  /** Turns the text of a flag or variable into a value. Text that cannot be one is left for `accepts` to refuse. */
  parse?: (text: string) => unknown;
  choices?: readonly string[];
  pattern?: RegExp;
  /** Its value is never shown. */
  sensitive?: boolean;
  /** Its flag may be given many times, and a settings file may give it a list. */
  isRepeatable?: boolean;
}

export interface Setting<T = unknown> extends SettingRules {
  /** It is valid whatever the rules say, so `''` can stand for "not set". */
  default: T;
  doc: string;
  /** As commander takes it: `--workers <n>`. */
  flag?: string;
  /** Its heading in the help and the docs. */
  topic?: string;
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
  nameOf: (entry: string, lakeSettings: Readonly<Record<string, unknown>>) => string;
  /** What a lake's list starts with. */
  firstEntries?: readonly string[];
}

export interface SettingGroup {
  [name: string]: Setting | SettingGroup;
}

export type ValuesOf<S> = { readonly [K in keyof S]: S[K] extends Setting<infer T> ? T : ValuesOf<S[K]> };

/** As a file may give them: an empty value clears a setting, and a list may have numbers, such as ids. */
export type SomeValuesOf<S> = {
  readonly [K in keyof S]?: S[K] extends Setting<infer T> ? T | '' | null | AlsoTaken<S[K], T> : SomeValuesOf<S[K]>;
};

type AlsoTaken<S, T> =
  | (S extends { takesAuto: true } ? 'auto' : never)
  | (readonly string[] extends T ? readonly (string | number)[] : never);

export type SettingKind<T> = <Default extends T | ''>(
  fallback: Default,
  doc: string,
  flag?: string,
) => Setting<T | Default>;

export function kind<T>(rules: SettingRules): SettingKind<T> {
  return (fallback, doc, flag) => ({ ...rules, default: fallback, doc, flag });
}

const isText = (value: unknown): value is string => typeof value === 'string';

export const text = kind<string>({ expects: 'text', accepts: isText });

export const textLike = (pattern: RegExp, expects: string): SettingKind<string> =>
  kind({ expects, pattern, accepts: (value) => isText(value) && pattern.test(value) });

export const url = kind<string>({
  expects: 'an http:// or https:// address',
  accepts: (value) => isText(value) && /^https?:\/\//.test(value) && URL.canParse(value),
  sensitive: true,
});

/** The first choice is the default. */
export function choice<const T extends string>(choices: readonly [T, ...T[]], doc: string, flag?: string): Setting<T> {
  const expects = `one of ${choices.map((name) => `"${name}"`).join(', ')}`;
  return { default: choices[0], doc, flag, choices, expects, accepts: (value) => choices.includes(value as T) };
}

export const toggle = kind<boolean>({
  expects: 'true or false',
  accepts: (value) => typeof value === 'boolean',
  parse: (text) => (/^(true|1)$/i.test(text) ? true : /^(false|0)$/i.test(text) ? false : text),
});

const parseNumber = (text: string): unknown => (/^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text) : text);

export const ratio = kind<number>({
  expects: 'a number from 0 to 1',
  accepts: (value) => typeof value === 'number' && value >= 0 && value <= 1,
  parse: parseNumber,
});

export const wholeFrom = (least: number): SettingKind<number> =>
  kind({
    expects: `a whole number, ${least} or more`,
    accepts: (value) => Number.isSafeInteger(value) && Number(value) >= least,
    parse: parseNumber,
  });

export const whole = wholeFrom(0);
export const positive = wholeFrom(1);

/** The value of a repeatable setting. A single text is one item, commas and all. */
export type OneOrMore = string | readonly string[];

export const texts = kind<OneOrMore>({
  expects: 'text, or a list of texts',
  accepts: (value) => [value].flat().every(isText),
  isRepeatable: true,
});

export const itemsOf = (value: OneOrMore): string[] => [value].flat().map(String).filter(Boolean);

/** For a repeatable setting whose items may also have commas between them, as they must in a variable. */
export const commaItemsOf = (value: OneOrMore): string[] =>
  itemsOf(value)
    .flatMap((item) => item.split(','))
    .map((item) => item.trim())
    .filter(Boolean);

export const isEmptyValue = (value: unknown): boolean => [value].flat().every((item) => item === '' || item === null);

export const isSetting = (node: Setting | SettingGroup): node is Setting => 'default' in node;

/** Every setting by its dotted key. */
export function flatten(group: SettingGroup, prefix = ''): [string, Setting][] {
  return Object.entries(group).flatMap(([name, node]): [string, Setting][] =>
    isSetting(node) ? [[prefix + name, node]] : flatten(node, `${prefix}${name}.`),
  );
}

/** Gives some properties to every setting of a group that has not declared its own. */
export function allWith<Group extends SettingGroup>(shared: Partial<Setting>, group: Group): Group {
  for (const [, setting] of flatten(group)) Object.assign(setting, { ...shared, ...setting });
  return group;
}

/** `parquet.songPartitions` is `SPARKIFY_PARQUET_SONG_PARTITIONS`. */
export const variableOf = (key: string): string =>
  `SPARKIFY_${key.replace(/[A-Z]/g, '_$&').replaceAll('.', '_').toUpperCase()}`;

/** The NAME of `NAME=VALUE`. */
export const beforeEquals = (entry: string): string => entry.split('=')[0]!.trim();

/** Field names match in any case, with or without underscores. */
export const plainName = (field: string): string => field.toLowerCase().replaceAll('_', '');

/** The same for one of our own fields. A play's `songId` and a song's `song_id` are two. */
export const plainOwnName = (field: string): string => (field === 'songId' ? field : plainName(field));

/** A location that means the same in any working directory. */
export const absolute = (location: string): string =>
  /^\w+:\/\//.test(location) ? location.replace(/\/+$/, '') : resolve(location);

/** Whether an address has a password, or a query that may hold a token. */
export const mayHoldSecret = (address: string): boolean => /[@?]/.test(address);

/** An address as a message may show it. */
export const withoutSecret = (address: string): string => address.replace(/\/\/.*@/, '//').replace(/\?.*/, '');
