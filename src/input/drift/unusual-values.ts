// Values that cause no reject, and are most likely wrong all the same.
import type { Value } from '../../tables/table.js';
import { countOf } from '../../text.js';
import type { TypedReader } from '../records.js';
import type { RowReader } from '../rows/row-reader.js';
import { isPlainMilliseconds } from '../times.js';
import { readTime } from '../values.js';

/** Numbers that are no epoch times, such as .NET's ticks, mostly fall before this. */
const FIRST_LIKELY_YEAR = 2000;
const FIRST_LIKELY_MS = Date.UTC(FIRST_LIKELY_YEAR, 0, 1);
/** Others fall far from the file's true times: 2024030110, as seconds, is in 2034. */
const MAX_GAP_YEARS = 8;
const OF_A_GUEST = /^(guest|anonymous)$/i;
const YEAR_MS = 365.25 * 86_400_000;

/** A column is -1 where rows of this kind have none. */
export interface ValueRules {
  timeColumn: number;
  levelColumn: number;
  /** `free` and `paid`. */
  levels: readonly string[];
}

export function valueRulesOf({ columns }: TypedReader): ValueRules {
  const levelColumn = columns.findIndex(({ name }) => name === 'level');
  const timeColumn = columns.findIndex(({ type }) => type === 'timestamp');
  return { timeColumn, levelColumn, levels: columns[levelColumn]?.spellings ?? [] };
}

export class UnusualValues {
  #earlyTimes = 0;
  #otherLevels = 0;
  /** By field: its values that are no times, and what the first should have been. */
  readonly #badTimes = new Map<string, { count: number; expected: string }>();
  /** Years since 1970 that have a play. */
  #years: Set<number> | undefined;
  /** The start of the year of the last play. Most plays are in the same. */
  #yearStartMs = -Infinity;

  constructor(private readonly rules: ValueRules) {}

  row(row: readonly Value[]): void {
    const { timeColumn, levelColumn, levels } = this.rules;
    if (timeColumn >= 0) this.#noteTime(row[timeColumn] as number);
    const level = levelColumn >= 0 ? row[levelColumn] : null;
    if (level !== null && level !== levels[0] && level !== levels[1] && !OF_A_GUEST.test(level as string))
      this.#otherLevels++;
  }

  /** For a time that an event can do without: its `registration`, or the `ts` of one that is no play. */
  optionalTime(fields: RowReader, field: string): void {
    const given = fields.given(field);
    if (given === undefined || (typeof given === 'number' && isPlainMilliseconds(given))) return;
    const expected = readTime(given, fields.timeZone);
    if (typeof expected !== 'string') return;
    const bad = this.#badTimes.get(field) ?? { count: 0, expected };
    bad.count++;
    this.#badTimes.set(field, bad);
  }

  describeBadTimes(): string[] {
    return [...this.#badTimes].map(([field, { count, expected }]) => {
      const advice = field === 'ts' ? OTHER_TIME : `--field ${field}= leaves it out`;
      return `${field} is unusable in ${countOf(count, 'event')}, and the first is not ${expected}; ${advice}`;
    });
  }

  #noteTime(ms: number): void {
    if (ms < FIRST_LIKELY_MS) return void this.#earlyTimes++;
    if (ms >= this.#yearStartMs && ms < this.#yearStartMs + YEAR_MS) return;
    const year = Math.floor(ms / YEAR_MS);
    (this.#years ??= new Set()).add(year);
    this.#yearStartMs = year * YEAR_MS;
  }

  describeEarlyTimes(): string | undefined {
    if (this.#earlyTimes === 0) return undefined;
    const plays = countOf(this.#earlyTimes, 'play');
    return `the time of ${plays} falls before ${FIRST_LIKELY_YEAR}, so ts may be unset or not an epoch time; ${OTHER_TIME}`;
  }

  describeDistantTimes(): string | undefined {
    if (!this.#years) return undefined;
    const years = [...this.#years].sort((a, b) => a - b);
    if (!years.some((year, index) => index > 0 && year - years[index - 1]! > MAX_GAP_YEARS)) return undefined;
    return `some plays lie over ${MAX_GAP_YEARS} years from the others, so their ts may not be an epoch time; ${OTHER_TIME}`;
  }

  describeLevels(): string | undefined {
    if (this.#otherLevels === 0) return undefined;
    return (
      `level is neither ${this.rules.levels.join(' nor ')} in ${countOf(this.#otherLevels, 'play')}, as when a logger ` +
      'writes its own; --field level=KEY takes it from another key, and --field level= leaves it out'
    );
  }
}

const OTHER_TIME = '--field ts=KEY takes the time from another key';
