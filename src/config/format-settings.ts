import { pattern, type Setting, text, whole } from './setting.js';

export const FORMAT_NAMES = ['parquet', 'delta', 'iceberg'] as const;

export type FormatName = (typeof FORMAT_NAMES)[number];

/** The names of some table formats, with commas between them. */
export type FormatList = string;

export const DEFAULT_RETAIN_DAYS = 7;

/** The settings under which every format stays as the lake has it. */
export const FORMATS_AS_THEY_ARE = {
  formats: 'auto',
  delta: { retainDays: 'auto' },
  iceberg: { retainDays: 'auto' },
} as const;

function retainDays(replaced: string): Setting<number | 'auto'> {
  const doc = `How long a replaced ${replaced} stays readable. auto is what the lake has, and else ${DEFAULT_RETAIN_DAYS}.`;
  const { expects, accepts, ...rest } = whole(0, 0, doc);
  return { ...rest, default: 'auto', expects: `${expects}, or "auto"`, accepts: (v) => v === 'auto' || accepts(v) };
}

const ANY_FORMAT = `(${FORMAT_NAMES.join('|')})`;

export const FORMAT_SETTINGS = {
  formats: pattern(
    new RegExp(`^${ANY_FORMAT}(,${ANY_FORMAT})*$`),
    `"auto", or any of ${FORMAT_NAMES.join(', ')} with commas between them`,
    text(
      'auto',
      `The formats of the tables: any of ${FORMAT_NAMES.join(', ')}. auto is what the lake has, and else parquet. One that is dropped is deleted.`,
      { flag: '--formats <list>' },
    ),
  ),
  delta: { retainDays: retainDays('version') },
  iceberg: { retainDays: retainDays('snapshot') },
};
