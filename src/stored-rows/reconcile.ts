// Compares the ledger with the input, and moves each file to its next state by the table in `file-states.ts`.
import { isWithin, parseS3 } from '../store/location.js';
import { DAY_MS } from '../tables/calendar.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/findings.js';
import { type FileEvent, type FileState, HELD_DAYS, isLive, nextState } from './file-states.js';
import { addToCounts, isCorrection, noCounts, type VersionCounts } from './file-versions.js';
import type { Ledger } from './ledger.js';
import type { Listed } from './listed.js';
import type { MissingInputPolicy } from './policy.js';
import type { FileEntry, Segment } from './segment.js';
import { recordsIn } from './totals.js';
import { type CurrentInput, isCurrent, isSameVersion, type Unread, versionKey } from './unread.js';

export interface ReconcileRules extends CurrentInput {
  policy: MissingInputPolicy;
  /** Files, or folders above them, that `forget` has named. */
  forgotten: readonly string[];
  commitNumber: number;
  nowMs: number;
}

/** What a run changes in the rows that are in the tables. */
export interface RowChanges {
  /** The days on which plays or other events came or went. */
  days: Set<number>;
  /** The kinds of input that lost rows, so that the latest record of a key may be among them. */
  shrunk: Set<InputKind>;
  /** Files whose rows leave under `drop`, and whether any of them was kept before. */
  dropped: Set<string>;
  dropsKept: boolean;
  /** Files whose new version has fewer rows than the one that it replaces. */
  shortened: Set<string>;
  /** Rows of dropped files that are damaged, so that no reducer can count them. */
  unreadRows: number;
  /** Rows that the operator asked to have removed. */
  withdrawnRows: number;
  /** Whether other events go with them, or without any. */
  isWithdrawing: boolean;
  /** Files that stop the run, because they are gone under `refuse`. */
  refused: Set<string>;
  /** Files that stop the run, because they are gone and the only copy of their rows is damaged. */
  lost: Set<string>;
  /** Stored rows were changed in place, so no part of the last commit can be reused. */
  isRewritten: boolean;
  /** What only this run can tell, as it is about files that are gone. */
  findings: Finding[];
}

const GONE_UNDER: Record<MissingInputPolicy, FileEvent> = {
  keep: 'goneUnderKeep',
  drop: 'goneUnderDrop',
  refuse: 'goneUnderRefuse',
};

export const noChanges = (): RowChanges => ({
  days: new Set(),
  shrunk: new Set(),
  dropped: new Set(),
  dropsKept: false,
  shortened: new Set(),
  unreadRows: 0,
  withdrawnRows: 0,
  isWithdrawing: false,
  refused: new Set(),
  lost: new Set(),
  isRewritten: false,
  findings: [],
});

/** Decides the state of every entry of the ledger, and adds the segments that this run has `parsed`. */
export async function reconcile(
  ledger: Ledger,
  parsed: readonly Segment[],
  { outdated }: Pick<Unread, 'outdated'>,
  rules: ReconcileRules,
): Promise<{ ledger: Ledger; changes: RowChanges }> {
  const reconciler = new Reconciler(rules, outdated, parsed);
  const revised = await ledger.revised((segment) => withFiles(segment, (entry) => reconciler.stored(segment, entry)));
  const added = parsed.map((segment) => withFiles(segment, (entry) => reconciler.parsed(segment, entry)));
  return { ledger: revised.with(added.filter((segment) => segment !== undefined)), changes: reconciler.changes };
}

/** The names of the files that were in the input at the last run, and are not listed now. */
export async function findGone(ledger: Ledger, listed: Listed, forgotten: readonly string[]): Promise<string[]> {
  const gone = new Set<string>();
  for await (const segment of ledger.segments()) {
    for (const entry of segment.files) {
      const isGone = entry.state === 'present' && !listed.find(segment.kind, entry.name);
      if (isGone && hasContent(entry) && !isForgotten(entry, forgotten)) gone.add(entry.name);
    }
  }
  return [...gone].sort();
}

/** Gives the same segment if no entry changes, and none if all are void. */
function withFiles(segment: Segment, decide: (entry: FileEntry) => FileEntry): Segment | undefined {
  const files = segment.files.map(decide);
  if (files.every(({ state }) => state === 'void')) return undefined;
  return files.every((entry, index) => entry === segment.files[index]) ? segment : { ...segment, files };
}

class Reconciler {
  readonly changes = noChanges();
  /** What this run's mappers got from each listed file, by the file's number. */
  readonly #parsed = new Map<number, VersionCounts>();
  /** The numbers of listed files that could not be read again, so that their stored rows are used. */
  readonly #unreadable = new Set<number>();
  /** The old versions, with their kinds, of the files on a disk that were corrected. */
  readonly #correctedOnDisk = new Set<string>();

