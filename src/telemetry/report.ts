import type { Counts } from '../counts.js';
import type { Failure } from '../errors.js';
import { uniqueName, VERSION } from '../identity.js';
import type { TableName } from '../tables/table.js';
import type { Log } from './log.js';

/** What `run` and `drain` both report. It is filled in as the work goes, so a failed run has what it got to. */
export interface Report {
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

export interface RunReport extends Report {
  command: 'run';
  input: string[];
  output: string;
  tables: Record<TableName, { rows: number; files: number; bytes: number; filesWritten: number }>;
  /** Over the whole input: read = used + notPlays + duplicates + rejected. */
  records: { read: number; used: number; notPlays: number; duplicates: number; rejected: number };
  plays: { matched: number };
  /** Records with text that was encoded too often, whether or not it was repaired. */
  garbled: { plays: number; songs: number; repaired: boolean };
  files: { read: number; reused: number; skipped: number; unreadable: { file: string; cause: string }[] };
  tasks: { slices: number; slicesReused: number; partitions: number; partitionsReused: number };
}

export interface DrainReport extends Report {
  command: 'drain';
  raw: string;
  clean: string;
  /** Of this drain: messages = clean + rejected. */
  topics: Record<string, { messages: number; clean: number; rejected: number }>;
  losses: string[];
}

function newReport(runId: string): Omit<Report, 'command'> {
  const startedAt = new Date().toISOString();
  return {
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

export function newRunReport(runId = uniqueName()): RunReport {
  const table = (): RunReport['tables'][TableName] => ({ rows: 0, files: 0, bytes: 0, filesWritten: 0 });
  return {
    command: 'run',
    ...newReport(runId),
    input: [],
    output: '',
    tables: { songplays: table(), users: table(), songs: table(), artists: table(), time: table() },
    records: { read: 0, used: 0, notPlays: 0, duplicates: 0, rejected: 0 },
    plays: { matched: 0 },
    garbled: { plays: 0, songs: 0, repaired: false },
    files: { read: 0, reused: 0, skipped: 0, unreadable: [] },
    tasks: { slices: 0, slicesReused: 0, partitions: 0, partitionsReused: 0 },
  };
}

export function newDrainReport(): DrainReport {
  return { command: 'drain', ...newReport(uniqueName()), raw: '', clean: '', topics: {}, losses: [] };
}

/** Adds the time that `work` takes to a stage of the report. */
export async function timed<T>(report: Report, stage: string, work: () => T | Promise<T>): Promise<T> {
  const startMs = performance.now();
  try {
    return await work();
  } finally {
    report.stagesMs[stage] = (report.stagesMs[stage] ?? 0) + Math.round(performance.now() - startMs);
  }
}

/** Says it once, and keeps it in the report. */
export function warn({ log, report }: { log: Log; report: Report }, message: string): void {
  if (report.warnings.includes(message)) return;
  report.warnings.push(message);
  log.warn(message);
}
