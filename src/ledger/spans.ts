// An entry's spans say in which commits its rows count. Every change to the tables' rows is a span that begins or ends,
// so it can be taken back for as long as the rows are stored.
import type { Undo } from './commits/commit.js';
import type { InputKind } from '../tables/table.js';
import { type FileEntry, hasContent, type Span, type SpanEnding } from './segment.js';

export const isLive = ({ spans }: FileEntry): boolean => spans.length > 0 && spans.at(-1)!.end === undefined;

/** It has been read or readmitted, and no run has been published since. */
export const isPending = (entry: FileEntry): boolean => !isLive(entry) && !entry.endedBy && !entry.isBlocked;

export const isDiscarded = ({ endedBy }: FileEntry): boolean => endedBy === 'discarded';

/** Whether a run can still make it count, or has to know it in order to skip its file. */
export const isActive = (entry: FileEntry): boolean =>
  entry.endedBy === undefined || entry.endedBy === 'dropped' || entry.isBlocked === true;

/** False if its records are in another entry, or are only waiting for compaction to remove them. */
export const hasOwnRecords = ({ endedBy }: FileEntry): boolean => endedBy !== 'replaced' && endedBy !== 'discarded';

export const wasLiveAt = ({ spans }: FileEntry, commitNumber: number): boolean =>
  spans.some(({ begin, end = Infinity }) => begin <= commitNumber && commitNumber < end);

/** Its rows enter the tables with this commit, or were made anew for it. */
export const beginsAt = (entry: FileEntry, commitNumber: number): boolean =>
  isLive(entry) && entry.spans.at(-1)!.begin === commitNumber;

export const endsAt = (entry: FileEntry, commitNumber: number, ending: SpanEnding): boolean =>
  entry.endedBy === ending && entry.spans.at(-1)?.end === commitNumber;

/** What a commit changes in the rows that are in the tables. */
interface RowChanges {
  /** The days on which plays or other events came or went. */
  days: Set<number>;
  /** The kinds of input that lost rows, so that the latest record of a key may be among them. */
  shrunk: Set<InputKind>;
  /** Rows are deleted that the commits before this one had, so no rollback can go back that far. */
  undoFrom: number;
}

/** Begins and ends spans on the way to one commit, and notes what that changes. */
export class SpanEditor {
  readonly changes: RowChanges = { days: new Set(), shrunk: new Set(), undoFrom: 0 };

  constructor(
    readonly commitNumber: number,
    private readonly undo: Undo,
  ) {}

  /** @param earlier The spans of the entry that had the same rows until now, if that is another. */
  begin(entry: FileEntry, earlier: readonly Span[] = entry.spans): FileEntry {
    for (const day of entry.days ?? []) this.changes.days.add(day);
    const spans = [...this.#ended(earlier), { begin: this.commitNumber }];
    // A spread would give each entry a hidden class of its own, which slows every later pass over the ledger.
    return Object.assign({}, entry, { spans, endedBy: undefined, isBlocked: undefined });
  }

  /** An entry that does not count gets an empty span, so that it too stays stored for `undo.days` from now. */
  end(kind: InputKind, entry: FileEntry, endedBy: SpanEnding | undefined): FileEntry {
    if (isLive(entry)) this.noteLoss(kind, entry);
    const ended = this.#ended(entry.spans);
    const isEmpty = ended.at(-1)?.end !== this.commitNumber;
    const spans = isEmpty ? [...ended, { begin: this.commitNumber, end: this.commitNumber }] : ended;
    return { ...entry, spans, endedBy };
  }

  /** For an entry whose rows are worth nothing, or are all in another. */
  discard(kind: InputKind, entry: FileEntry): FileEntry {
    if (isLive(entry)) this.noteLoss(kind, entry);
    return { ...entry, spans: [], endedBy: 'discarded', isBlocked: undefined };
  }

  /** For an entry whose rows are damaged. The commits that had them can no longer be restored. */
  giveUp(kind: InputKind, entry: FileEntry): FileEntry {
    this.endUndoAt(isLive(entry) ? this.commitNumber : (entry.spans.at(-1)?.end ?? 0));
    return this.discard(kind, entry);
  }

  /** Discards an entry that no commit in reach has. One that a rollback took out stays until it is forgotten. */
  release(kind: InputKind, entry: FileEntry): FileEntry {
    const end = entry.spans.at(-1)?.end ?? Infinity;
    const isSetAside = entry.isBlocked && !(entry.endedBy === 'forgotten' && entry.isGone);
    return end <= this.undo.from && end < this.commitNumber && !isSetAside ? this.discard(kind, entry) : entry;
  }

  endUndoAt(commitNumber: number): void {
    this.changes.undoFrom = Math.max(this.changes.undoFrom, commitNumber);
  }

  /** Notes that an entry's rows, as they are, leave the tables. */
  noteLoss(kind: InputKind, entry: FileEntry): void {
    for (const day of entry.days ?? []) this.changes.days.add(day);
    if (hasContent(entry)) this.changes.shrunk.add(kind);
  }

  /** With the open span ended, and without those that no rollback can reach. */
  #ended(spans: readonly Span[]): Span[] {
    return spans
      .map(({ begin, end = this.commitNumber }) => ({ begin, end }))
      .filter(({ begin, end }) => begin < this.commitNumber && (end > this.undo.from || end === this.commitNumber));
  }
}
