// What a check looks at, and what it gives. Days are `YYYY-MM-DD` in UTC, and so sort as text.
import { lowerBound } from '../../columns/order.js';
import { type Days, type DayTotals, type EarlierDays, STRAY_PLAYS } from '../../ledger/commits/commit.js';
import type { Totals } from '../../ledger/totals.js';
import { DAY_MS, HOUR_MS, isoDateOf } from '../../tables/calendar.js';
import type { CheckResult } from '../../telemetry/run-report.js';
import type { DraftCommit } from '../commit.js';
import type { Run } from '../context.js';
import type { InputOutcome } from '../rows/stored-rows.js';

/** What one check has found. */
export interface Verdict extends Omit<CheckResult, 'name'> {
  /** The days that fail it, which are not judged again once they are accepted. */
  days?: string[];
  /** Values from the input, which the operator is shown and no report may hold. */
  values?: string;
  /** The check itself is at fault. */
  isBroken?: boolean;
}

export const passed = (detail: string): Verdict => ({ status: 'passed', detail });
export const failed = (detail: string): Verdict => ({ status: 'failed', detail });
export const skipped = (detail: string): Verdict => ({ status: 'skipped', detail });

/** All that is known once a run has staged its commit. */
export interface Evidence {
  run: Run;
  totals: Totals;
  input: InputOutcome;
  /** Rows that leave the tables with files that are dropped. */
  droppedRows: number;
  draft: DraftCommit;
  calendar: Calendar;
}

export type Test<On> = (evidence: On, name: string) => Verdict | Promise<Verdict>;

export function gatherEvidence(run: Run, draft: DraftCommit): Evidence {
  const { totals, input } = draft.rows;
  const calendar = new Calendar(run, draft, input!.days);
  return { run, totals, input: input!, droppedRows: draft.built.droppedRows, draft, calendar };
}

const WEEKS_AROUND = [-4, -3, -2, -1, 1, 2, 3, 4];

export const dayPlus = (day: string, days: number): string => isoDateOf(Date.parse(day) + days * DAY_MS);

/** A day is finished once the plays have steadily reached its last hour. Gives '' if none is. */
function lastFinishedDay(days: EarlierDays, nowMs: number): string {
  const inOrder = [...days].filter(([day]) => Date.parse(day) <= nowMs + DAY_MS);
  const isStray = (index: number): boolean => {
    const [day, { plays }] = inOrder[index]!;
    const lastBeforeMs = inOrder[index - 1]?.[1].lastMs ?? Infinity;
    return plays <= STRAY_PLAYS.most && Date.parse(day) - lastBeforeMs > STRAY_PLAYS.silenceMs;
  };
  const [day, counts] = inOrder.findLast((_, index) => !isStray(index)) ?? [];
  if (day === undefined) return '';
  return isoDateOf(Math.min(counts!.lastSteadyMs ?? Date.parse(day), nowMs) + HOUR_MS - DAY_MS);
}

/** Which days a run judges, and which days each is compared with. */
export class Calendar {
  /** The days on which this run adds or changes plays, in order. */
  readonly changed: string[];
  /** Those, and the days that it finishes, with plays or without. The first day is not among them. */
  readonly judged: string[];
  /** The counts of each day that has plays, with this commit and at the last one. */
  readonly days: Days;
  readonly daysBefore: EarlierDays;
  /** A lake's first day has usually begun before its logs do. */
  readonly #first: string;
  readonly #lastFinished: string;
  /** The whole days that have plays, in order. Only these are compared with. */
  readonly #whole: string[];
  readonly #wholeMs: number[];

  /**
   * @param inputDays The days, counted from 1970, on which input files came or went. An erasure, an exclusion and a new
   * song change the counts of other days too, and are no reason to judge those again.
   */
  constructor({ nowMs, inspection }: Run, { before, after }: DraftCommit, inputDays: ReadonlySet<number>) {
    const withPlays = [...after.keys()];
    this.days = after;
    this.daysBefore = before;
    this.#first = withPlays[0] ?? '';
    this.#lastFinished = lastFinishedDay(after, nowMs);
    this.#whole = withPlays.filter((day) => this.isWhole(day));
    this.#wholeMs = this.#whole.map(Date.parse);

    const hasChanged = (day: string): boolean => {
      const hasGrown = (after.get(day)?.plays ?? 0) > (before.get(day)?.plays ?? 0);
      const counts = Object.entries(before.get(day) ?? {}) as [keyof DayTotals, number][];
      const differs = counts.some(([name, count]) => count !== after.get(day)?.[name]);
      return hasGrown || (differs && inputDays.has(Date.parse(day) / DAY_MS));
    };
    this.changed = [...new Set([...before.keys(), ...withPlays])].filter(hasChanged).sort();

    const finished: string[] = [];
    const finishedBefore = lastFinishedDay(before, inspection.commit ? Date.parse(inspection.commit.createdAt) : nowMs);
    for (let day = this.#lastFinished; day > finishedBefore && day > this.#first; day = dayPlus(day, -1))
      finished.push(day);
    this.judged = [...new Set([...this.changed, ...finished])].filter((day) => day > this.#first).sort();
  }

  /** Whether a day is finished, and is not the first. */
  isWhole(day: string): boolean {
    return day > this.#first && day <= this.#lastFinished;
  }

  /** Up to `count` whole days with plays on each side of a day, the nearest first. */
  around(day: string, count: number): { earlier: string[]; later: string[] } {
    const start = lowerBound(this.#wholeMs, Date.parse(day));
    const end = this.#whole[start] === day ? start + 1 : start;
    return {
      earlier: this.#whole.slice(Math.max(0, start - count), start).reverse(),
      later: this.#whole.slice(end, end + count),
    };
  }

  /** The `count` whole days with plays that are nearest to a day, without that day itself. */
  nearest(day: string, count: number): DayTotals[] {
    const { earlier, later } = this.around(day, count);
    const distanceOf = (other: string): number => Math.abs(Date.parse(other) - Date.parse(day));
    const nearestFirst = [...earlier, ...later].sort((a, b) => distanceOf(a) - distanceOf(b));
    return nearestFirst.slice(0, count).map((other) => this.days.get(other)!);
  }

  /** The whole days on the same day of the week in the four weeks before and after, with plays or without. */
  sameWeekdays(day: string): string[] {
    return WEEKS_AROUND.map((weeks) => dayPlus(day, 7 * weeks)).filter((other) => this.isWhole(other));
  }
}
