// Adds up the ledger in one pass, for the commit, the checks and the report.
import { addCounts, type Counts } from '../collections.js';
import { MISFIT_FINDING } from '../input/records/declared-reader.js';
import { DAY_MS, isoDateOf } from '../tables/calendar.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/run-report.js';
import type { Commit, MissingFiles, StoredEvents } from './commits/commit.js';
import { UNFINISHED } from './file-versions.js';
import type { Ledger } from './ledger.js';
import { countsFrom } from './retention.js';
import { type Count, COUNTS, type FileEntry, type Segment } from './segment.js';
import { beginsAt, isActive, isLive, isPending } from './spans.js';

type Sums = Record<Count, number>;

/** The ledger, added up. */
export interface Totals {
  /** Over the files whose rows are in the tables. */
  live: Record<InputKind, Sums>;
  /** Over those of them that are in the input. */
  present: Record<InputKind, Sums>;
  /** Over those that this commit has read or remapped. */
  arriving: Record<InputKind, Sums>;
  /** Those of their entries that have rejects, or were not read to the end. */
  faulty: { kind: InputKind; entry: FileEntry }[];
  /** Over the files that are present or arriving. */
  rejectsByReason: Counts;
  /** Of the files in the input. Those that this run added come first. */
  findings: Finding[];
  segments: number;
  files: Commit['files'];
  /** Absent when the lake has no whole event. */
  events?: StoredEvents;
  /** The time of the last event, expired or not. */
  lastEventMs: number;
}

const noSums = (): Record<InputKind, Sums> => {
  const zeros = Object.fromEntries(COUNTS.map((count) => [count, 0])) as Sums;
  return { songs: { ...zeros }, logs: zeros };
};

/** Whether a run lists an entry's rejects. Those of a file that is gone are listed once, as nobody can mend it. */
export const listsRejects = (entry: FileEntry, commitNumber: number): boolean =>
  isLive(entry) && (!entry.isGone || beginsAt(entry, commitNumber));

export async function addUp(ledger: Ledger, commitNumber: number, keepsFromMs: number): Promise<Totals> {
  const totals: Omit<Totals, 'files'> = {
    live: noSums(),
    present: noSums(),
    arriving: noSums(),
    faulty: [],
    rejectsByReason: {},
    findings: [],
    segments: 0,
    lastEventMs: 0,
  };
  const completeness = new Completeness();
  const newFindings: Finding[] = [];
  const [kept, dropped, setAside] = [new FileCounter(), new FileCounter(), new FileCounter()];
  for await (const segment of ledger.segments()) {
    const { kind } = segment;
    if (segment.files.some(isLive)) totals.segments++;
    for (const entry of segment.files.filter((file) => isActive(file) && !isPending(file))) {
      const counts = countsFrom(keepsFromMs, entry);
      if (kind === 'logs') completeness.add(segment, entry);
      if (entry.endedBy === 'dropped') dropped.add(entry, counts);
      else if (entry.isBlocked && !entry.endedBy) setAside.add(entry, counts);
      if (!isLive(entry)) continue;

      addCounts(totals.live[kind], counts);
      totals.lastEventMs = Math.max(totals.lastEventMs, entry.times?.end ?? 0);
      if (entry.isGone) kept.add(entry, counts);
      else addCounts(totals.present[kind], counts);
      if (listsRejects(entry, commitNumber)) addCounts(totals.rejectsByReason, entry.rejectsByReason ?? {});
      const isArriving = beginsAt(entry, commitNumber);
      // Nobody can mend a file that is gone, but a column that does not fit its values can still be changed.
      const canBeMended = ({ kind }: Finding): boolean => !entry.isGone || (isArriving && kind === MISFIT_FINDING);
      for (const finding of entry.findings?.filter(canBeMended) ?? [])
        (isArriving ? newFindings : totals.findings).push(finding);
      if (!isArriving) continue;

      addCounts(totals.arriving[kind], counts);
      if (counts.rejected || entry.findings?.some((finding) => UNFINISHED.includes(finding.kind)))
        totals.faulty.push({ kind, entry });
    }
  }
  return {
    ...totals,
    files: { kept: kept.result(), held: dropped.result(), setAside: setAside.result() },
    events: completeness.result(keepsFromMs),
    findings: [...newFindings, ...totals.findings],
  };
}

const MOST_FOLDERS = 10;

/** Counts files, and names a few folders that hold them all. Parents stand for folders that would be too many. */
export class FileCounter {
  #files = 0;
  #rows = 0;
  #folders = new Set<string>();
  #depth = Infinity;

  add({ name }: FileEntry, counts: FileEntry['counts']): void {
    // Of the entries of one version, only one counts the file.
    if (counts.files) this.#files++;
    this.#rows += counts.rows ?? 0;
    this.#folders.add(name.split('/').slice(0, -1).slice(0, this.#depth).join('/'));
    while (this.#folders.size > MOST_FOLDERS) {
      const paths = [...this.#folders].map((folder) => folder.split('/'));
      this.#depth = Math.max(...paths.map(({ length }) => length)) - 1;
      this.#folders = new Set(paths.map((parts) => parts.slice(0, this.#depth).join('/')));
    }
  }

  /** The same for the same files, in whatever order they came. */
  result(): MissingFiles {
    return { files: this.#files, rows: this.#rows, folders: [...this.#folders].sort() };
  }
}

/** Works out from which day the lake has every event. */
class Completeness {
  #count = 0;
  #firstDay = Infinity;
  #lastDayOfPlaysOnly = -Infinity;

  add({ isPartial }: Segment, entry: FileEntry): void {
    this.#count += entry.counts.events ?? 0;
    const hasOnlyPlays = isPartial && entry.counts.events === entry.counts.rows;
    for (const day of isLive(entry) ? (entry.days ?? []) : []) {
      if (hasOnlyPlays) this.#lastDayOfPlaysOnly = Math.max(this.#lastDayOfPlaysOnly, day);
      else this.#firstDay = Math.min(this.#firstDay, day);
    }
  }

  result(keepsFromMs: number): StoredEvents | undefined {
    if (this.#firstDay === Infinity) return undefined;
    const day = Math.max(this.#firstDay, this.#lastDayOfPlaysOnly + 1);
    return { count: this.#count, completeFrom: isoDateOf(Math.max(day * DAY_MS, keepsFromMs)) };
  }
}
