// Adds up the ledger in one pass, for the commit, the checks and the report.
import { addCounts, type Counts } from '../collections.js';
import { INPUT_KINDS } from '../input/names.js';
import { MISFIT_FINDING } from '../input/records/declared-reader.js';
import { DAY_MS, isoDateOf } from '../tables/calendar.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/run-report.js';
import type { Commit, MissingFiles, StoredEvents } from './commits/commit.js';
import { UNFINISHED } from './file-versions.js';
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
  /** Those of their entries that have rejects or text ids, or were not read to the end. */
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
  /** Whether an entry has such ids, even if it is pending. Settled manifests are left out, as an earlier commit saw them. */
  hasRespelledIds?: true;
}

const noSums = (): Record<InputKind, Sums> => {
  const zeros = Object.fromEntries(COUNTS.map((count) => [count, 0])) as Sums;
  return { songs: { ...zeros }, logs: zeros };
};

/** Whether a run lists an entry's rejects. Those of a file that is gone are listed once, as nobody can mend it. */
export const listsRejects = (entry: FileEntry, commitNumber: number): boolean =>
  isLive(entry) && (!entry.isGone || beginsAt(entry, commitNumber));

/** The totals of some entries that all count or are discarded, and of which none is arriving or has expired. */
export interface Subtotals extends Omit<Totals, 'arriving' | 'faulty' | 'files' | 'events'> {
  kept: CountedFiles;
  eventDays: EventDays;
}

/** As the commits after the present one would add them up. */
export function subtotalsOf(segments: readonly Segment[]): Subtotals {
  const tally = new Tally(Infinity, -Infinity);
  tally.addSegments(segments);
  return tally.subtotals();
}

