import { InvalidArgumentError, Option } from 'commander';
import type { AnswerOptions } from '../analytics/answer.js';
import { timeZoneNamed } from '../config/lake-settings.js';
import { MIB } from '../config/setting.js';
import type { EditMode } from '../controller/context.js';
import { toTimestamp } from '../input/values.js';
import type { Moment } from '../publish/format.js';
import { memoryMib } from '../runner/limits.js';
import { DAY_MS } from '../tables/calendar.js';
import type { Context } from './command.js';

export function wholeOption(flags: string, help: string, least: number): Option {
  return new Option(flags, help).argParser((text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
  });
}

export function dateOption(flags: string, help: string): Option {
  return new Option(flags, help).argParser((text) => {
    if (/^\d{4}-\d\d-\d\d$/.test(text) && Number(toTimestamp(text)) >= 0) return text;
    throw new InvalidArgumentError('It must be a date such as 2018-11-30.');
  });
}

export interface AtOptions {
  at?: Moment;
}

export const AT_OPTION = new Option(
  '--at <commit or date>',
  'Read Delta or Iceberg tables as of a commit, a time, or the end of a day in UTC.',
).argParser(parseMoment);

function parseMoment(text: string): Moment {
  if (/^[1-9]\d{0,14}$/.test(text)) return { commit: Number(text) };
  const ms = /^\d{4}-\d\d-\d\d/.test(text) ? toTimestamp(text) : undefined;
  if (typeof ms === 'number') return { ms: text.length === 'YYYY-MM-DD'.length ? ms + DAY_MS - 1 : ms };
  throw new InvalidArgumentError("It must be a commit's number, a date such as 2026-03-01, or 2026-03-01T06:00:00Z.");
}

export const TIME_ZONE_OPTION = new Option(
  '--time-zone <zone>',
  'The zone of times, days and hours, such as America/Los_Angeles. Default: UTC.',
).argParser((text) => {
  const zone = timeZoneNamed(text);
  if (zone === undefined)
    throw new InvalidArgumentError('It must be UTC or the full name of a time zone, such as America/Los_Angeles.');
  return zone;
});

/** The flags of each command that reads the tables. */
export interface ReadingOptions extends AtOptions {
  timeZone?: string;
}

export const answerOptionsOf = ({ signal, settings, options }: Context<ReadingOptions>): AnswerOptions => ({
  signal,
  cache: settings.cache,
  at: options.at,
  timeZone: options.timeZone,
  // DuckDB's limit does not cover all that it takes, and the rows that are being written need room too.
  memoryBytes: (memoryMib() * MIB) / 2,
});

/** For a command that has `--dry-run` and `--later`. */
export function modeOf({ dryRun, later }: { dryRun?: boolean; later?: boolean }): EditMode {
  if (dryRun) return 'dryRun';
  return later ? 'later' : 'now';
}
