import type { Value } from './table.js';

export const MAX_FOLDER_BYTES = 255;
export const NULL_FOLDER = '__HIVE_DEFAULT_PARTITION__';
// eslint-disable-next-line no-control-regex -- Spark escapes control characters
const ESCAPED = /[\x00-\x1f\x7f"#%'*/:=?\\{[\]^]/g;
/** Real values that readers would take for null unless a letter is escaped. */
const READ_AS_NULL = /^(?=null$|__HIVE_DEFAULT_PARTITION__$)./i;

const percent = (char: string): string => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;

/** `column=value`, escaped as Spark does it. The column's name in front keeps `..` from meaning anything. */
export function folderName(column: string, value: Value): string {
  if (value === null) return `${column}=${NULL_FOLDER}`;
  return `${column}=${String(value).replace(ESCAPED, percent).replace(READ_AS_NULL, percent)}`;
}

/** The value that each folder of a path stands for, by column. */
export function folderValues(path: string): Record<string, string | null> {
  const pairs = [...path.matchAll(/\/([^/=]+)=([^/]*)(?=\/)/g)];
  return Object.fromEntries(
    pairs.map(([, name = '', value = '']) => [name, value === NULL_FOLDER ? null : decodeURIComponent(value)]),
  );
}
