import type { InputKind } from '../input/records.js';
import { isWithin } from '../store/location.js';
import { DAY_MS } from '../tables/calendar.js';
import type { Ledger } from './ledger.js';
import type { Listed } from './listed.js';
import { type FileEntry, type FileState, isLive, type Segment } from './segment.js';
import { isCurrent, isSameVersion, type CurrentInput, type Unread, versionKey } from './unread.js';
import { addToCounts, isCorrection, noCounts, type VersionCounts } from './file-versions.js';

export type Policy = 'drop' | 'keep' | 'refuse';

export const HELD_DAYS = 7;

export interface Rules extends CurrentInput {
  policy: Policy;
  /** Places whose missing files are withdrawn. */
  forgotten: readonly string[];
  commitNumber: number;
  nowMs: number;
}

/** What a run changes in the rows that count. */
export interface Changes {
  /** The days on which plays came or went. */
  days: Set<number>;
  /** The kinds that lost rows, so that last night's winners may no longer stand. */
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
  /** Files that stop the run: gone under `refuse`, or gone with their only copy damaged. */
  refused: Set<string>;
  lost: Set<string>;
}

export const noChanges = (): Changes => ({
  days: new Set(),
  shrunk: new Set(),
  dropped: new Set(),
  dropsKept: false,
  shortened: new Set(),
  unreadRows: 0,
  withdrawnRows: 0,
  refused: new Set(),
  lost: new Set(),
});

/** Decides the state of every entry, now that tonight's files are `parsed`. */
export async function reconcile(
  ledger: Ledger,
  parsed: readonly Segment[],
  { outdated }: Pick<Unread, 'outdated'>,
  rules: Rules,
): Promise<{ ledger: Ledger; changes: Changes }> {
  const judge = new Judge(rules, outdated, parsed);
  const revised = await ledger.revised((segment) => withFiles(segment, (entry) => judge.old(segment, entry)));
  const added = parsed.map((segment) => withFiles(segment, (entry) => judge.new(segment, entry)));
  return { ledger: revised.with(added.filter((segment) => segment !== undefined)), changes: judge.changes };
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

/** The same segment if no entry changes, and none if all are void. */
function withFiles(segment: Segment, decide: (entry: FileEntry) => FileEntry): Segment | undefined {
  const files = segment.files.map(decide);
  if (files.every(({ state }) => state === 'void')) return undefined;
  return files.every((entry, index) => entry === segment.files[index]) ? segment : { ...segment, files };
}

class Judge {
  readonly changes = noChanges();
  // These go by the numbers of listed files.
  readonly #parsed = new Map<number, VersionCounts>();
  readonly #carried = new Set<number>();

  constructor(
    private readonly rules: Rules,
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
  }

  old(segment: Segment, entry: FileEntry): FileEntry {
    if (entry.state === 'void') return entry;
    const { rules } = this;
    const found = rules.listed.find(segment.kind, entry.name);
    if (!found) return this.#missing(segment, entry);
    const current = this.#parsed.get(found.number);
    if (!isSameVersion(entry, found.file)) return this.#changed(segment, entry, current);
    if (current?.isRead) return this.#moved(segment, entry, 'void');
    if (!rules.isDamaged(segment)) {
      if (!current && isCurrent(rules, segment, entry)) return this.#moved(segment, entry, 'present');
      if (current && rules.policy === 'keep' && hasContent(entry)) {
        this.#carried.add(found.number);
        return { ...this.#moved(segment, entry, 'present'), carriedUnder: rules.parserVersions[segment.kind] };
      }
    }
    return this.#missing(segment, entry);
  }

  new(segment: Segment, entry: FileEntry): FileEntry {
    const { number } = this.rules.listed.find(segment.kind, entry.name)!;
    if (this.#carried.has(number)) return { ...entry, state: 'void', goneAtMs: this.rules.nowMs };
    for (const day of entry.days ?? []) this.changes.days.add(day);
    return entry;
  }

  #changed(segment: Segment, entry: FileEntry, next: VersionCounts | undefined): FileEntry {
    const old = this.outdated.get(versionKey(segment, entry))!;
    if (!next || !isCorrection(old, next)) return this.#missing(segment, entry);
    if (next.rows < old.rows && isLive(entry)) this.changes.shortened.add(entry.name);
    return this.#moved(segment, entry, 'void');
  }

  #missing(segment: Segment, entry: FileEntry): FileEntry {
    const { rules, changes } = this;
    const rows = isLive(entry) ? (entry.counts.rows ?? 0) : 0;
    if (!hasContent(entry) || isForgotten(entry, rules.forgotten)) {
      changes.withdrawnRows += rows;
      return this.#moved(segment, entry, 'void');
    }
    if (rules.policy === 'refuse' && entry.state === 'present') changes.refused.add(entry.name);
    const isDamaged = rules.isDamaged(segment);
    if (rules.policy === 'keep' || (rules.policy === 'refuse' && isLive(entry))) {
      if (isDamaged) changes.lost.add(entry.name);
      return this.#moved(segment, entry, 'kept');
    }
    if (isLive(entry)) {
      changes.dropped.add(entry.name);
      changes.dropsKept ||= entry.state === 'kept';
      if (isDamaged) changes.unreadRows += rows;
    }
    const hasExpired = entry.state === 'held' && rules.nowMs - entry.goneAtMs! > HELD_DAYS * DAY_MS;
    return this.#moved(segment, entry, isDamaged || hasExpired ? 'void' : 'held');
  }

  #moved(segment: Segment, entry: FileEntry, state: FileState): FileEntry {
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
const hasContent = ({ counts }: FileEntry): boolean =>
  [counts.files, counts.rows, counts.notPlays, counts.rejected, counts.erased].some(Boolean);

const isForgotten = ({ name }: FileEntry, places: readonly string[]): boolean =>
  places.some((place) => isWithin(name, place));
