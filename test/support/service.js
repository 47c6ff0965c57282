// The logs of a made-up service, a file for each day, for the tests of the checks.
import { startNights } from './history.js';
import { ON_DISK } from './places.js';
import { DAY_MS, play, song } from './records.js';

/** A Monday. */
export const FIRST_DAY_MS = Date.UTC(2018, 9, 15);

export const dateOf = (day) => new Date(FIRST_DAY_MS + day * DAY_MS).toISOString().slice(0, 10);
export const logOf = (day) => `log_data/${dateOf(day)}.json`;

/** Plays by ten users, spread over a day up to its last minute. `change` gives other fields for each. */
export function playsOn(day, count = 100, change = () => ({})) {
  return Array.from({ length: count }, (_, index) => {
    const ts = FIRST_DAY_MS + day * DAY_MS + Math.floor(((index + 1) * (DAY_MS - 60_000)) / count);
    return play({ ts, userId: String((index % 10) + 1), ...change(index) });
  });
}

/** A log for each count, from the first day on. A count of 0 gives none. */
export const logsOf = (counts) =>
  Object.fromEntries(counts.flatMap((count, day) => (count > 0 ? [[logOf(day), playsOn(day, count)]] : [])));

export const startService = (counts, flags, place = ON_DISK) =>
  startNights(place, { 'song_data/s.json': [song()], ...logsOf(counts) }, flags);

/** A lake with the days 0 to 7, of 100 plays each, at commit 1. */
export async function afterEightDays(flags, place) {
  const nights = await startService(Array(8).fill(100), flags, place);
  await nights.run();
  return nights;
}

export const checkOf = ({ checks }, name) => checks.find((check) => check.name === name);
export const failuresOf = ({ checks }) => checks.filter(({ status }) => status === 'failed').map(({ name }) => name);

/** Resolves to the error of a run that has to be refused. */
export const refusalOf = (running) =>
  running.then(
    () => Promise.reject(new Error('The run was not refused.')),
    (error) => (error.exitCode === 3 && error.report.checks.length > 0 ? error : Promise.reject(error)),
  );
