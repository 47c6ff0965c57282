import { sumOf } from '../../collections/counts.js';
import { fillGroups, groupBy } from '../../collections/groups.js';
import { commitOfKey } from '../../stored-rows/files/extents.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import type { Changes } from '../../stored-rows/reconcile.js';
import { countIn, type Segment, storedBytes, storesRejects } from '../../stored-rows/segment.js';
import type { Rewrite } from '../../tasks/tasks.js';
import { DAY_MS } from '../../tables/calendar.js';
import type { Run } from '../context.js';
import { runStage } from '../dispatch.js';

type Job = Rewrite['jobs'][number];

/** Small segments are merged this many at a time with others of their size, so a row is copied only a few times. */
const MERGED_AT_ONCE = 8;
const SMALL = { bytes: 2 ** 20, files: 600 };
const UNIT = { bytes: 64 * 2 ** 20, segments: 64 };

/** Has workers merge small segments, and clear the others of what is void, expired or erased. */
export async function rewriteSegments(run: Run, ledger: Ledger, changes: Changes): Promise<Ledger> {
  const weightOf = ({ segments }: Job): number => Math.max(sumOf(segments, storedBytes), UNIT.bytes / UNIT.segments);
  const units = fillGroups(await planJobs(run, ledger), UNIT.bytes, weightOf).map((jobs) => ({ jobs }));
  if (units.length === 0) return ledger;
  const results = await runStage(run, 'rewrite', units, {
    weightOf: ({ jobs }) => sumOf(jobs, weightOf),
    describe: ({ jobs }) => `the rows of ${jobs[0]!.segments[0]!.files[0]!.name}`,
  });
  const replaced = new Set<string>();
  const added: Segment[] = [];
  for (const [unit, { segments, erasedDays }] of results.entries()) {
    for (const day of erasedDays) changes.days.add(day);
    if (erasedDays.length > 0) changes.shrunk.add('logs');
    for (const [job, segment] of segments.entries()) {
      if (!segment) continue;
      for (const { id } of units[unit]!.jobs[job]!.segments) replaced.add(id);
      added.push(segment);
    }
  }
  return (await ledger.revised((segment) => (replaced.has(segment.id) ? undefined : segment))).with(added);
}

async function planJobs(run: Run, ledger: Ledger): Promise<Job[]> {
  const isOld = ({ spills, files }: Segment): boolean =>
    spills.length > 0
      ? commitOfKey(spills[0]!.key) < run.staging.number
      : files.every(({ changedIn }) => changedIn < run.staging.number);
  const expiredMs = Date.now() - run.settings.rejects.days * DAY_MS;
  const mayHoldErased = ({ kind, files }: Segment): boolean =>
    run.isErasing && (kind === 'logs' || files.some(storesRejects));
  // A night with nothing new makes no commit, and merging would be the only reason for one.
  const mayMerge = (segment: Segment): boolean => ledger.unsaved.length > 0 && isSmall(segment);
  const candidates = await ledger.find(
    (segment) => isOld(segment) && (mayHoldErased(segment) || mayMerge(segment) || isStale(segment, expiredMs)),
  );

  const peers = groupBy(
    candidates.filter(mayMerge),
    (segment) => `${segment.kind} ${segment.recipe} ${tierOf(segment)}`,
  );
  const merges = [...peers.values()]
    .flatMap((segments) => fillGroups(segments, MERGED_AT_ONCE))
    .filter(({ length }) => length === MERGED_AT_ONCE);
  const merged = new Set(merges.flat());
  const jobs: Job[] = merges.map((segments) => ({ segments, isOnlyForErasure: false }));
  for (const segment of candidates) {
    const needsClearing = isStale(segment, expiredMs);
    if (merged.has(segment) || !(needsClearing || mayHoldErased(segment))) continue;
    jobs.push({ segments: [segment], isOnlyForErasure: !needsClearing });
  }
  return jobs;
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
