import { DAY_MS, isoDateOf } from '../tables/calendar.js';

const TWO_DIGITS = Array.from({ length: 100 }, (_, number) => String(number).padStart(2, '0'));

/** Formats times that mostly fall on the same day as the one before, several times faster than toISOString. */
export class IsoClock {
  #day = NaN;
  #date = '';

  dateOf(ms: number): string {
    const day = Math.floor(ms / DAY_MS);
    if (day !== this.#day) [this.#day, this.#date] = [day, isoDateOf(ms)];
    return this.#date;
  }

  timeOf(ms: number): string {
    const inDay = (ms % DAY_MS) | 0;
    const seconds = (inDay / 1000) | 0;
    const clock = `${TWO_DIGITS[(seconds / 3600) | 0]}:${TWO_DIGITS[((seconds / 60) | 0) % 60]}:${TWO_DIGITS[seconds % 60]}`;
    return `${this.dateOf(ms)}T${clock}.${TWO_DIGITS[((inDay % 1000) / 10) | 0]}${inDay % 10}Z`;
  }
}
