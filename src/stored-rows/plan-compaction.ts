import type { Compaction } from './compact.js';
import { commitOfKey } from './files/extents.js';
import type { Ledger } from './ledger.js';
import { REWRITTEN } from './mapping.js';
import type { ChangingPlays } from './repeats.js';
import { hasRowsBefore, type Retention } from './retention.js';
import { countIn, hasWaiting, storedBytes, storesRejects, type Segment } from './segment.js';

/** Small segments are merged this many at a time with others of their size, so a row is copied only a few times. */
const MERGED_AT_ONCE = 8;
const SMALL = { bytes: 2 ** 20, files: 600 };

export interface CompactionRules extends Retention {
  /** The commit that the run is on its way to. What was stored for it is left alone. */
  commitNumber: number;
  isErasing: boolean;
  /** The ids of the segments of a refused run. They were stored for the same commit, but perhaps before an erasure. */
  refused: ReadonlySet<string>;
  /** The rejects of a file that went before this time have expired. */
  rejectsExpiredMs: number;
  /** Whether a segment may hold a field that this run is the first to omit. */
  mayHoldOmitted: (segment: Segment) => boolean;
  /** By the id of each segment that may repeat them. */
  changing: ReadonlyMap<string, ChangingPlays[]>;
}

/** Picks the segments that are small, mostly void, or may hold what must not be stored any longer. */
export async function* planCompaction(ledger: Ledger, rules: CompactionRules): AsyncIterable<Compaction> {
  const { commitNumber, isErasing, mayHoldOmitted, changing } = rules;
  const isOld = ({ rowFiles, files }: Segment): boolean =>
    rowFiles.length > 0
      ? commitOfKey(rowFiles[0]!.key) < commitNumber
      : files.every(({ changedIn }) => changedIn < commitNumber);
  const mayHoldErased = (segment: Segment): boolean =>
    isErasing &&
    (isOld(segment) || rules.refused.has(segment.id)) &&
    (segment.kind === 'logs' || segment.files.some(storesRejects));
  // A run with nothing new makes no commit, and merging would be the only reason for one.
  const mayMerge = (segment: Segment): boolean => ledger.unsaved.length > 0 && isSmall(segment);
  const needsClearing = (segment: Segment): boolean =>
    changing.has(segment.id) ||
    mayHoldOmitted(segment) ||
    hasExpiredRows(segment, rules) ||
    (isOld(segment) && isStale(segment, rules.rejectsExpiredMs));
  const mustChange = (segment: Segment): boolean => needsClearing(segment) || mayHoldErased(segment);
  const byItself = (segment: Segment): Compaction => ({
    segments: [mayHoldOmitted(segment) ? { ...segment, parserVersion: REWRITTEN } : segment],
    isOnlyForErasure: !needsClearing(segment),
    changing: changing.get(segment.id),
  });

  /** Small segments that wait for enough others like them. */
  const peers = new Map<string, Segment[]>();
  for await (const segment of ledger.filter((one) => mustChange(one) || (isOld(one) && mayMerge(one)))) {
    if (!mayMerge(segment) || changing.has(segment.id) || mayHoldOmitted(segment)) {
      yield byItself(segment);
      continue;
    }
    const likeness = JSON.stringify([segment.kind, segment.parserVersion, segment.records, tierOf(segment)]);
    const segments = [...(peers.get(likeness) ?? []), segment];
    const isFull = segments.length === MERGED_AT_ONCE;
    peers.set(likeness, isFull ? [] : segments);
    if (isFull) yield { segments, isOnlyForErasure: false };
  }
  yield* [...peers.values()].flat().filter(mustChange).map(byItself);
}

const isSmall = (segment: Segment): boolean =>
  !segment.piece &&
  !segment.awaitsInput &&
  !hasWaiting(segment) &&
  storedBytes(segment) < SMALL.bytes &&
  segment.files.length < SMALL.files;

/** 0 for the largest of the small segments, and one more for each step down in size. */
const tierOf = (segment: Segment): number =>
  Math.floor(Math.log(SMALL.bytes / (storedBytes(segment) + 1)) / Math.log(MERGED_AT_ONCE));

/** Whether it is at least half void, or still has the rejects of a file that went long ago. */
function isStale({ files }: Segment, expiredMs: number): boolean {
  const voided = files.filter(({ state }) => state === 'void');
  if (voided.length > 0 && countIn(voided, 'rows') * 2 >= countIn(files, 'rows')) return true;
  return files.some((file) => storesRejects(file) && file.goneAtMs !== undefined && file.goneAtMs < expiredMs);
}

/** Whether it has rows that are too old to store, or expired ones that an entry of format 2 cannot count. */
function hasExpiredRows({ files }: Segment, { keepsFromMs, storesFromMs }: CompactionRules): boolean {
  if (keepsFromMs === 0) return false;
  return files.some((file) => hasRowsBefore(file, file.byMonth ? storesFromMs : keepsFromMs));
}
