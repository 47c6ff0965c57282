// The questions that the five usual tables answer.
import { LATEST_FIRST } from '../../publish/catalog/event-views.js';
import { dayOf, during, matching, where, type Filters, type Question } from './filters.js';

const playsOf = (filters: Filters): string[] => [...matching(filters), ...during('start_time', filters)];

const fromPlays = (filters: Filters, ...more: string[]): string =>
  `FROM songplays${where([...more, ...playsOf(filters)])}`;

/** Each user's level at their latest play in the period. */
function latestLevels(filters: Filters): string {
  const inPeriod = during('start_time', filters);
  if (inPeriod.length === 0) return 'users';
  return `(SELECT user_id, level
FROM (SELECT user_id, level, row_number() OVER (PARTITION BY user_id ORDER BY start_time DESC, ${LATEST_FIRST}) AS place
FROM songplays${where(['user_id IS NOT NULL', ...inPeriod])}) ranked
WHERE place = 1) latest`;
}

/** @param users A table with one row for each user. */
function usersBy(column: string, users: string, filters: Filters): string {
  const whoPlayed = playsOf(filters).length > 0 ? [`user_id IN (SELECT user_id ${fromPlays(filters)})`] : [];
  return `SELECT ${column}, count(*) AS users,
  round(CAST(count(*) AS DOUBLE) / sum(count(*)) OVER (), 3) AS share
FROM ${users}${where(whoPlayed)}
GROUP BY ${column}
ORDER BY users DESC, ${column}`;
}

export const QUESTIONS_OF_PLAYS: Record<string, Question> = {
  'top-songs': {
    asks: 'Which songs are played most, and whose are they?',
    sql: (filters) => `SELECT song_title, artist_name, count(*) AS plays
${fromPlays(filters, 'song_title IS NOT NULL')}
GROUP BY song_title, artist_name
ORDER BY plays DESC, song_title, artist_name
LIMIT $limit`,
  },
  'top-artists': {
    asks: 'Which artists are played most?',
    sql: (filters) => `SELECT artist_name, count(*) AS plays
${fromPlays(filters, 'artist_name IS NOT NULL')}
GROUP BY artist_name
ORDER BY plays DESC, artist_name
LIMIT $limit`,
  },
  'user-top-songs': {
    asks: 'Which songs did a user play most in each year? Needs --user.',
    needs: 'user',
    sql: (filters) => `SELECT year, song_title, artist_name, plays
FROM (SELECT year, song_title, artist_name, count(*) AS plays,
  row_number() OVER (PARTITION BY year ORDER BY count(*) DESC, song_title, artist_name) AS place
FROM (SELECT year(${dayOf('start_time', filters)}) AS year, song_title, artist_name
${fromPlays(filters, 'song_title IS NOT NULL')}) played
GROUP BY year, song_title, artist_name) ranked
WHERE place <= $limit
ORDER BY year, place`,
  },
  'listening-time': {
    asks: 'How long did a user listen? Without --user, who listened longest?',
    sql: (filters) => `SELECT user_id, round(sum(duration), 1) AS seconds, count(*) AS plays
${fromPlays(filters, 'user_id IS NOT NULL')}
GROUP BY user_id
ORDER BY seconds DESC NULLS LAST, user_id
LIMIT $limit`,
  },
  listeners: {
    asks: 'How many users listened, such as in a place and to an artist?',
    sql: (filters) => `SELECT count(DISTINCT user_id) AS listeners\n${fromPlays(filters)}`,
  },
  levels: {
    asks: 'How many users are free, and how many paid?',
    sql: (filters) => usersBy('level', latestLevels(filters), filters),
  },
  genders: { asks: 'How many users are there of each gender?', sql: (filters) => usersBy('gender', 'users', filters) },
  unmatched: {
    asks: 'Which titles without a song are played most, and does the catalogue know their artist?',
    // An artist can have another name on each song, and the table `artists` keeps only one of them.
    sql: (filters) => `SELECT song_title, missing.artist_name, plays, known.artist_name IS NOT NULL AS artist_known
FROM (SELECT song_title, artist_name, count(*) AS plays
${fromPlays(filters, 'song_id IS NULL', 'song_title IS NOT NULL')}
GROUP BY song_title, artist_name) missing
LEFT JOIN (SELECT DISTINCT artist_name FROM songs) known ON known.artist_name = missing.artist_name
ORDER BY plays DESC, song_title, missing.artist_name
LIMIT $limit`,
  },
};
