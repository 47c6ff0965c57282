import { choice, type Setting, whole } from './setting.js';

/** The names of some table formats, with commas between them. */
export type FormatList = 'parquet' | 'parquet,delta' | 'delta';

export const DEFAULT_RETAIN_DAYS = 7;

/** The settings under which every format stays as the lake has it. */
export const FORMATS_AS_THEY_ARE = { formats: 'auto', delta: { retainDays: 'auto' } } as const;

function orAuto({ expects, accepts, ...rest }: Setting<number>): Setting<number | 'auto'> {
  return { ...rest, default: 'auto', expects: `${expects}, or "auto"`, accepts: (v) => v === 'auto' || accepts(v) };
}

export const FORMAT_SETTINGS = {
  formats: choice(
    ['auto', 'parquet', 'parquet,delta', 'delta'],
    'The formats of the tables. auto is what the lake has, and else parquet. One that is dropped is deleted.',
    { flag: '--formats <list>' },
  ),
  delta: {
    retainDays: orAuto(
      whole(
        0,
        0,
        `How long a replaced version stays readable. auto is what the lake has, and else ${DEFAULT_RETAIN_DAYS}.`,
      ),
    ),
  },
};
