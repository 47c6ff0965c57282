import { sumOf } from '../../collections/counts.js';
import type { Commit } from '../../commits/commit.js';
import { DataError } from '../../errors/job-error.js';
import { recentReports } from '../../lake/reports.js';
import type { Store } from '../../store/store.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import type { RunReport } from '../../telemetry/run-report.js';
import { answer, type AnswerOptions } from '../answer.js';
import { objectsOf } from '../database.js';
import { queryFor } from '../questions.js';

export interface Day {
  date: string;
  paid: number;
  free: number;
  /** With no level, or another one. */
  other: number;
}

export interface ReportData {
  location: string;
  commit: Commit;
  totals: { plays: number; listeners: number; seconds: number; matched: number };
  days: Day[];
  hours: { weekday: number; hour: number; plays: number }[];
  songs: { song_title: string; artist_name: string | null; plays: number }[];
  artists: { artist_name: string; plays: number }[];
  levels: { level: string | null; users: number }[];
  /** The newest first. */
  runs: RunReport[];
}

const TOP = 10;
const RECENT_RUNS = 8;
/** One wrong timestamp must not stretch the chart over decades of empty days. */
const MAX_FILLED_DAYS = 3660;

const QUERIES = {
  totals: {
    sql: 'SELECT count(*) AS plays, count(DISTINCT user_id) AS listeners, coalesce(sum(duration), 0) AS seconds, count(song_id) AS matched FROM songplays',
  },
  days: {
    sql: `SELECT start_time::DATE AS date, count(*) FILTER (level = 'paid') AS paid, count(*) FILTER (level = 'free') AS free,
      count(*) - paid - free AS other FROM songplays GROUP BY date ORDER BY date`,
  },
  hours: {
    sql: 'SELECT isodow(start_time) AS weekday, hour(start_time) AS hour, count(*) AS plays FROM songplays GROUP BY ALL',
  },
  songs: queryFor('top-songs', { limit: TOP }),
  artists: queryFor('top-artists', { limit: TOP }),
  levels: queryFor('levels', { limit: TOP }),
};

type ReportRows = Pick<ReportData, Exclude<keyof typeof QUERIES, 'totals'>> & { totals: [ReportData['totals']] };

export async function gatherReport(lake: Store, signal: AbortSignal, reading: AnswerOptions): Promise<ReportData> {
  const { answers, commit } = await answer(lake, Object.values(QUERIES), signal, reading);
  const entries = Object.keys(QUERIES).map((name, index) => [
    name,
    objectsOf(answers[index]!, [...answers[index]!.chunks].flat()),
  ]);
  const rows = Object.fromEntries(entries) as ReportRows;
  if (rows.days.length === 0) throw new DataError(`${lake.location} has no plays, so there is nothing to report.`);
  const runs = await recentReports<RunReport>(lake, 'run', RECENT_RUNS);
  return { ...rows, location: lake.location, commit, totals: rows.totals[0], days: withQuietDays(rows.days), runs };
}

export const playsAt = (days: Day[], level: Exclude<keyof Day, 'date'>): number => sumOf(days, (day) => day[level]);

function withQuietDays(days: Day[]): Day[] {
  const firstMs = Date.parse(days[0]!.date);
  const length = (Date.parse(days.at(-1)!.date) - firstMs) / DAY_MS + 1;
  if (length > MAX_FILLED_DAYS) return days;
  const byDate = new Map(days.map((day) => [day.date, day]));
  const dates = Array.from({ length }, (_, index) => isoDateOf(firstMs + index * DAY_MS));
  return dates.map((date) => byDate.get(date) ?? { date, paid: 0, free: 0, other: 0 });
}
