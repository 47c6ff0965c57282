import { fillGroups, groupBy } from '../collections/groups.js';
import type { Compaction } from './compact.js';
import { commitOfKey } from './files/extents.js';
import type { Ledger } from './ledger.js';
import { countIn, type Segment, storedBytes, storesRejects } from './segment.js';

/** Small segments are merged this many at a time with others of their size, so a row is copied only a few times. */
const MERGED_AT_ONCE = 8;
const SMALL = { bytes: 2 ** 20, files: 600 };

export interface CompactionRules {
  /** The commit that the run is on its way to. What was stored for it is left alone. */
  commitNumber: number;
  isErasing: boolean;
  /** The rejects of a file that went before this time have expired. */
  rejectsExpiredMs: number;
}

/** Picks the segments that are small, mostly void, or may hold what must not be stored any longer. */
export async function planCompaction(ledger: Ledger, rules: CompactionRules): Promise<Compaction[]> {
  const { commitNumber, isErasing, rejectsExpiredMs } = rules;
  const isOld = ({ rowFiles, files }: Segment): boolean =>
    rowFiles.length > 0
      ? commitOfKey(rowFiles[0]!.key) < commitNumber
      : files.every(({ changedIn }) => changedIn < commitNumber);
  const mayHoldErased = ({ kind, files }: Segment): boolean =>
    isErasing && (kind === 'logs' || files.some(storesRejects));
  // A run with nothing new makes no commit, and merging would be the only reason for one.
  const mayMerge = (segment: Segment): boolean => ledger.unsaved.length > 0 && isSmall(segment);
  const candidates = await ledger.find(
    (segment) => isOld(segment) && (mayHoldErased(segment) || mayMerge(segment) || isStale(segment, rejectsExpiredMs)),
  );

  const peers = groupBy(
    candidates.filter(mayMerge),
    (segment) => `${segment.kind} ${segment.parserVersion} ${tierOf(segment)}`,
  );
  const merges = [...peers.values()]
    .flatMap((segments) => fillGroups(segments, MERGED_AT_ONCE))
    .filter(({ length }) => length === MERGED_AT_ONCE);
  const merged = new Set(merges.flat());
  const compactions: Compaction[] = merges.map((segments) => ({ segments, isOnlyForErasure: false }));
  for (const segment of candidates) {
    const needsClearing = isStale(segment, rejectsExpiredMs);
    if (merged.has(segment) || !(needsClearing || mayHoldErased(segment))) continue;
    compactions.push({ segments: [segment], isOnlyForErasure: !needsClearing });
  }
  return compactions;
}

const isSmall = (segment: Segment): boolean =>
  !segment.piece && storedBytes(segment) < SMALL.bytes && segment.files.length < SMALL.files;

/** 0 for the largest of the small segments, and one more for each step down in size. */
const tierOf = (segment: Segment): number =>
  Math.floor(Math.log(SMALL.bytes / (storedBytes(segment) + 1)) / Math.log(MERGED_AT_ONCE));

/** Whether it is at least half void, or still has the rejects of a file that went long ago. */
function isStale({ files }: Segment, expiredMs: number): boolean {
  const voided = files.filter(({ state }) => state === 'void');
  if (voided.length > 0 && countIn(voided, 'rows') * 2 >= countIn(files, 'rows')) return true;
  return files.some((file) => storesRejects(file) && file.goneAtMs !== undefined && file.goneAtMs < expiredMs);
}
