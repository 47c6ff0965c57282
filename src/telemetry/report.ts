// This folder holds what a job tells the outside: logs, its report, and metrics. They are output only, so no decision
// rests on them. They quote no value from the input.
import { type Counts, sumOf } from '../collections.js';
import type { Failure } from '../errors.js';
import { uniqueName, VERSION } from '../identity.js';
import type { Log } from './log.js';

/** The layout of the JSON reports and the lists of rejects. */
export const REPORT_FORMAT = 1;

/** What `run` and `drain` both report. It is filled in as the work goes, so a failed run has what it got to. */
export interface Report {
  format: number;
  command: 'run' | 'drain';
  runId: string;
  version: string;
  status: 'succeeded' | 'failed';
  error?: Failure;
  startedAt: string;
  durationMs: number;
  stagesMs: Counts;
  /** S3 requests by kind, the workers' included. */
  requests: Counts;
  /** The newest commit when the run ended. */
  commit?: number;
  rejects: { byReason: Counts; location?: string };
  warnings: string[];
}

/** `format` is the first key, by which a script can find the report among the lines of a pod's log. */
export function newReport<Command extends Report['command']>(
  command: Command,
  runId: string,
): Report & { command: Command } {
  const startedAt = new Date().toISOString();
  return {
    format: REPORT_FORMAT,
    command,
    runId,
    version: VERSION,
    status: 'failed',
    startedAt,
    durationMs: 0,
    stagesMs: {},
    requests: {},
    rejects: { byReason: {} },
    warnings: [],
  };
}

/** Adds the time that `work` takes to a stage of the report, without that of any stage inside it. */
export async function timed<T>(report: Report, stage: string, work: () => T | Promise<T>): Promise<T> {
  const untimedMs = (): number => performance.now() - sumOf(Object.values(report.stagesMs), (ms) => ms);
  const startMs = untimedMs();
  try {
    return await work();
  } finally {
    report.stagesMs[stage] = (report.stagesMs[stage] ?? 0) + Math.max(0, Math.round(untimedMs() - startMs));
  }
}

/** Says it once, and keeps it in the report. */
export function warn({ log, report }: { log: Log; report: Report }, message: string): void {
  if (report.warnings.includes(message)) return;
  report.warnings.push(message);
  log.warn(message);
}

export interface DrainReport extends Report {
  command: 'drain';
  raw: string;
  clean: string;
  /** Of this drain: messages = clean + rejected + erased. `erased` is there once a user has been erased. */
  topics: Record<string, { messages: number; clean: number; rejected: number; erased?: number }>;
  /** What this drain accepted and recorded. */
  losses: string[];
  /** What this drain stopped at. */
  unacceptedLosses: string[];
  /** By topic: offsets that were there at the last look, and are not committed. Empty if it never got to look. */
  lag: Counts;
  /** Over this drain, or its last 15 minutes when it follows: the worst topic's ratio, and the accepted losses. */
  recent: { rejectRatio: number; losses: number };
}

export function newDrainReport(): DrainReport {
  return {
    ...newReport('drain', uniqueName()),
    raw: '',
    clean: '',
    topics: {},
    losses: [],
    unacceptedLosses: [],
    lag: {},
    recent: { rejectRatio: 0, losses: 0 },
  };
}
