// Every reason to refuse a run is a row of this table. `audit.ts` has the test of each.
import { nameOfCheck, type Severity } from '../../config/lake-settings.js';
import type { Settings } from '../../config/schema.js';
import { beforeEquals, commaItemsOf } from '../../config/setting.js';

interface CheckRule {
  /** What a run does when it fails, unless `--severity` says otherwise. */
  severity: Severity | ((settings: Settings) => Severity);
  /** The flags that accept it, as `--accept` does. */
  flags?: string;
  isAcceptedBy?: (settings: Settings) => boolean;
}

const BY_OVERWRITE = { flags: '--overwrite', isAcceptedBy: ({ overwrite }: Settings) => overwrite };

/** For a day that is unusual, which need not be wrong. */
const BY_POLICY: CheckRule = { severity: ({ checks }) => checks.onFailure };

export const CHECKS = {
  lost_commits: { severity: 'refuse', ...BY_OVERWRITE },
  lost_erasures: {
    severity: 'refuse',
    flags: '--full --allow-shrink',
    isAcceptedBy: ({ full, allowShrink }) => full && allowShrink,
  },
  lost_settings: {
    severity: 'refuse',
    flags: '--confirm-settings',
    isAcceptedBy: (settings) => settings.confirmSettings,
  },
  foreign_files: { severity: 'refuse', ...BY_OVERWRITE },
  damaged_rows: {
    severity: 'refuse',
    isAcceptedBy: ({ full, allowShrink, missingInput }) => allowShrink && (full || missingInput === 'drop'),
  },
  unreadable: { severity: 'refuse', flags: '--allow-unreadable', isAcceptedBy: ({ read }) => read.allowUnreadable },
  rejects: { severity: 'refuse' },
  no_plays: { severity: 'refuse' },
  overwritten: { severity: ({ overwrittenInput }) => (overwrittenInput === 'replace' ? 'off' : 'refuse') },
  restored_rows: { severity: 'refuse' },
  missing_input: { severity: ({ missingInput, strict }) => (missingInput === 'refuse' || strict ? 'refuse' : 'warn') },
  findings: { severity: ({ strict }) => (strict ? 'refuse' : 'warn') },
  shrink: { severity: 'refuse', flags: '--allow-shrink', isAcceptedBy: ({ allowShrink }) => allowShrink },
  clock: { severity: 'refuse' },
  dropped_format: { severity: 'refuse' },
  near_repeats: { severity: ({ checks }) => (checks.onFailure === 'off' ? 'off' : 'refuse') },
  // Such events are in no table, so nothing is gained by holding the others up.
  future: { severity: ({ checks }) => (checks.onFailure === 'off' ? 'off' : 'warn') },
  missing_day: BY_POLICY,
  volume: BY_POLICY,
  flood: BY_POLICY,
  mix: BY_POLICY,
  freshness: BY_POLICY,
} satisfies Record<string, CheckRule>;

export type CheckName = keyof typeof CHECKS;

/** A team's own check in SQL refuses. */
export const ruleOf = (name: string): CheckRule =>
  Object.hasOwn(CHECKS, name) ? CHECKS[name as CheckName] : { severity: 'refuse' };

export function severityOf(name: string, settings: Settings): Severity {
  const given = commaItemsOf(settings.checks.severity).findLast((entry) => beforeEquals(entry) === name);
  const { severity } = ruleOf(name);
  return (
    (given?.split('=')[1] as Severity | undefined) ?? (typeof severity === 'string' ? severity : severity(settings))
  );
}

export const acceptedNames = ({ checks }: Settings): string[] => commaItemsOf(checks.accept).map(nameOfCheck);

export const isAccepted = (name: string, settings: Settings): boolean =>
  acceptedNames(settings).includes(name) || ruleOf(name).isAcceptedBy?.(settings) === true;

/** Whether a run goes on though a check fails. */
export const letsPass = (name: CheckName, settings: Settings): boolean =>
  isAccepted(name, settings) || severityOf(name, settings) !== 'refuse';
