// A team's own checks: queries that must return no rows. DuckDB runs them on the staged files of the next commit.
import { basename } from 'node:path';
import { withDatabase, type Database } from '../../analytics/database.js';
import { loadDuckDb } from '../../analytics/duckdb.js';
import { EVENT_VIEWS, hasEvents } from '../../analytics/event-views.js';
import { isBlankSql } from '../../analytics/sql.js';
import { groupBy } from '../../collections/groups.js';
import { schemaOfCommit, type Commit } from '../../commits/commit.js';
import type { Settings } from '../../config/schema.js';
import { commaItemsOf, itemsOf, MIB } from '../../config/setting.js';
import { readTextFile } from '../../config/text-file.js';
import { UsageError } from '../../errors/job-error.js';
import type { Snapshot } from '../../lake/snapshot.js';
import { memoryMib } from '../../runner/limits.js';
import { isoDateOf } from '../../tables/calendar.js';
import { growsWithEvents } from '../../tables/table.js';
import type { DayChange } from '../../telemetry/changes.js';
import { countOf } from '../../text/format.js';
import type { Run } from '../context.js';
import { isByTime } from '../tables/planner.js';
import { BUILT_IN_CHECKS, verdictOf, type Verdict } from './built-in.js';

const SHOWN = { rows: 5, charsOfRow: 500 };

/** A session or a level can span months, so these views would be wrong over the changed months alone. */
const NAMES_A_VIEW = new RegExp(`\\b(${Object.keys(EVENT_VIEWS).join('|')})\\b`, 'i');

export interface SqlCheck {
  /** The name of its file, without the ending. */
  name: string;
  file: string;
  sql: string;
}

export interface SqlVerdict extends Verdict {
  /** The first rows, or DuckDB's error, which may quote a value too. */
  values?: string;
  /** The query itself is at fault. */
  isBroken?: boolean;
}

/** Reads the files, and refuses what cannot work before anything is parsed. */
export async function readSqlChecks({ files, accept }: Settings['checks']): Promise<SqlCheck[]> {
  // An unset shell variable must not turn a check off.
  if (files !== '' && [files].flat().includes(''))
    throw new UsageError('--check is empty. Give the file with the query.');
  const checks: SqlCheck[] = [];
  const names = [...BUILT_IN_CHECKS];
  for (const file of new Set(itemsOf(files))) {
    const name = basename(file).replace(/\.sql$/i, '');
    if (names.includes(name)) throw new UsageError(`There is another check with the name ${name}. Rename ${file}.`);
    const sql = readTextFile(file, 'read the check');
    if (isBlankSql(sql)) throw new UsageError(`The check ${file} has no query.`);
    names.push(name);
    checks.push({ name, file, sql });
  }
  const unknown = acceptedNames({ accept }).find((name) => !names.includes(name));
  if (unknown) throw new UsageError(`--accept ${unknown} names no check. The checks are ${names.join(', ')}.`);
  if (checks.length > 0) await loadDuckDb();
  return checks;
}

export const acceptedNames = ({ accept }: Pick<Settings['checks'], 'accept'>): string[] =>
  commaItemsOf(accept).map((name) => basename(name).replace(/\.sql$/i, ''));

/** @param changedDays The rows of the table `changed_days`. */
export async function runSqlChecks(
  { lake, signal }: Pick<Run, 'lake' | 'signal'>,
  checks: readonly SqlCheck[],
  { commit, changedDays }: { commit: Commit; changedDays: readonly DayChange[] },
): Promise<SqlVerdict[]> {
  const spansMonths = ({ sql }: SqlCheck): boolean => hasEvents(commit) && NAMES_A_VIEW.test(sql);
  // The other half is the controller's own.
  const options = {
    signal,
    memoryBytes: (memoryMib() * MIB) / 2,
    views: { changed_days: selectChangedDays(changedDays) },
  };
  const verdicts = new Map<SqlCheck, SqlVerdict>();
  for (const [isWholeLake, group] of groupBy(checks, spansMonths)) {
    const snapshot: Snapshot = { lake, commit: isWholeLake ? commit : withChangedMonths(commit), isPublished: false };
    await withDatabase(snapshot, group, options, async (database) => {
      for (const check of group) verdicts.set(check, await runSqlCheck(database, check));
    });
  }
  return checks.map((check) => verdicts.get(check)!);
}

async function runSqlCheck(database: Database, { name, file, sql }: SqlCheck): Promise<SqlVerdict> {
  try {
    const { count, first } = await database.sample(sql, SHOWN.rows);
    if (count === 0) return verdictOf(name, 'passed', `${file} returned no rows.`);
    const rows = first.map((row) => JSON.stringify(row).slice(0, SHOWN.charsOfRow));
    return {
      ...verdictOf(name, 'failed', `${file} returned ${countOf(count, 'row')}.`),
      values: `The first rows of ${name}: ${rows.join(' ')}`,
    };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return {
      ...verdictOf(name, 'failed', `${file} could not be run.`),
      values: `The error in ${name}: ${error.message}`,
      isBroken: true,
    };
  }
}

/** Gives a test for the days in whose month any table by time changes. They all show it, so that they can be joined. */
export function changedMonthsOf(commit: Commit): (day: string) => boolean {
  const names = schemaOfCommit(commit)
    .tables.filter(growsWithEvents)
    .map(({ name }) => name);
  const folders = commit.changes!.partitions.filter((partition) => names.includes(partition.split('/')[0]!));
  // A folder for a year, or a whole table, stands for all its months.
  const prefixes = folders.map((folder) =>
    [...folder.matchAll(/=(\d+)/g)].map(([, value]) => value!.padStart(2, '0')).join('-'),
  );
  return (day) => prefixes.some((prefix) => day.startsWith(prefix));
}

function withChangedMonths(commit: Commit): Commit {
  const schema = schemaOfCommit(commit);
  const hasChanged = changedMonthsOf(commit);
  return {
    ...commit,
    parts: commit.parts.filter(({ kind, range }) => !isByTime(schema, kind) || hasChanged(isoDateOf(range.start))),
  };
}

function selectChangedDays(days: readonly DayChange[]): string {
  const rows = days.map(({ day, before, after }) => `('${day}', ${before}, ${after})`);
  const values = rows.length > 0 ? rows.join() : '(NULL, NULL, NULL)';
  return `SELECT day::DATE AS day, b::BIGINT AS plays_before, a::BIGINT AS plays_after FROM (VALUES ${values}) AS days(day, b, a) WHERE day IS NOT NULL`;
}
