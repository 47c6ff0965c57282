// The SQL keeps to what DuckDB, Athena and Spark have in common.
import { UsageError } from '../errors/job-error.js';
import type { Query } from './sql.js';

export interface Filters {
  place?: string;
  user?: bigint;
  artist?: string;
  year?: number;
  /** Dates, both included. */
  from?: string;
  to?: string;
  limit: number;
}

interface Question {
  asks: string;
  needs?: keyof Filters;
  /**
   * @param where Conditions on songplays; empty without filters.
   * @param period Those of them that bound the time.
   */
  sql: (where: string[], period: string[]) => string;
}

const plays = (...conditions: string[]): string =>
  `FROM songplays${conditions.length > 0 ? `\nWHERE ${conditions.join('\n  AND ')}` : ''}`;

/** Each user's level at their latest play in a period, in the order that the table `users` goes by. */
const levelsIn = (period: string[]): string => `(SELECT user_id, level
FROM (SELECT user_id, level, row_number() OVER (PARTITION BY user_id
  ORDER BY start_time DESC, session_id DESC NULLS LAST, item_in_session DESC NULLS LAST, level NULLS LAST) AS place
${plays('user_id IS NOT NULL', ...period)}) ranked
WHERE place = 1) latest`;

/** @param users A table with one row for each user. */
function usersBy(column: string, users: string, where: string[]): string {
  const whoPlayed = where.length > 0 ? `\nWHERE user_id IN (SELECT user_id ${plays(...where)})` : '';
  return `SELECT ${column}, count(*) AS users,
  round(CAST(count(*) AS DOUBLE) / sum(count(*)) OVER (), 3) AS share
FROM ${users}${whoPlayed}
GROUP BY ${column}
ORDER BY users DESC, ${column}`;
}

export const QUESTIONS: Record<string, Question> = {
  'top-songs': {
    asks: 'Which songs are played most, and whose are they?',
    sql: (where) => `SELECT song_title, artist_name, count(*) AS plays
${plays('song_title IS NOT NULL', ...where)}
GROUP BY song_title, artist_name
ORDER BY plays DESC, song_title, artist_name
LIMIT $limit`,
  },
  'top-artists': {
    asks: 'Which artists are played most?',
    sql: (where) => `SELECT artist_name, count(*) AS plays
${plays('artist_name IS NOT NULL', ...where)}
GROUP BY artist_name
ORDER BY plays DESC, artist_name
LIMIT $limit`,
  },
  'user-top-songs': {
    asks: 'Which songs did a user play most in each year? Needs --user.',
    needs: 'user',
    sql: (where) => `SELECT year, song_title, artist_name, plays
FROM (SELECT year, song_title, artist_name, count(*) AS plays,
  row_number() OVER (PARTITION BY year ORDER BY count(*) DESC, song_title, artist_name) AS place
${plays('song_title IS NOT NULL', ...where)}
GROUP BY year, song_title, artist_name) ranked
WHERE place <= $limit
ORDER BY year, place`,
  },
  'listening-time': {
    asks: 'How long did a user listen? Without --user, who listened longest?',
    sql: (where) => `SELECT user_id, round(sum(duration), 1) AS seconds, count(*) AS plays
${plays('user_id IS NOT NULL', ...where)}
GROUP BY user_id
ORDER BY seconds DESC NULLS LAST, user_id
LIMIT $limit`,
  },
  listeners: {
    asks: 'How many users listened, such as in a place and to an artist?',
    sql: (where) => `SELECT count(DISTINCT user_id) AS listeners\n${plays(...where)}`,
  },
  levels: {
    asks: 'How many users are free, and how many paid?',
    sql: (where, period) => usersBy('level', period.length > 0 ? levelsIn(period) : 'users', where),
  },
  genders: { asks: 'How many users are there of each gender?', sql: (where) => usersBy('gender', 'users', where) },
};

/** A date also bounds year and month, by which files are left out. */
const CONDITIONS: Record<Exclude<keyof Filters, 'limit'>, string> = {
  place: 'position(lower($place) IN lower(location)) > 0',
  user: 'user_id = $user',
  artist: 'lower(artist_name) = lower($artist)',
  year: 'year = $year',
  from: 'CAST(start_time AS DATE) >= CAST($from AS DATE) AND (year > $from_year OR (year = $from_year AND month >= $from_month))',
  to: 'CAST(start_time AS DATE) <= CAST($to AS DATE) AND (year < $to_year OR (year = $to_year AND month <= $to_month))',
};

const PERIOD_FILTERS = ['year', 'from', 'to'];

export function queryFor(name: string, filters: Filters): Query {
  const question = Object.hasOwn(QUESTIONS, name) ? QUESTIONS[name] : undefined;
  if (!question)
    throw new UsageError(`There is no question ${name}. Choose from ${Object.keys(QUESTIONS).join(', ')}.`);
  if (question.needs && filters[question.needs] === undefined)
    throw new UsageError(`${name} needs --${question.needs}.`);
  if (filters.from && filters.to && filters.from > filters.to) throw new UsageError('--from is later than --to.');
  const given = Object.entries(CONDITIONS).filter(([filter]) => filters[filter as keyof Filters] !== undefined);
  const conditionsOf = (filters: typeof given): string[] => filters.map(([, condition]) => condition);
  const period = given.filter(([filter]) => PERIOD_FILTERS.includes(filter));
  const sql = question.sql(conditionsOf(given), conditionsOf(period));
  const partsOf = (date = ''): number[] => date.split('-').map(Number);
  const [[from_year = 0, from_month = 0], [to_year = 0, to_month = 0]] = [partsOf(filters.from), partsOf(filters.to)];
  const values: Query['parameters'] = { ...filters, from_year, from_month, to_year, to_month };
  return {
    sql,
    parameters: Object.fromEntries([...sql.matchAll(/\$(\w+)/g)].map(([, key = '']) => [key, values[key]!])),
  };
}
