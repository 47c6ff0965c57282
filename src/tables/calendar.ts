// The parts of a time in UTC, fast enough for every row.

export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;

/** Timestamps arrive sorted, so remembering the last day's answer spares a Date for nearly every row. */
function perDay<T>(compute: (midnight: Date) => T): (ms: number) => T {
  let knownDay = 0;
  let answer = compute(new Date(0));
  return (ms) => {
    const day = Math.floor(ms / DAY_MS);
    if (day !== knownDay) [knownDay, answer] = [day, compute(new Date(day * DAY_MS))];
    return answer;
  };
}

export const yearOf = perDay((date) => date.getUTCFullYear());
export const monthOf = perDay((date) => date.getUTCMonth() + 1);
export const dayOf = perDay((date) => date.getUTCDate());
export const hourOf = (ms: number): number => Math.floor((ms % DAY_MS) / HOUR_MS);

/** 1 is Monday. */
export const weekdayOf = perDay((date) => date.getUTCDay() || 7);

/** An ISO 8601 week belongs to the year of its Thursday. */
const thursdayOfWeek = (date: Date): Date => new Date(date.getTime() + (4 - (date.getUTCDay() || 7)) * DAY_MS);

const weekYearOf = perDay((date) => thursdayOfWeek(date).getUTCFullYear());

export const weekOf = perDay((date) => {
  const thursday = thursdayOfWeek(date);
  return Math.floor((thursday.getTime() - Date.UTC(thursday.getUTCFullYear(), 0, 1)) / (7 * DAY_MS)) + 1;
});

export function monthAround(ms: number): { start: number; end: number } {
  return { start: Date.UTC(yearOf(ms), monthOf(ms) - 1), end: Date.UTC(yearOf(ms), monthOf(ms)) };
}

export const isoDateOf = perDay((date) => date.toISOString().slice(0, 10));

/** What a column can take from a time. */
export const TIME_PARTS = {
  year: yearOf,
  month: monthOf,
  day: dayOf,
  hour: hourOf,
  week: weekOf,
  weekYear: weekYearOf,
  weekday: weekdayOf,
};

export type TimePart = keyof typeof TIME_PARTS;