export class Tally {
  readonly #totals: Omit<Totals, 'files'> = {
    live: noSums(),
    present: noSums(),
    arriving: noSums(),
    faulty: [],
    rejectsByReason: {},
    findings: [],
    segments: 0,
    lastEventMs: 0,
  };
  readonly #completeness = new Completeness();
  readonly #newFindings: Finding[] = [];
  readonly #kept = new FileCounter();
  readonly #dropped = new FileCounter();
  readonly #setAside = new FileCounter();

  constructor(
    private readonly commitNumber: number,
    private readonly keepsFromMs: number,
  ) {}

  addSegments(segments: readonly Segment[]): void {
    for (const segment of segments) {
      if (segment.files.some(isLive)) this.#totals.segments++;
      if (segment.files.some((entry) => isActive(entry) && entry.hasRespelledIds)) this.#totals.hasRespelledIds = true;
      for (const entry of segment.files) if (isActive(entry) && !isPending(entry)) this.#addEntry(segment, entry);
    }
  }

  addSubtotals(more: Subtotals): void {
    const totals = this.#totals;
    for (const kind of INPUT_KINDS) {
      addCounts(totals.live[kind], more.live[kind]);
      addCounts(totals.present[kind], more.present[kind]);
    }
    addCounts(totals.rejectsByReason, more.rejectsByReason);
    for (const finding of more.findings) totals.findings.push(finding);
    totals.segments += more.segments;
    totals.lastEventMs = Math.max(totals.lastEventMs, more.lastEventMs);
    this.#kept.merge(more.kept);
    this.#completeness.merge(more.eventDays);
  }

  subtotals(): Subtotals {
    const { live, present, rejectsByReason, findings, segments, lastEventMs } = this.#totals;
    const kept = this.#kept.counted();
    return {
      live,
      present,
      rejectsByReason,
      findings,
      segments,
      lastEventMs,
      kept,
      eventDays: this.#completeness.days,
    };
  }

  result(): Totals {
    return {
      ...this.#totals,
      files: { kept: this.#kept.result(), held: this.#dropped.result(), setAside: this.#setAside.result() },
      events: this.#completeness.result(this.keepsFromMs),
      findings: [...this.#newFindings, ...this.#totals.findings],
    };
  }

  #addEntry(segment: Segment, entry: FileEntry): void {
    const { kind } = segment;
    const totals = this.#totals;
    const counts = countsFrom(this.keepsFromMs, entry);
    if (kind === 'logs') this.#completeness.add(segment, entry);
    if (entry.endedBy === 'dropped') this.#dropped.add(entry, counts);
    else if (entry.isBlocked && !entry.endedBy) this.#setAside.add(entry, counts);
    if (!isLive(entry)) return;

    addCounts(totals.live[kind], counts);
    totals.lastEventMs = Math.max(totals.lastEventMs, entry.times?.end ?? 0);
    if (entry.isGone) this.#kept.add(entry, counts);
    else addCounts(totals.present[kind], counts);
    if (listsRejects(entry, this.commitNumber)) addCounts(totals.rejectsByReason, entry.rejectsByReason ?? {});
    const isArriving = beginsAt(entry, this.commitNumber);
    // Nobody can mend a file that is gone, but a column that does not fit its values can still be changed.
    const canBeMended = ({ kind }: Finding): boolean => !entry.isGone || (isArriving && kind === MISFIT_FINDING);
    for (const finding of entry.findings?.filter(canBeMended) ?? [])
      (isArriving ? this.#newFindings : totals.findings).push(finding);
    if (!isArriving) return;

    addCounts(totals.arriving[kind], counts);
    if (counts.rejected || counts.textIds || entry.findings?.some((finding) => UNFINISHED.includes(finding.kind)))
      totals.faulty.push({ kind, entry });
  }
}

/** With the number of steps to which the folders' paths were cut, if they were. */
type CountedFiles = MissingFiles & { depth?: number };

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
    this.#addFolder(name.split('/').slice(0, -1));
  }

  /** Adds what another counter has counted. */
  merge({ files, rows, folders, depth = Infinity }: CountedFiles): void {
    this.#files += files;
    this.#rows += rows;
    if (depth < this.#depth) this.#cutTo(depth);
    for (const folder of folders) this.#addFolder(folder.split('/'));
  }

  counted(): CountedFiles {
    return { ...this.result(), depth: this.#depth === Infinity ? undefined : this.#depth };
  }

  /** The same for the same files, in whatever order they came. */
  result(): MissingFiles {
    return { files: this.#files, rows: this.#rows, folders: [...this.#folders].sort() };
  }

  #addFolder(path: readonly string[]): void {
    this.#folders.add(path.slice(0, this.#depth).join('/'));
    while (this.#folders.size > MOST_FOLDERS)
      this.#cutTo(Math.max(...[...this.#folders].map((folder) => folder.split('/').length)) - 1);
  }

  #cutTo(depth: number): void {
    this.#depth = depth;
    this.#folders = new Set([...this.#folders].map((folder) => folder.split('/').slice(0, depth).join('/')));
  }
}

interface EventDays {
  count: number;
  /** The first day of a file with all its events, and the last day of a file that has left only its plays. */
  first: number;
  lastOfPlaysOnly: number;
}

/** JSON has no Infinity. */
const NO_DAY = Number.MAX_SAFE_INTEGER;

/** Works out from which day the lake has every event. */
class Completeness {
  readonly days: EventDays = { count: 0, first: NO_DAY, lastOfPlaysOnly: -NO_DAY };

  add({ isPartial }: Segment, entry: FileEntry): void {
    const { days } = this;
    days.count += entry.counts.events ?? 0;
    const hasOnlyPlays = isPartial && entry.counts.events === entry.counts.rows;
    for (const day of isLive(entry) ? (entry.days ?? []) : []) {
      if (hasOnlyPlays) days.lastOfPlaysOnly = Math.max(days.lastOfPlaysOnly, day);
      else days.first = Math.min(days.first, day);
    }
  }

  merge(other: EventDays): void {
    const { days } = this;
    days.count += other.count;
    days.first = Math.min(days.first, other.first);
    days.lastOfPlaysOnly = Math.max(days.lastOfPlaysOnly, other.lastOfPlaysOnly);
  }

  result(keepsFromMs: number): StoredEvents | undefined {
    const { count, first, lastOfPlaysOnly } = this.days;
    if (first === NO_DAY) return undefined;
    const day = Math.max(first, lastOfPlaysOnly + 1);
    return { count, completeFrom: isoDateOf(Math.max(day * DAY_MS, keepsFromMs)) };
  }
}
