import { addCounts, type Counts } from '../collections/counts.js';
import type { MissingFiles, StoredEvents } from '../commits/commit.js';
import { DAY_MS, isoDateOf } from '../tables/calendar.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/findings.js';
import { isKnown, isLive } from './file-states.js';
import { FolderSummary } from './folder-summary.js';
import type { Ledger } from './ledger.js';
import { countsFrom } from './retention.js';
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
  setAside: MissingFiles;
  /** The rows that go into the table `events`: whole events, and the plays of files that left nothing else. */
  eventRows: number;
  /** Absent when no event is stored whole. */
  events?: StoredEvents;
}

const noSums = (): Sums => ({
  files: 0,
  skipped: 0,
  rows: 0,
  notPlays: 0,
  rejected: 0,
  erased: 0,
  garbled: 0,
  excused: 0,
  expired: 0,
  repeats: 0,
  unfit: 0,
  events: 0,
  withoutTime: 0,
});
const noFiles = (): MissingFiles => ({ files: 0, rows: 0, folders: [] });

export async function addUp(ledger: Ledger, commitNumber: number, keepsFromMs: number): Promise<Totals> {
  const totals: Totals = {
    live: { songs: noSums(), logs: noSums() },
    present: { songs: noSums(), logs: noSums() },
    rejectsByReason: {},
    findings: [],
    segments: 0,
    kept: noFiles(),
    held: noFiles(),
    setAside: noFiles(),
    eventRows: 0,
  };
  const completeness = new Completeness();
  const newFindings: Finding[] = [];
  const folders = { kept: new FolderSummary(), held: new FolderSummary(), setAside: new FolderSummary() };
  for await (const segment of ledger.segments()) {
    if (segment.files.some(isLive)) totals.segments++;
    for (const entry of segment.files) {
      const counts = countsFrom(keepsFromMs, entry);
      if (isKnown(entry) && segment.kind === 'logs') completeness.add(segment, entry);
      if (isLive(entry)) addCounts(totals.live[segment.kind], counts);
      if (isLive(entry) && segment.kind === 'logs')
        totals.eventRows += counts[segment.records ? 'events' : 'rows'] ?? 0;
      const group = entry.state === 'pinned' ? 'kept' : entry.state;
      if (group === 'kept' || group === 'held' || group === 'setAside') {
        addMissing(totals[group], segment, counts);
        folders[group].add(entry.name);
      }
      if (entry.state !== 'present') continue;
      addCounts(totals.present[segment.kind], counts);
      if (entry.rejectsByReason) addCounts(totals.rejectsByReason, entry.rejectsByReason);
      const findings = entry.changedIn === commitNumber ? newFindings : totals.findings;
      for (const finding of entry.findings ?? []) findings.push(finding);
    }
  }
  totals.kept.folders = folders.kept.list();
  totals.held.folders = folders.held.list();
  totals.setAside.folders = folders.setAside.list();
  return { ...totals, events: completeness.result(keepsFromMs), findings: [...newFindings, ...totals.findings] };
}

function addMissing(missing: MissingFiles, { piece }: Segment, counts: FileEntry['counts']): void {
  if (!piece?.start) missing.files++;
  missing.rows += counts.rows ?? 0;
}

/** Works out from which day the lake has every event. */
class Completeness {
  #count = 0;
  #firstDay = Infinity;
  #lastDayOfPlaysOnly = -Infinity;

  add({ records }: Segment, entry: FileEntry): void {
    this.#count += entry.counts.events ?? 0;
    for (const day of isLive(entry) ? (entry.days ?? []) : []) {
      if (records) this.#firstDay = Math.min(this.#firstDay, day);
      else this.#lastDayOfPlaysOnly = Math.max(this.#lastDayOfPlaysOnly, day);
    }
  }

  result(keepsFromMs: number): StoredEvents | undefined {
    if (this.#firstDay === Infinity) return undefined;
    const day = Math.max(this.#firstDay, this.#lastDayOfPlaysOnly + 1);
    return { count: this.#count, completeFrom: isoDateOf(Math.max(day * DAY_MS, keepsFromMs)) };
  }
}
