import pMap from 'p-map';
import { sumOf } from '../../collections/counts.js';
import { groupBy } from '../../collections/groups.js';
import { digestOf } from '../../identity/digests.js';
import { tryReadOwn } from '../../commits/own-files.js';
import { areaFolder, SPILLS } from '../../stored-rows/files/extents.js';
import { countIn, type Segment } from '../../stored-rows/segment.js';
import type { Mapped, TaskOutcome, Slice } from '../../tasks/tasks.js';
import { DAY_MS } from '../../tables/calendar.js';
import type { Run } from '../context.js';
import { type Assigned, dispatch } from '../dispatch.js';
import { type Inventory, UNCOMMITTED_DAYS } from '../../stored-rows/inventory.js';
import { describeSlice, weightOfSlice } from './plan-slices.js';

/** A day less than a sweep leaves them, so that none is swept from under the run that takes it up. */
const REUSED_WITHIN_MS = (UNCOMMITTED_DAYS - 1) * DAY_MS;

/** Gets a segment for each slice: from a run that failed on the way to the same commit, or else from a mapper. */
export async function mapSlices(run: Run, slices: readonly Slice[], inventory: Inventory): Promise<Segment[]> {
  const { lake, report, settings, staging, erased } = run;
  const onlyForRun = settings.full ? staging.runId : false; // --full takes up no other run's work.
  const setting = digestOf([erased.marks, onlyForRun]);
  const earlier = groupBy(inventory.manifests, ({ key }) => key.replace(/-\d+\.json$/, ''));
  const assign = async (unit: Slice): Promise<Assigned<'map'>> => {
    const stem = `${areaFolder(SPILLS, staging.number)}/map-${digestOf([setting, unit])}`;
    const generationOf = ({ key }: { key: string }): number => parseInt(key.slice(stem.length + 1), 10);
    const newest = earlier.get(stem)?.reduce((a, b) => (generationOf(a) > generationOf(b) ? a : b));
    const isRecent = newest !== undefined && Date.now() - newest.modifiedMs < REUSED_WITHIN_MS;
    const found = isRecent ? (await tryReadOwn<TaskOutcome<'map'>>(lake, newest.key))?.result : undefined;
    if (found && !inventory.lacks(found.segment)) return { unit, resultKey: newest!.key, isDone: true };
    return { unit, resultKey: `${stem}-${newest ? generationOf(newest) + 1 : 1}.json`, isDone: false };
  };
  const assigned = await pMap(slices, assign, { concurrency: lake.concurrency });
  const mapped = await dispatch(run, 'map', assigned, { weightOf: weightOfSlice, describe: describeSlice });
  const own = mapped.filter(({ runId }) => runId === staging.runId);
  report.files.read = sumOf(own, ({ segment }) => countIn(segment.files, 'files'));
  report.tasks.slices = own.length;
  return withLineNumbers(mapped);
}

/** A mapper counts lines from the start of its own piece of a file. */
function withLineNumbers(mapped: readonly Mapped[]): Segment[] {
  let linesBefore = 0;
  return mapped.map(({ segment, lines }) => {
    if (!segment.piece) return segment;
    if (segment.piece.start === 0) linesBefore = 0;
    const piece = { ...segment.piece, linesBefore };
    linesBefore += lines;
    return { ...segment, piece };
  });
}
