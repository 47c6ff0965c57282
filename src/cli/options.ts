import { InvalidArgumentError, Option } from 'commander';
import type { Moment } from '../formats/format.js';
import { toTimestamp } from '../input/values.js';
import { DAY_MS } from '../tables/calendar.js';

export function wholeOption(flags: string, help: string, least: number): Option {
  return new Option(flags, help).argParser((text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
  });
}

export function dateOption(flags: string, help: string): Option {
  return new Option(flags, help).argParser((text) => {
    if (/^\d{4}-\d\d-\d\d$/.test(text) && toTimestamp(text) !== undefined) return text;
    throw new InvalidArgumentError('It must be a date such as 2018-11-30.');
  });
}

export interface AtOptions {
  at?: Moment;
}

export const AT_OPTION = new Option(
  '--at <commit or date>',
  'Read the Delta tables as of a commit, a time, or the end of a day in UTC.',
).argParser(parseMoment);

function parseMoment(text: string): Moment {
  if (/^[1-9]\d{0,14}$/.test(text)) return { commit: Number(text) };
  const ms = /^\d{4}-\d\d-\d\d/.test(text) ? toTimestamp(text) : undefined;
  if (typeof ms === 'number') return { ms: text.length === 'YYYY-MM-DD'.length ? ms + DAY_MS - 1 : ms };
  throw new InvalidArgumentError("It must be a commit's number, a date such as 2026-03-01, or 2026-03-01T06:00:00Z.");
}
