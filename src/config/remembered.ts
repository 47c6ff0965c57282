// A lake remembers the settings that shape or guard its rows, so that a run which leaves a flag out changes nothing.
import { SETTINGS, type Settings } from './schema.js';
import { commaItemsOf, isEmptyValue, type OneOrMore } from './setting.js';

/** By dotted key, without the settings that are at their defaults. */
export type Remembered = Record<string, unknown>;

export const REMEMBERED_KEYS = [...SETTINGS].filter(([, { isRemembered }]) => isRemembered).map(([key]) => key);

/** The object that holds a dotted key's value, if there is one, and the key's last name. */
export function holderOf(tree: object, key: string): { holder?: Record<string, unknown>; name: string } {
  const names = key.split('.');
  let holder = tree as Record<string, unknown> | undefined;
  for (const group of names.slice(0, -1)) holder = holder?.[group] as typeof holder;
  return { holder, name: names.at(-1)! };
}

/** The settings of a run: what it was given, and otherwise what the lake remembers. Each list becomes an array. */
export function withRemembered(settings: Settings, remembered: Remembered = {}): Settings {
  const merged = structuredClone(settings);
  for (const key of REMEMBERED_KEYS) {
    const { default: cleared, isRepeatable } = SETTINGS.get(key)!;
    const { holder, name } = holderOf(merged, key);
    const value = settings.given.includes(key) ? holder![name] : (remembered[key] ?? cleared);
    holder![name] = isRepeatable ? commaItemsOf(value as OneOrMore) : value;
  }
  return merged;
}

export function rememberedOf(settings: Settings): Remembered {
  const remembered: Remembered = {};
  for (const key of REMEMBERED_KEYS) {
    const { holder, name } = holderOf(settings, key);
    const value = holder![name];
    if (!isEmptyValue(value) && value !== SETTINGS.get(key)!.default) remembered[key] = value;
  }
  return remembered;
}
