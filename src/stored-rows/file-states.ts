// The states of an input file in the ledger, and every change between them. These rules decide whether rows are lost.

/**
 * Its rows are in the tables:
 * - `present`: the file is in the input.
 * - `kept`: the file is gone.
 * - `pinned`: a rollback or a repair brought it back, so it stays whatever the policy.
 *
 * Its rows are only stored:
 * - `held`: the file is gone under `drop`. A run with `keep` or a rollback brings it back.
 * - `removed`: this version was replaced or forgotten. Only a rollback brings it back.
 * - `setAside`: a rollback took it out. Runs skip it until it is readmitted.
 * - `waiting`: the run that read it was refused. The next run takes it up.
 *
 * A `void` entry is over. Readers skip its rows until compaction removes them.
 */
export type FileState = 'present' | 'kept' | 'pinned' | 'held' | 'removed' | 'setAside' | 'waiting' | 'void';

/** What happens to one version of a file. `reconcile.ts`, `rollback.ts` and `resume.ts` decide which of these applies. */
export type FileEvent = keyof typeof TRANSITIONS;

/** For each event: the states that it changes, and the one that they become. */
export const TRANSITIONS = {
  /** It is in the input, and its stored rows are still right. */
  found: { from: ['kept', 'pinned', 'held', 'waiting'], to: 'present' },
  /** It is gone, and the policy is `keep`. */
  goneUnderKeep: { from: ['present', 'held', 'waiting'], to: 'kept' },
  /** It is gone, and the policy is `drop`. */
  goneUnderDrop: { from: ['present', 'kept'], to: 'held' },
  /** It is gone, and the policy is `refuse`. A run that would take a file out of `present` this way commits nothing. */
  goneUnderRefuse: { from: ['present'], to: 'kept' },
  /** A new version that is a correction takes its place, or the same one was parsed again in another way. */
  replaced: { from: ['present', 'kept', 'pinned', 'held'], to: 'removed' },
  /** It is gone, and `forget` named it. */
  forgotten: { from: ['present', 'kept', 'pinned', 'held', 'setAside'], to: 'removed' },
  /** A rollback goes to a commit that did not have it. */
  takenOut: { from: ['present', 'kept', 'pinned'], to: 'setAside' },
  /** A rollback goes to a commit that had it, or it is readmitted. */
  broughtBack: { from: ['held', 'removed', 'setAside'], to: 'pinned' },
  /** A check refuses the run that read it. */
  refused: { from: ['present', 'kept'], to: 'waiting' },
  /** Before it was ever published, it was parsed again, corrected or forgotten, or went under `drop`. */
  givenUp: { from: ['waiting'], to: 'void' },
  /** No rollback can need it any more, or its stored rows are damaged. */
  cannotReturn: { from: ['held', 'removed'], to: 'void' },
  /** Nothing is lost with it: it never gave a record, or another entry now has the very same rows. */
  discarded: { from: ['present', 'kept', 'pinned', 'held', 'removed'], to: 'void' },
} as const satisfies Record<string, { from: readonly FileState[]; to: FileState }>;

export function nextState(state: FileState, event: FileEvent): FileState {
  const { from, to } = TRANSITIONS[event];
  return (from as readonly FileState[]).includes(state) ? to : state;
}

/** Whether the file's rows are in the tables. */
export const isLive = ({ state }: { state: FileState }): boolean =>
  state === 'present' || state === 'kept' || state === 'pinned';

/** Whether the file is gone, and its rows are in the tables or come back with `keep`. */
export const isGone = ({ state }: { state: FileState }): boolean =>
  state === 'kept' || state === 'pinned' || state === 'held';

export const isWaiting = ({ state }: { state: FileState }): boolean => state === 'waiting';

/** Whether a commit has admitted the entry, and it matters to anything but a rollback. */
export const isKnown = ({ state }: { state: FileState }): boolean =>
  state !== 'removed' && state !== 'waiting' && state !== 'void';
