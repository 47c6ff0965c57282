// The named questions of `ask`. Their SQL keeps to what DuckDB, Athena, Trino and Spark have in common, but for time
// zones, which Spark writes in another way.
import { UsageError } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import { LATEST_FIRST, levelChanges, UNQUALIFIED } from '../publish/catalog/event-views.js';
import { dayOf, daysAfter, daysWithin, during, type Filters, matching, periodOf, where } from './filters.js';
import { portableLiteral } from './sql.js';

interface Question {
  asks: string;
  needs?: keyof Filters;
  sql: (filters: Filters) => string;
}

// The questions that the five usual tables answer.

/**
 * The plays under the title and artist name of their song, if they have one: an event may have only an id, or a title
 * that was corrected. Rankings then go by these names, as they are all that a play without a song has.
 */
const NAMED_PLAYS = `(SELECT p.start_time, p.user_id, p.location, p.song_id, p.artist_id, p.duration, p.ms_played, p.year, p.month,
    coalesce(s.title, p.song_title) AS song_title,
    CASE WHEN p.song_id IS NULL THEN p.artist_name ELSE s.artist_name END AS artist_name
  FROM songplays p LEFT JOIN songs s ON s.song_id = p.song_id) named`;

const namedPlays = ({ hasSongNames }: Filters): string => (hasSongNames ? 'songplays' : NAMED_PLAYS);

/** True unless some play was matched by its id or by a correction. */
export const hasSongNames = ({ parts }: Commit): boolean =>
  !parts.some(({ matchedBy }) => matchedBy && matchedBy.id + matchedBy.correction > 0);

/** How long a play lasted. */
export const SECONDS_PLAYED = 'coalesce(CAST(ms_played AS DOUBLE) / 1000, duration)';

const playsOf = (filters: Filters): string[] => [...matching(filters), ...during('start_time', filters)];

const fromNamedPlays = (filters: Filters, ...more: string[]): string =>
  `FROM ${namedPlays(filters)}${where([...more, ...playsOf(filters)])}`;

/** It reads the table songs only if a filter needs the names, as that table can have very many files. */
export function fromPlays(filters: Filters, ...more: string[]): string {
  if (filters.artist !== undefined) return fromNamedPlays(filters, ...more);
  return `FROM songplays${where([...more, ...playsOf(filters)])}`;
}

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

/**
 * Every play is in exactly one row. Seconds are added up as decimals, as a sum of doubles depends on the order of the
 * rows, and a statement has to come out the same each time.
 */
function artistStatement(filters: Filters): string {
  // No decimal holds an absurd length, and one such play must not keep a closed month from being read.
  const fitsDecimal = `abs(${SECONDS_PLAYED}) < 1e15`;
  const figures = `count(*) AS plays, count(DISTINCT user_id) AS listeners,
  CAST(coalesce(sum(CAST(CASE WHEN ${fitsDecimal} THEN ${SECONDS_PLAYED} END AS DECIMAL(38, 6))), 0) AS DOUBLE)
    + coalesce(sum(CASE WHEN NOT ${fitsDecimal} THEN ${SECONDS_PLAYED} END), 0) AS seconds`;
  return `SELECT artist_id, artist_name, plays, listeners, seconds
FROM (SELECT played.artist_id, artists.name AS artist_name, plays, listeners, seconds
FROM (SELECT artist_id, ${figures}
${fromPlays(filters, 'artist_id IS NOT NULL')}
GROUP BY artist_id) played
LEFT JOIN artists ON artists.artist_id = played.artist_id
UNION ALL
SELECT NULL, '(no artist)', ${figures}
${fromPlays(filters, 'artist_id IS NULL')}) artist_rows
ORDER BY artist_id IS NULL, plays DESC, artist_id`;
}

