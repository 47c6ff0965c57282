// The states of an input file in the ledger, and every change between them. These rules decide whether rows are lost.

/**
 * - `present`: the file is in the input, and its rows are in the tables.
 * - `kept`: the file is gone, and its rows stay in the tables.
 * - `held`: the file is gone and its rows have left the tables, but they are still stored and can come back.
 * - `void`: this version was replaced or given up. Readers skip its rows until compaction removes them.
 */
export type FileState = 'present' | 'kept' | 'held' | 'void';

/** What a run finds out about one version of a file. `reconcile.ts` decides which of these applies. */
export type FileEvent = keyof typeof TRANSITIONS;

/** How long a file stays `held`. */
export const HELD_DAYS = 7;

/** For each event: the next state, by the current one. Nothing leaves `void`. */
export const TRANSITIONS = {
  /** It is in the input, and its stored rows are still right. */
  found: { present: 'present', kept: 'present', held: 'present' },
  /** It was parsed again, or a new version that is a correction takes its place. */
  replaced: { present: 'void', kept: 'void', held: 'void' },
  /** It is gone, and either `forget` named it or it never gave a record. */
  forgotten: { present: 'void', kept: 'void', held: 'void' },
  /** It is gone, and the policy is `keep`. */
  goneUnderKeep: { present: 'kept', kept: 'kept', held: 'kept' },
  /** It is gone, and the policy is `drop`. */
  goneUnderDrop: { present: 'held', kept: 'held', held: 'held' },
  /** It is gone, and the policy is `refuse`. A run that would take a file out of `present` this way commits nothing. */
  goneUnderRefuse: { present: 'kept', kept: 'kept', held: 'held' },
  /** After one of the three above: its stored rows are damaged, or it has been held for HELD_DAYS. */
  cannotReturn: { present: 'present', kept: 'kept', held: 'void' },
} as const satisfies Record<string, Record<Exclude<FileState, 'void'>, FileState>>;

export const nextState = (state: FileState, event: FileEvent): FileState =>
  state === 'void' ? 'void' : TRANSITIONS[event][state];

/** Whether the file's rows are in the tables. */
export const isLive = ({ state }: { state: FileState }): boolean => state === 'present' || state === 'kept';
