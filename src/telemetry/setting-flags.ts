// Shows remembered settings as the flags that would give them.
import { changedKeys, flagOf, type Remembered, rememberedEntries } from '../config/remembered.js';
import { SETTINGS } from '../config/schema.js';
import { beforeEquals } from '../config/setting.js';
import { shellWord } from './shell.js';

/** One flag for a value, or one for each entry of a list. */
export function flagsOfSetting(key: string, value: unknown): string[] {
  const flag = flagOf(key);
  return [value as string | number | boolean].flat().map((item) => {
    if (!flag) return `--set ${shellWord(`${key}=${String(item)}`)}`;
    if (typeof item === 'boolean') return item ? flag : flag.replace('--', '--no-');
    return `${flag} ${shellWord(key === 'checks.files' ? `${beforeEquals(String(item))}.sql` : String(item))}`;
  });
}

/** The flags that take a lake from some settings to others. */
export function flagsOfChanges(before: Remembered, after: Remembered): string[] {
  return changedKeys(before, after).flatMap((key) => {
    const { list } = SETTINGS.get(key)!;
    if (!list) return key in after ? flagsOfSetting(key, after[key]) : `--unset ${key}`;
    const [old, now] = [rememberedEntries(before, key), rememberedEntries(after, key)];
    const lostNames = [...new Set(old.map(list.nameOf))].filter((name) => !now.map(list.nameOf).includes(name));
    const added = now.filter((entry) => !old.includes(entry));
    return [...lostNames.map((name) => `--unset ${shellWord(`${key}=${name}`)}`), ...flagsOfSetting(key, added)];
  });
}
