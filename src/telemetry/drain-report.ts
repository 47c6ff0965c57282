import type { Counts } from '../collections.js';
import { uniqueName } from '../identity.js';
import { newReport, type Report } from './report.js';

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
    command: 'drain',
    ...newReport(uniqueName()),
    raw: '',
    clean: '',
    topics: {},
    losses: [],
    unacceptedLosses: [],
    lag: {},
    recent: { rejectRatio: 0, losses: 0 },
  };
}