const QUESTIONS_OF_PLAYS: Record<string, Question> = {
  'top-songs': {
    asks: 'Which songs are played most, and whose are they?',
    sql: (filters) => `SELECT song_title, artist_name, count(*) AS plays
${fromNamedPlays(filters, 'song_title IS NOT NULL')}
GROUP BY song_title, artist_name
ORDER BY plays DESC, song_title, artist_name
LIMIT $limit`,
  },
  'top-artists': {
    asks: 'Which artists are played most?',
    sql: (filters) => `SELECT artist_name, count(*) AS plays
${fromNamedPlays(filters, 'artist_name IS NOT NULL')}
GROUP BY artist_name
ORDER BY plays DESC, artist_name
LIMIT $limit`,
  },
  'artist-statement': {
    asks: 'How many plays, listeners and seconds did each artist have? No play is left out.',
    sql: artistStatement,
  },
  'user-top-songs': {
    asks: 'Which songs did a user play most in each year? Needs --user.',
    needs: 'user',
    sql: (filters) => `SELECT year, song_title, artist_name, plays
FROM (SELECT year, song_title, artist_name, count(*) AS plays,
  row_number() OVER (PARTITION BY year ORDER BY count(*) DESC, song_title, artist_name) AS place
FROM (SELECT year(${dayOf('start_time', filters)}) AS year, song_title, artist_name
${fromNamedPlays(filters, 'song_title IS NOT NULL')}) played
GROUP BY year, song_title, artist_name) ranked
WHERE place <= $limit
ORDER BY year, place`,
  },
  'listening-time': {
    asks: 'How long did a user listen? Without --user, who listened longest?',
    sql: (filters) => `SELECT user_id, round(sum(${SECONDS_PLAYED}), 1) AS seconds, count(*) AS plays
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
    // The empty column makes the answer a file for --matches, once somebody has filled it in.
    sql: (filters) => `SELECT song_title, missing.artist_name, plays, known.artist_name IS NOT NULL AS artist_known,
  CAST(NULL AS VARCHAR(1)) AS song_id
FROM (SELECT song_title, artist_name, count(*) AS plays
${fromPlays(filters, 'song_id IS NULL', 'song_title IS NOT NULL')}
GROUP BY song_title, artist_name) missing
LEFT JOIN (SELECT DISTINCT artist_name FROM songs) known ON known.artist_name = missing.artist_name
ORDER BY plays DESC, song_title, missing.artist_name
LIMIT $limit`,
  },
};

// The questions that need the table events. What happened before the period counts where the answer depends on it: a
// user is not new, nor has a new level, merely because the period starts.

const LONGEST_WINDOW_DAYS = 28;

const monthOf = (time: string, filters: Filters): string =>
  `substr(CAST(${dayOf(time, filters)} AS VARCHAR(10)), 1, 7)`;

const weekOf = (day: string): string => `CAST(date_trunc('week', ${day}) AS DATE)`;

/** The events that the filters look at. A play is there again under its song's artist, whom its event may not name. */
function eventsToMatch({ artist, hasSongNames }: Filters): string {
  if (artist === undefined || hasSongNames) return 'events';
  return `(SELECT event_time, user_id, location, artist_name, year, month FROM events
  UNION ALL SELECT start_time, user_id, location, artist_name, year, month FROM ${NAMED_PLAYS}) named_events`;
}

/** Chooses the users who have a matching event in the period. An upgrade has no artist, and so cannot match by itself. */
function ofChosenUsers(filters: Filters): string {
  if (matching(filters).length === 0) return 'user_id IS NOT NULL';
  const conditions = [...matching(filters), ...during('event_time', filters)];
  return `user_id IN (SELECT user_id FROM ${eventsToMatch(filters)}${where(conditions)})`;
}

const fromEvents = (filters: Filters): string =>
  `FROM events${where([ofChosenUsers(filters), ...during('event_time', filters)])}`;

/** A day on which a user was active counts for each of the 28 from it on, until their next such day takes over. */
function activeUsers(filters: Filters): string {
  const { from, to } = periodOf(filters);
  const withWindow = { from: from && daysAfter(from, 1 - LONGEST_WINDOW_DAYS), to };
  const ages = Array.from({ length: LONGEST_WINDOW_DAYS }, (_, age) => `(${age})`);
  return `WITH visits AS (SELECT DISTINCT user_id, ${dayOf('event_time', filters)} AS visit
FROM ${eventsToMatch(filters)}${where(['user_id IS NOT NULL', ...matching(filters), ...during('event_time', filters, withWindow)])}),
counted AS (SELECT CAST(visit + INTERVAL '1' DAY * age AS DATE) AS day, age, next_visit, last_visit
  FROM (SELECT visit, lead(visit) OVER (PARTITION BY user_id ORDER BY visit) AS next_visit,
    max(visit) OVER () AS last_visit FROM visits) followed
  CROSS JOIN (VALUES ${ages.join(', ')}) AS ages (age))
SELECT day, count(CASE WHEN age = 0 THEN 1 END) AS users, count(CASE WHEN age < 7 THEN 1 END) AS users_7d,
  count(*) AS users_28d
FROM counted${where(['(next_visit IS NULL OR day < next_visit)', 'day <= last_visit', ...daysWithin('day', { from })])}
GROUP BY day
ORDER BY day`;
}

function conversion(filters: Filters): string {
  const inPeriod = daysWithin(dayOf('event_time', filters), periodOf(filters));
  return `WITH months AS (SELECT month, count(DISTINCT CASE WHEN level = 'free' THEN user_id END) AS free_users
FROM (SELECT ${monthOf('event_time', filters)} AS month, user_id, level
${fromEvents(filters)}) chosen
GROUP BY month),
changes AS (SELECT ${monthOf('event_time', filters)} AS month, previous, level
FROM (${levelChanges(UNQUALIFIED)}) all_changes${where([ofChosenUsers(filters), ...inPeriod])})
SELECT months.month, free_users,
  count(CASE WHEN previous = 'free' AND level = 'paid' THEN 1 END) AS upgrades,
  count(CASE WHEN previous = 'paid' AND level = 'free' THEN 1 END) AS downgrades
FROM months LEFT JOIN changes ON changes.month = months.month
GROUP BY months.month, free_users
ORDER BY months.month`;
}

const churn = (filters: Filters): string => `SELECT month, count(DISTINCT user_id) AS active_users,
  count(DISTINCT CASE WHEN page = 'Cancellation Confirmation' THEN user_id END) AS cancelled_users
FROM (SELECT ${monthOf('event_time', filters)} AS month, user_id, page
${fromEvents(filters)}) chosen
GROUP BY month
ORDER BY month`;

/** It has a row for each cohort and each week from the cohort's own on, even if none of its users came back then. */
function retention(filters: Filters): string {
  const period = periodOf(filters);
  return `WITH visits AS (SELECT DISTINCT user_id, ${dayOf('event_time', filters)} AS visit
FROM events${where(['user_id IS NOT NULL', ...during('event_time', filters, { to: period.to })])}),
newcomers AS (SELECT user_id, ${weekOf('first_visit')} AS first_week
FROM (SELECT user_id, min(visit) AS first_visit FROM visits GROUP BY user_id) firsts${where([ofChosenUsers(filters), ...daysWithin('first_visit', period)])}),
cohorts AS (SELECT first_week, count(*) AS users FROM newcomers GROUP BY first_week),
weeks AS (SELECT DISTINCT ${weekOf('visit')} AS week FROM visits),
returns AS (SELECT first_week, ${weekOf('visit')} AS week, count(DISTINCT visits.user_id) AS active
  FROM newcomers JOIN visits ON visits.user_id = newcomers.user_id
  GROUP BY first_week, ${weekOf('visit')})
SELECT cohorts.first_week, users,
  CAST(extract(DAY FROM CAST(weeks.week AS TIMESTAMP) - CAST(cohorts.first_week AS TIMESTAMP)) / 7 AS INTEGER) AS weeks_later,
  coalesce(active, 0) AS active, round(CAST(coalesce(active, 0) AS DOUBLE) / users, 3) AS share
FROM cohorts JOIN weeks ON weeks.week >= cohorts.first_week
LEFT JOIN returns ON returns.first_week = cohorts.first_week AND returns.week = weeks.week
ORDER BY cohorts.first_week, weeks_later`;
}

const QUESTIONS_OF_EVENTS: Record<string, Question> = {
  'active-users': {
    asks: 'How many users were active on each day, and in the 7 and the 28 days up to it?',
    sql: activeUsers,
  },
  conversion: { asks: 'How many free users, upgrades and downgrades did each month have?', sql: conversion },
  churn: { asks: 'How many users were active in each month, and how many of them cancelled?', sql: churn },
  retention: {
    asks: 'Of the users who first came in one week, what share was active in each later week?',
    sql: retention,
  },
};

export const QUESTIONS: Record<string, Question> = { ...QUESTIONS_OF_PLAYS, ...QUESTIONS_OF_EVENTS };

/** Throws a UsageError unless there is such a question, and it can be asked with these filters. */
export function findQuestion(name: string, filters: Filters): Question {
  const question = Object.hasOwn(QUESTIONS, name) ? QUESTIONS[name] : undefined;
  if (!question)
    throw new UsageError(`There is no question ${name}. Choose from ${Object.keys(QUESTIONS).join(', ')}.`);
  if (question.needs && filters[question.needs] === undefined)
    throw new UsageError(`${name} needs --${question.needs}.`);
  if (filters.from && filters.to && filters.from > filters.to) throw new UsageError('--from is later than --to.');
  return question;
}

export function queryFor(name: string, filters: Filters): string {
  const sql = findQuestion(name, filters).sql(filters);
  return sql.replace(/\$(\w+)/g, (_, key: Exclude<keyof Filters, 'hasSongNames'>) => portableLiteral(filters[key]!));
}
