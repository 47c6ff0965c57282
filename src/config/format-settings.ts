import { pattern, rememberedOrAuto, type Setting, text, whole } from './setting.js';

export const FORMAT_NAMES = ['parquet', 'delta', 'iceberg'] as const;

export type FormatName = (typeof FORMAT_NAMES)[number];

/** The names of some table formats, with commas between them. */
export type FormatList = string;

const retainDays = (replaced: string): Setting<number> =>
  rememberedOrAuto(whole(7, 0, `How long a replaced ${replaced} stays readable.`));

const ANY_FORMAT = `(${FORMAT_NAMES.join('|')})`;

export const FORMAT_SETTINGS = {
  formats: rememberedOrAuto(
    pattern(
      new RegExp(`^${ANY_FORMAT}(,${ANY_FORMAT})*$`),
      `any of ${FORMAT_NAMES.join(', ')}, with commas between them`,
      text('parquet', `The formats of the tables: any of ${FORMAT_NAMES.join(', ')}, with commas between them.`, {
        flag: '--formats <list>',
      }),
    ),
  ),
  delta: { retainDays: retainDays('version') },
  iceberg: { retainDays: retainDays('snapshot') },
};
