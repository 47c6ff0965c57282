// A team's own checks: queries that must return no rows. DuckDB runs them on the staged files of the next commit.
import type { Database } from '../../analytics/answer.js';
import { needsZonedTimes } from '../../analytics/sql.js';
import { groupBy } from '../../collections.js';
import { MIB } from '../../config/setting.js';
import { UsageError } from '../../errors.js';
import type { Commit, Part } from '../../ledger/commits/commit.js';
import { EVENT_VIEWS, hasEvents } from '../../publish/catalog/event-views.js';
import type { Snapshot } from '../../publish/snapshot.js';
import { sqlMemoryMib } from '../../runner/limits.js';
import { isoDateOf } from '../../tables/calendar.js';
import { growsWithEvents } from '../../tables/table.js';
import { countOf } from '../../text.js';
import { isByTime } from '../tables/planner.js';
import { type Evidence, failed, passed, type Verdict } from './evidence.js';

const SHOWN = { rows: 5, charsOfRow: 500 };

/** A session or a level can span months, so these views would be wrong over the changed months alone. */
const NAMES_A_VIEW = new RegExp(`\\b(${Object.keys(EVENT_VIEWS).join('|')})\\b`, 'i');

export interface SqlCheck {
  /** The name of the file that it came from, without the ending. */
  name: string;
  sql: string;
}

export async function runSqlChecks(evidence: Evidence, checks: readonly SqlCheck[]): Promise<Map<string, Verdict>> {
  const { lake, signal } = evidence.run;
  const { commit } = evidence.draft;
  const spansMonths = ({ sql }: SqlCheck): boolean => hasEvents(commit) && NAMES_A_VIEW.test(sql);
  const verdicts = new Map<string, Verdict>();
  // Checks share a database only if they see the same tables.
  for (const group of groupBy(checks, (check) => `${spansMonths(check)} ${needsZonedTimes(check.sql)}`).values()) {
    const isWholeLake = group.some(spansMonths);
    const snapshot: Snapshot = { lake, commit: isWholeLake ? commit : withChangedMonths(commit), isPublished: false };
    const options = { signal, memoryBytes: sqlMemoryMib() * MIB, views: { changed_days: selectChangedDays(commit) } };
    const queries = group.map(({ sql }) => sql);
    const { withDatabase } = await import('../../analytics/answer.js');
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
function inChangedMonths(commit: Commit): (day: string) => boolean {
  const names = commit.schema.tables.filter(growsWithEvents).map(({ name }) => name);
  const folders = commit.changes!.partitions.filter((partition) => names.includes(partition.split('/')[0]!));
  // A folder for a year, or a whole table, stands for all its months.
  const prefixes = folders.map((folder) =>
    [...folder.matchAll(/=(\d+)/g)].map(([, value]) => value!.padStart(2, '0')).join('-'),
  );
  return (day) => prefixes.some((prefix) => day.startsWith(prefix));
}

function withChangedMonths(commit: Commit): Commit {
  const hasChanged = inChangedMonths(commit);
  const isShown = ({ kind, range }: Part): boolean =>
    !isByTime(commit.schema, kind) || hasChanged(isoDateOf(range.start));
  return { ...commit, parts: commit.parts.filter(isShown) };
}

function selectChangedDays({ changes }: Commit): string {
  const rows = changes!.days.map(({ day, before, after }) => `('${day}', ${before}, ${after})`);
  const values = rows.length > 0 ? rows.join() : '(NULL, NULL, NULL)';
  return `SELECT day::DATE AS day, b::BIGINT AS plays_before, a::BIGINT AS plays_after FROM (VALUES ${values}) AS days(day, b, a) WHERE day IS NOT NULL`;
}
