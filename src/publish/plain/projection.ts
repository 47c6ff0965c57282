/** Projected years reach this far past the last commit, so that the statements outlast the lake's growth. */
const SPARE_YEARS = 10;
/** An earlier year is somebody's mistake, and is listed by itself. */
const EARLIEST = { events: 2000, songs: 1900 };
/** Athena looks into every projected folder, whether or not it exists. */
const MAX_LISTED_YEARS = 200;

/** The properties of one projected column, by the ends of their names. */
export type Projection = { type: 'integer'; range: string } | { type: 'enum'; values: string };

export const MONTHS: Projection = { type: 'integer', range: '1,12' };

/** Covers the years that are present and those likely to come. Undefined if that takes too many. */
export function projectYears(kind: 'events' | 'songs', present: number[], commitYear: number): Projection | undefined {
  const last = commitYear + SPARE_YEARS;
  const earliest = present.reduce(
    (least, year) => (year >= EARLIEST[kind] ? Math.min(least, year) : least),
    commitYear,
  );
  const first = earliest - SPARE_YEARS;
  // A song's year is 0 when it is unknown.
  const expected = kind === 'songs' ? [0, ...present] : present;
  const outliers = new Set(expected.filter((year) => year < first || year > last));
  if (outliers.size === 0) return { type: 'integer', range: `${first},${last}` };
  const span = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  const years = [...outliers, ...span].sort((a, b) => a - b);
  return years.length > MAX_LISTED_YEARS ? undefined : { type: 'enum', values: years.join() };
}
