// What a check looks at, and what it gives.
import type { Totals } from '../../ledger/totals.js';
import type { CheckResult } from '../../telemetry/run-report.js';
import type { Run } from '../context.js';
import type { InputOutcome } from '../rows/update-rows.js';
import type { DraftCommit } from '../tables/commit-stage.js';
import type { Calendar } from './calendar.js';

/** What one check has found. */
export interface Verdict extends Omit<CheckResult, 'name'> {
  /** The days that fail it, which are not judged again once they are accepted. */
  days?: string[];
  /** Values from the input, which the operator is shown and no report may hold. */
  values?: string;
  /** The check itself is at fault. */
  isBroken?: boolean;
}

export const passed = (detail: string): Verdict => ({ status: 'passed', detail });
export const failed = (detail: string): Verdict => ({ status: 'failed', detail });
export const skipped = (detail: string): Verdict => ({ status: 'skipped', detail });

/** All that is known once a run has staged its commit. */
export interface Evidence {
  run: Run;
  totals: Totals;
  input: InputOutcome;
  /** Rows that leave the tables with files that are dropped. */
  droppedRows: number;
  draft: DraftCommit;
  calendar: Calendar;
}

export type Test<On> = (evidence: On) => Verdict | Promise<Verdict>;