  constructor(
    private readonly rules: ReconcileRules,
    private readonly outdated: Unread['outdated'],
    parsed: readonly Segment[],
  ) {
    for (const { kind, files } of parsed) {
      for (const entry of files) {
        const { number } = rules.listed.find(kind, entry.name)!;
        if (!this.#parsed.has(number)) this.#parsed.set(number, noCounts());
        addToCounts(this.#parsed.get(number)!, entry);
      }
    }
    for (const old of outdated.values()) {
      const next = this.#parsed.get(rules.listed.find(old.kind, old.name)!.number);
      if (next && isCorrection(old, next) && !parseS3(old.name))
        this.#correctedOnDisk.add(`${old.kind} ${old.version}`);
    }
  }

  /** Decides on an entry that an earlier run stored. */
  stored(segment: Segment, entry: FileEntry): FileEntry {
    if (entry.state === 'void') return entry;
    const { rules } = this;
    const found = rules.listed.find(segment.kind, entry.name);
    if (!found) {
      // A version on a disk has the inode, so this is the corrected file itself, once read through a link or another mount.
      const isCorrected = this.#correctedOnDisk.has(`${segment.kind} ${entry.version}`);
      return isCorrected ? this.#apply(segment, entry, 'replaced') : this.#gone(segment, entry);
    }
    const parsed = this.#parsed.get(found.number);
    if (!isSameVersion(entry, found.file)) return this.#overwritten(segment, entry, parsed);
    if (parsed?.isRead) return this.#apply(segment, entry, 'replaced');
    if (rules.isDamaged(segment)) return this.#gone(segment, entry);
    if (!parsed && isCurrent(rules, segment, entry)) return this.#apply(segment, entry, 'found');
    if (parsed && rules.policy === 'keep' && hasContent(entry)) {
      this.#unreadable.add(found.number);
      return { ...this.#apply(segment, entry, 'found'), carriedUnder: rules.parsers[segment.kind].version };
    }
    return this.#gone(segment, entry);
  }

  /** Decides on an entry that a mapper of this run made. Call it after `stored` has seen all the others. */
  parsed(segment: Segment, entry: FileEntry): FileEntry {
    const { number } = this.rules.listed.find(segment.kind, entry.name)!;
    if (this.#unreadable.has(number)) return { ...entry, state: 'void', goneAtMs: this.rules.nowMs };
    for (const day of entry.days ?? []) this.changes.days.add(day);
    return entry;
  }

  /** A version that an accident has overwritten is treated as a file that is gone. */
  #overwritten(segment: Segment, entry: FileEntry, next: VersionCounts | undefined): FileEntry {
    const old = this.outdated.get(versionKey(segment, entry))!;
    if (!next || !isCorrection(old, next)) return this.#gone(segment, entry);
    if (next.rows < old.rows && isLive(entry)) this.changes.shortened.add(entry.name);
    return this.#apply(segment, entry, 'replaced');
  }

  #gone(segment: Segment, entry: FileEntry): FileEntry {
    const { rules, changes } = this;
    const rows = isLive(entry) ? (entry.counts.rows ?? 0) : 0;
    if (!hasContent(entry) || isForgotten(entry, rules.forgotten)) {
      changes.withdrawnRows += rows;
      changes.isWithdrawing ||= hasContent(entry);
      return this.#apply(segment, entry, 'forgotten');
    }

    const isDamaged = rules.isDamaged(segment);
    const hasExpired = entry.state === 'held' && rules.nowMs - entry.goneAtMs! > HELD_DAYS * DAY_MS;
    const events: FileEvent[] = [GONE_UNDER[rules.policy]];
    if (isDamaged || hasExpired) events.push('cannotReturn');
    const next = this.#apply(segment, entry, ...events);

    if (rules.policy === 'refuse' && entry.state === 'present') changes.refused.add(entry.name);
    if (isLive(next) && isDamaged) changes.lost.add(entry.name);
    if (isLive(entry) && !isLive(next)) {
      changes.dropped.add(entry.name);
      changes.dropsKept ||= entry.state === 'kept';
      if (isDamaged) changes.unreadRows += rows;
    }
    return next;
  }

  /** Gives the entry after these events, and notes the rows that enter or leave the tables with it. */
  #apply(segment: Segment, entry: FileEntry, ...events: FileEvent[]): FileEntry {
    const state = events.reduce<FileState>(nextState, entry.state);
    if (state === entry.state) return entry;
    const { commitNumber, nowMs } = this.rules;
    const goneAtMs = state === 'held' ? nowMs : (entry.goneAtMs ?? nowMs);
    const moved: FileEntry = { ...entry, state, goneAtMs: state === 'present' ? undefined : goneAtMs };
    if (isLive(moved) === isLive(entry)) return moved;
    for (const day of entry.days ?? []) this.changes.days.add(day);
    if (isLive(entry) && hasContent(entry)) this.changes.shrunk.add(segment.kind);
    return { ...moved, changedIn: commitNumber };
  }
}

/** False for a file that was skipped or could not be read at all. */
const hasContent = ({ counts }: FileEntry): boolean => Boolean(counts.files) || recordsIn(counts) > 0;

const isForgotten = ({ name }: FileEntry, places: readonly string[]): boolean =>
  places.some((place) => isWithin(name, place));
