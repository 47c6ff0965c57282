import { addCounts, type Counts } from '../collections/counts.js';
import type { MissingFiles } from '../commits/commit.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/findings.js';
import { isLive } from './file-states.js';
import { FolderSummary } from './folder-summary.js';
import type { Ledger } from './ledger.js';
import type { Count, FileEntry, Segment } from './segment.js';

export type Sums = Record<Count, number>;

/** The ledger, added up. */
export interface Totals {
  /** Over the files whose rows are in the tables. */
  live: Record<InputKind, Sums>;
  /** Over those of them that are in the input. The rest is over these too. */
  present: Record<InputKind, Sums>;
  rejectsByReason: Counts;
  /** Those of the files that this run added come first. */
  findings: Finding[];
  segments: number;
  kept: MissingFiles;
  held: MissingFiles;
}

export const recordsIn = ({ rows, notPlays, rejected, erased }: Sums): number => rows + notPlays + rejected + erased;

const noSums = (): Sums => ({
  files: 0,
  skipped: 0,
  rows: 0,
  notPlays: 0,
  rejected: 0,
  erased: 0,
  garbled: 0,
  excused: 0,
});
const noFiles = (): MissingFiles => ({ files: 0, rows: 0, folders: [] });

export async function addUp(ledger: Ledger, commitNumber: number): Promise<Totals> {
  const totals: Totals = {
    live: { songs: noSums(), logs: noSums() },
    present: { songs: noSums(), logs: noSums() },
    rejectsByReason: {},
    findings: [],
    segments: 0,
    kept: noFiles(),
    held: noFiles(),
  };
  const newFindings: Finding[] = [];
  const folders = { kept: new FolderSummary(), held: new FolderSummary() };
  for await (const segment of ledger.segments()) {
    if (segment.files.some(isLive)) totals.segments++;
    for (const entry of segment.files) {
      if (isLive(entry)) addCounts(totals.live[segment.kind], entry.counts);
      if (entry.state === 'kept' || entry.state === 'held') {
        addMissing(totals[entry.state], segment, entry);
        folders[entry.state].add(entry.name);
      }
      if (entry.state !== 'present') continue;
      addCounts(totals.present[segment.kind], entry.counts);
      if (entry.rejectsByReason) addCounts(totals.rejectsByReason, entry.rejectsByReason);
      const findings = entry.changedIn === commitNumber ? newFindings : totals.findings;
      for (const finding of entry.findings ?? []) findings.push(finding);
    }
  }
  totals.kept.folders = folders.kept.list();
  totals.held.folders = folders.held.list();
  return { ...totals, findings: [...newFindings, ...totals.findings] };
}

function addMissing(missing: MissingFiles, { piece }: Segment, { counts }: FileEntry): void {
  if (!piece?.start) missing.files++;
  missing.rows += counts.rows ?? 0;
}
