// The queries behind the report, which all read one commit.
import { sumOf } from '../../collections.js';
import { DataError } from '../../errors.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { recentReports } from '../../ledger/reports.js';
import { hasEvents } from '../../publish/catalog/event-views.js';
import type { Store } from '../../store/store.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import type { MatchKind } from '../../tables/songplays.js';
import type { RunReport } from '../../telemetry/run-report.js';
import { type AnswerOptions, type Database, withLake } from '../answer.js';
import { type Filters, type Period, periodBefore } from '../filters.js';
import { fromPlays, hasSongNames, queryFor, SECONDS_PLAYED } from '../questions.js';
import { allObjectsOf } from '../result.js';

export interface Day {
  date: string;
  paid: number;
  free: number;
  /** With no level, or another one. */
  other: number;
}

/** The rows of the questions that need the table events. */
export interface Audience {
  activeUsers: { day: string; users: number; users_7d: number; users_28d: number }[];
  conversion: { month: string; free_users: number; upgrades: number; downgrades: number }[];
  churn: { month: string; active_users: number; cancelled_users: number }[];
  retention: { first_week: string; users: number; weeks_later: number; active: number; share: number }[];
}

export interface Headline {
  plays: number;
  listeners: number;
  seconds: number;
  /** Plays on the paid level, and plays with a song. */
  paid: number;
  matched: number;
}

interface Listening {
  totals: [Headline];
  matches: { matched_by: MatchKind | null; plays: number }[];
  days: Day[];
  hours: { weekday: number; hour: number; plays: number }[];
  songs: { song_title: string; artist_name: string | null; plays: number }[];
  artists: { artist_name: string; plays: number }[];
  levels: { level: string | null; users: number }[];
}

export interface ReportData extends Omit<Listening, 'totals'> {
  location: string;
  commit: Commit;
  timeZone: string;
  /** Where no bound was given, that of the plays. */
  period: Required<Period>;
  totals: Headline;
  /** Absent unless the period was given a start. */
  before?: { period: Required<Period>; totals: Headline };
  /** Absent for a lake without events. */
  audience?: Audience;
  /** The newest first. */
  runs: RunReport[];
}

const TOP = 10;
const RECENT_RUNS = 8;
/** One wrong timestamp must not stretch a chart over decades of empty days. */
const MAX_FILLED_DAYS = 3660;

const headlineQuery = (filters: Filters): string => `SELECT count(*) AS plays, count(DISTINCT user_id) AS listeners,
  coalesce(sum(${SECONDS_PLAYED}), 0) AS seconds, count(*) FILTER (level = 'paid') AS paid, count(song_id) AS matched
  ${fromPlays(filters)}`;

const listeningQueries = (filters: Filters): Record<keyof Listening, string> => ({
  totals: headlineQuery(filters),
  matches: `SELECT matched_by, count(*) AS plays ${fromPlays(filters)} GROUP BY matched_by`,
  days: `SELECT start_time::DATE AS date, count(*) FILTER (level = 'paid') AS paid, count(*) FILTER (level = 'free') AS free,
      count(*) - paid - free AS other ${fromPlays(filters)} GROUP BY date ORDER BY date`,
  hours: `SELECT isodow(start_time) AS weekday, hour(start_time) AS hour, count(*) AS plays ${fromPlays(filters)} GROUP BY ALL`,
  songs: queryFor('top-songs', filters),
  artists: queryFor('top-artists', filters),
  levels: queryFor('levels', filters),
});

const audienceQueries = (filters: Filters): Record<keyof Audience, string> => ({
  activeUsers: queryFor('active-users', filters),
  conversion: queryFor('conversion', filters),
  churn: queryFor('churn', filters),
  retention: queryFor('retention', filters),
});

async function fetchAll<Rows>(database: Database, queries: Record<keyof Rows, string>): Promise<Rows> {
  const rows: Record<string, unknown> = {};
  for (const [name, query] of Object.entries<string>(queries))
    rows[name] = await allObjectsOf(await database.answer(query));
  return rows as Rows;
}

export function gatherReport(lake: Store, options: AnswerOptions, { from, to }: Period = {}): Promise<ReportData> {
  const filtersFor = (commit: Commit): Filters => ({
    from,
    to,
    limit: TOP,
    timeZone: options.timeZone,
    hasSongNames: hasSongNames(commit),
  });
  const queriesFor = (commit: Commit): string[] =>
    Object.values({
      ...listeningQueries(filtersFor(commit)),
      // Without an end, it is not yet known how far back the period before reaches.
      ...(from && {
        before: headlineQuery({ ...filtersFor(commit), ...(to ? periodBefore({ from, to }) : { from: undefined }) }),
      }),
      ...(hasEvents(commit) && audienceQueries(filtersFor(commit))),
    });
  return withLake(lake, queriesFor, options, async (database, commit) => {
    const filters = filtersFor(commit);
    const listening = await fetchAll<Listening>(database, listeningQueries(filters));
    if (listening.days.length === 0)
      throw new DataError(
        `${lake.location} has no plays${from || to ? ' in that period' : ''}, so there is nothing to report.`,
      );
    const period = { from: from ?? listening.days[0]!.date, to: to ?? listening.days.at(-1)!.date };
    const earlier = periodBefore(period);
    const queryOfEarlier = { totals: headlineQuery({ ...filters, ...earlier }) };
    const ofEarlier = from ? await fetchAll<Pick<Listening, 'totals'>>(database, queryOfEarlier) : undefined;
    return {
      ...listening,
      location: lake.location,
      commit,
      timeZone: options.timeZone ?? 'UTC',
      period,
      totals: listening.totals[0],
      before: ofEarlier && { period: earlier, totals: ofEarlier.totals[0] },
      days: withQuietDays(
        listening.days,
        ({ date }) => date,
        (date) => ({ date, paid: 0, free: 0, other: 0 }),
      ),
      audience: hasEvents(commit) ? await fetchAll<Audience>(database, audienceQueries(filters)) : undefined,
      runs: await recentReports<RunReport>(lake, 'run', RECENT_RUNS),
    };
  });
}

export const playsAt = (days: Day[], level: Exclude<keyof Day, 'date'>): number => sumOf(days, (day) => day[level]);

/** Adds a row for each day between the first and the last that has none. */
export function withQuietDays<Row>(rows: Row[], dateOf: (row: Row) => string, quiet: (date: string) => Row): Row[] {
  if (rows.length === 0) return rows;
  const firstMs = Date.parse(dateOf(rows[0]!));
  const length = (Date.parse(dateOf(rows.at(-1)!)) - firstMs) / DAY_MS + 1;
  if (length > MAX_FILLED_DAYS) return rows;
  const byDate = new Map(rows.map((row) => [dateOf(row), row]));
  const dates = Array.from({ length }, (_, index) => isoDateOf(firstMs + index * DAY_MS));
  return dates.map((date) => byDate.get(date) ?? quiet(date));
}
