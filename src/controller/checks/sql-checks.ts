// A team's own checks: queries that must return no rows. DuckDB runs them on the staged files of the next commit.
import { type Database, loadDuckDb, withDatabase } from '../../analytics/answer.js';
import { countStatements, needsZonedTimes } from '../../analytics/sql.js';
import { groupBy } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import { beforeEquals, itemsOf, MIB } from '../../config/setting.js';
import { UsageError } from '../../errors.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { EVENT_VIEWS, hasEvents } from '../../publish/catalog/event-views.js';
import type { Snapshot } from '../../publish/snapshot.js';
import { sqlMemoryMib } from '../../runner/limits.js';
import { isoDateOf } from '../../tables/calendar.js';
import { growsWithEvents } from '../../tables/table.js';
import type { DayChange } from '../../telemetry/changes.js';
import { countOf } from '../../text.js';
import type { Run } from '../context.js';
import { isByTime } from '../tables/planner.js';
import { failed, passed, type Verdict } from './check.js';
import { acceptedNames, CHECKS } from './severity.js';

const SHOWN = { rows: 5, charsOfRow: 500 };

/** A session or a level can span months, so these views would be wrong over the changed months alone. */
const NAMES_A_VIEW = new RegExp(`\\b(${Object.keys(EVENT_VIEWS).join('|')})\\b`, 'i');

export interface SqlCheck {
  /** The name of the file that it came from, without the ending. */
  name: string;
  sql: string;
}

/** The checks that a lake remembers. It refuses what cannot work before anything is parsed. */
export async function readSqlChecks(settings: Settings): Promise<SqlCheck[]> {
  const checks = itemsOf(settings.checks.files).map((entry) => ({
    name: beforeEquals(entry),
    sql: entry.slice(entry.indexOf('=') + 1),
  }));
  for (const { name, sql } of checks) {
    if (Object.hasOwn(CHECKS, name))
      throw new UsageError(`There is another check with the name ${name}. Rename ${name}.sql.`);
    if (countStatements(sql) === 0) throw new UsageError(`The check ${name}.sql has no query.`);
  }
  const names = [...Object.keys(CHECKS), ...checks.map(({ name }) => name)];
  const refuseUnknown = (flag: string, given: string[]): void => {
    const unknown = given.find((name) => !names.includes(name));
    if (unknown) throw new UsageError(`${flag} ${unknown} names no check. The checks are ${names.join(', ')}.`);
  };
  refuseUnknown('--accept', acceptedNames(settings));
  if (settings.given.includes('checks.severity'))
    refuseUnknown('--severity', itemsOf(settings.checks.severity).map(beforeEquals));
  if (checks.length > 0) await loadDuckDb();
  return checks;
}

/** @param changedDays The rows of the table `changed_days`. */
export async function runSqlChecks(
  { lake, signal }: Pick<Run, 'lake' | 'signal'>,
  checks: readonly SqlCheck[],
  { commit, changedDays }: { commit: Commit; changedDays: readonly DayChange[] },
): Promise<Map<string, Verdict>> {
  const spansMonths = ({ sql }: SqlCheck): boolean => hasEvents(commit) && NAMES_A_VIEW.test(sql);
  const options = {
    signal,
    memoryBytes: sqlMemoryMib() * MIB,
    views: { changed_days: selectChangedDays(changedDays) },
  };
  const verdicts = new Map<string, Verdict>();
  // Checks share a database only if they see the same tables.
  for (const group of groupBy(checks, (check) => `${spansMonths(check)} ${needsZonedTimes(check.sql)}`).values()) {
    const isWholeLake = group.some(spansMonths);
    const snapshot: Snapshot = { lake, commit: isWholeLake ? commit : withChangedMonths(commit), isPublished: false };
    const queries = group.map(({ sql }) => sql);
    await withDatabase(snapshot, queries, options, async (database) => {
      for (const check of group) verdicts.set(check.name, await runSqlCheck(database, check));
    });
  }
  return verdicts;
}

async function runSqlCheck(database: Database, { name, sql }: SqlCheck): Promise<Verdict> {
  const file = `${name}.sql`;
  try {
    const { count, first } = await database.sample(sql, SHOWN.rows);
    if (count === 0) return passed(`${file} returned no rows.`);
    const rows = first.map((row) => JSON.stringify(row).slice(0, SHOWN.charsOfRow));
    return {
      ...failed(`${file} returned ${countOf(count, 'row')}.`),
      values: `The first rows of ${name}: ${rows.join(' ')}`,
    };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return {
      ...failed(`${file} could not be run.`),
      values: `The error in ${name}: ${error.message}`,
      isBroken: true,
    };
  }
}

/** Gives a test for the days in whose month any table by time changes. They all show it, so that they can be joined. */
export function changedMonthsOf(commit: Commit): (day: string) => boolean {
  const names = commit.schema.tables.filter(growsWithEvents).map(({ name }) => name);
  const folders = commit.changes!.partitions.filter((partition) => names.includes(partition.split('/')[0]!));
  // A folder for a year, or a whole table, stands for all its months.
  const prefixes = folders.map((folder) =>
    [...folder.matchAll(/=(\d+)/g)].map(([, value]) => value!.padStart(2, '0')).join('-'),
  );
  return (day) => prefixes.some((prefix) => day.startsWith(prefix));
}

function withChangedMonths(commit: Commit): Commit {
  const schema = commit.schema;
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
