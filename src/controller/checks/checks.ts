// Every reason to refuse a run is a row of this table. A test gives its verdict with the message for the operator, and
// `audit.ts` acts on that by the check's severity.
import { countStatements } from '../../analytics/sql.js';
import { nameOfCheck, type Severity } from '../../config/lake-settings.js';
import type { Settings } from '../../config/schema.js';
import { beforeEquals, commaItemsOf, itemsOf } from '../../config/setting.js';
import { UsageError } from '../../errors.js';
import type { EarlyCheck, Run } from '../context.js';
import {
  checkFreshness,
  findFlood,
  findMissingDay,
  findNearRepeats,
  findOddMix,
  findOddVolume,
  judgeDays,
} from './day-checks.js';
import type { Evidence, Test } from './evidence.js';
import {
  checkFindings,
  checkFuture,
  checkIdType,
  checkMissingInput,
  checkNoPlays,
  checkOverwritten,
  checkRejects,
  checkUnreadable,
} from './input-checks.js';
import {
  checkAnonymizedCopies,
  checkClock,
  checkDamagedRows,
  checkDroppedFormat,
  checkForeignFiles,
  checkLostCommits,
  checkLostErasures,
  checkLostSettings,
  checkRestoredRows,
  checkShrink,
} from './lake-checks.js';
import type { SqlCheck } from './sql-checks.js';

interface CheckRule<On = Evidence> {
  test: Test<On>;
  /** What a run does when it fails, unless `--severity` says otherwise. By default it is refused. */
  severity?: (settings: Settings) => Severity;
  /** Flags that accept it, as `--accept` does. */
  flag?: { name?: string; isGiven: (settings: Settings) => boolean };
}

const OVERWRITE: CheckRule['flag'] = { name: '--overwrite', isGiven: ({ overwrite }) => overwrite };

/** For a day that is unusual, which need not be wrong. */
const byPolicy = ({ checks }: Settings): Severity => checks.onFailure;

/** These need no more than the lake as it was found, so they can be judged before anything is read. */
export const LAKE_CHECKS = {
  lost_commits: { test: checkLostCommits, flag: OVERWRITE },
  lost_erasures: {
    test: checkLostErasures,
    flag: { name: '--full --allow-shrink', isGiven: ({ full, allowShrink }) => full && allowShrink },
  },
  lost_settings: {
    test: checkLostSettings,
    flag: { name: '--confirm-settings', isGiven: ({ confirmSettings }) => confirmSettings },
  },
  foreign_files: { test: checkForeignFiles, flag: OVERWRITE },
} satisfies Record<string, CheckRule<{ run: Run }>>;

export const CHECKS: Record<string, CheckRule> = {
  ...LAKE_CHECKS,
  damaged_rows: {
    test: checkDamagedRows,
    flag: { isGiven: ({ full, allowShrink, missingInput }) => allowShrink && (full || missingInput === 'drop') },
  },
  unreadable: {
    test: checkUnreadable,
    flag: { name: '--allow-unreadable', isGiven: ({ read }) => read.allowUnreadable },
  },
  id_type: { test: checkIdType },
  rejects: { test: checkRejects },
  no_plays: { test: checkNoPlays },
  overwritten: {
    test: checkOverwritten,
    severity: ({ overwrittenInput }) => (overwrittenInput === 'replace' ? 'off' : 'refuse'),
  },
  restored_rows: { test: checkRestoredRows },
  anonymized_copies: { test: checkAnonymizedCopies },
  missing_input: {
    test: checkMissingInput,
    severity: ({ missingInput, strict }) => (missingInput === 'refuse' || strict ? 'refuse' : 'warn'),
  },
  findings: { test: checkFindings, severity: ({ strict }) => (strict ? 'refuse' : 'warn') },
  shrink: { test: checkShrink, flag: { name: '--allow-shrink', isGiven: ({ allowShrink }) => allowShrink } },
  clock: { test: checkClock },
  dropped_format: { test: checkDroppedFormat },
  near_repeats: {
    test: judgeDays(findNearRepeats, 'changed'),
    severity: ({ checks }) => (checks.onFailure === 'off' ? 'off' : 'refuse'),
  },
  // Such events are in no table, so nothing is gained by holding the others up.
  future: { test: checkFuture, severity: ({ checks }) => (checks.onFailure === 'off' ? 'off' : 'warn') },
  missing_day: { test: judgeDays(findMissingDay), severity: byPolicy },
  volume: { test: judgeDays(findOddVolume), severity: byPolicy },
  flood: { test: judgeDays(findFlood), severity: byPolicy },
  mix: { test: judgeDays(findOddMix), severity: byPolicy },
  freshness: { test: checkFreshness, severity: byPolicy },
};

/** A team's own check in SQL has no row, and so refuses. */
export function severityOf(name: string, settings: Settings): Severity {
  const given = commaItemsOf(settings.checks.severity).findLast((entry) => beforeEquals(entry) === name);
  return (given?.split('=')[1] as Severity | undefined) ?? CHECKS[name]?.severity?.(settings) ?? 'refuse';
}

const acceptedNames = ({ checks }: Settings): string[] => commaItemsOf(checks.accept).map(nameOfCheck);

export const isAccepted = (name: string, settings: Settings): boolean =>
  acceptedNames(settings).includes(name) || CHECKS[name]?.flag?.isGiven(settings) === true;

/** Whether a run goes on though a check fails. */
export const letsPass = (name: EarlyCheck, settings: Settings): boolean =>
  isAccepted(name, settings) || severityOf(name, settings) !== 'refuse';

/** The checks in SQL that a lake remembers. It refuses what cannot work before anything is parsed. */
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
  if (checks.length > 0) {
    const { loadDuckDb } = await import('../../analytics/answer.js');
    await loadDuckDb();
  }
  return checks;
}
