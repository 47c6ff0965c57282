// Words for the commands that a message suggests: the program's name, quoted values, and settings as their flags.
import { changedKeys, flagOf, nameOfEntry, type Remembered, rememberedEntries } from '../config/remembered.js';
import { SETTINGS } from '../config/schema.js';
import { beforeEquals } from '../config/setting.js';
import { printable } from './log.js';

/** Quoted so that a suggested command can be pasted into a shell. */
export const shellWord = (text: string): string =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${printable(text).replaceAll("'", "'\\''")}'`;

/** Under npm or npx, the package's executable need not be on the user's own PATH. */
export const PROGRAM = process.env.npm_lifecycle_event ? 'npx sparkify-etl' : 'sparkify-etl';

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
    const nameOf = (entry: string): string => nameOfEntry(after, key, entry);
    const lostNames = [...new Set(old.map(nameOf))].filter((name) => !now.map(nameOf).includes(name));
    const added = now.filter((entry) => !old.includes(entry));
    return [...lostNames.map((name) => `--unset ${shellWord(`${key}=${name}`)}`), ...flagsOfSetting(key, added)];
  });
}
