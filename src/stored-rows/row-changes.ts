// Applies the events of `file-states.ts` to entries, and notes what that changes in the tables.

import type { Undo } from '../commits/commit.js';
import { DAY_MS } from '../tables/calendar.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/findings.js';
import { type FileEvent, isLive, nextState } from './file-states.js';
import { type FileEntry, hasContent, type Segment } from './segment.js';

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
  /** Files in the input that are left out, because a rollback has set them aside. */
  skipped: Set<string>;
  /** Rows of dropped files that are damaged, so that no reducer can count them. */
  unreadRows: number;
  /** Rows that the operator asked to have removed. */
  withdrawnRows: number;
  /** Whether other events go with them, or without any. */
  isWithdrawing: boolean;
  /** Files that stop the run, because they are gone under `refuse`. */
  refused: Set<string>;
  /** Files that stop the run, because the only copy of their rows is damaged. */
  lost: Set<string>;
  /** Stored rows were changed in place, so no part of the last commit can be reused. */
  isRewritten: boolean;
  /** Rows are deleted that the commits before this one had, so no rollback can go back that far. */
  undoFrom: number;
  /** What only this run can tell, as it is about files or versions that are gone. */
  findings: Finding[];
}

export const noChanges = (): RowChanges => ({
  days: new Set(),
  shrunk: new Set(),
  dropped: new Set(),
  dropsKept: false,
  shortened: new Set(),
  skipped: new Set(),
  unreadRows: 0,
  withdrawnRows: 0,
  isWithdrawing: false,
  refused: new Set(),
  lost: new Set(),
  isRewritten: false,
  undoFrom: 0,
  findings: [],
});

/** Whether an entry's rows were in the tables at a commit that can be rolled back to. */
export function wasLiveAt(entry: FileEntry, commitNumber: number): boolean {
  const turnsSince = (entry.turns ?? []).filter((turn) => turn > commitNumber).length;
  return isLive(entry) === (turnsSince % 2 === 0);
}

/** Moves entries from state to state on the way to one commit. */
export class StateChanger {
  readonly changes = noChanges();
  readonly nowMs = Date.now();

  constructor(
    readonly commitNumber: number,
    readonly undo: Undo,
  ) {}

  apply(segment: Segment, entry: FileEntry, event: FileEvent): FileEntry {
    const state = nextState(entry.state, event);
    if (state === entry.state) return entry;
    const goneAtMs = state === 'held' || state === 'removed' ? this.nowMs : (entry.goneAtMs ?? this.nowMs);
    const moved: FileEntry = { ...entry, state, goneAtMs: state === 'present' ? undefined : goneAtMs };
    if (isLive(moved) === isLive(entry)) return moved;
    if (isLive(entry) && hasContent(entry)) this.changes.shrunk.add(segment.kind);
    return this.#turned(moved);
  }

  /**
   * For an entry that a mapper of this run made.
   *
   * @param discarded The entry that had the same rows until now, if there was one.
   */
  admit(entry: FileEntry, discarded?: Pick<FileEntry, 'state' | 'turns'>): FileEntry {
    const admitted = this.#turned({ ...entry, turns: discarded?.turns });
    return discarded && isLive(discarded) ? { ...admitted, turns: discarded.turns } : admitted;
  }

  /** Makes an entry void if it is held or removed, and either its days are over or its rows are damaged. */
  release(segment: Segment, entry: FileEntry, isDamaged: boolean): FileEntry {
    if (nextState(entry.state, 'cannotReturn') === entry.state) return entry;
    const leftIn = entry.turns?.at(-1) ?? 0;
    const isOver = leftIn <= this.undo.from && this.nowMs - entry.goneAtMs! >= this.undo.days * DAY_MS;
    if (!isOver && !isDamaged) return entry;
    this.endUndoAt(leftIn);
    return this.apply(segment, entry, 'cannotReturn');
  }

  endUndoAt(commitNumber: number): void {
    this.changes.undoFrom = Math.max(this.changes.undoFrom, commitNumber);
  }

  /** Notes that an entry's rows enter or leave the tables with this commit. */
  #turned(entry: FileEntry): FileEntry {
    for (const day of entry.days ?? []) this.changes.days.add(day);
    const turns = [...(entry.turns ?? []), this.commitNumber].filter((turn) => turn > this.undo.from);
    return { ...entry, changedIn: this.commitNumber, turns: turns.length > 0 ? turns : undefined };
  }
}
