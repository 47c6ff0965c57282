import { ALL_KEYS, type KeyRange } from '../../collections/ranges.js';
import type { ManifestRef } from '../../commits/commit.js';
import { streamOf } from '../../stored-rows/files/streams.js';
import { type Located, refOf, sectionsIn } from '../../stored-rows/section-finder.js';
import type { FileEntry, Segment } from '../../stored-rows/segment.js';
import type { KeyBuilder } from '../../tables/builders.js';
import type { InputKind } from '../../tables/table.js';
import type { Partition } from '../../tasks/tasks.js';
import { cutEvenly, type Limit } from './cut-ranges.js';
import type { Plan, Planner } from './planner.js';

/** Whether the last commit's latest records can replace all older ones. They cannot once some have been removed. */
export const isPreviousValid = ({ isIncremental, rows }: Planner, input: InputKind): boolean =>
  isIncremental && !rows.changes.shrunk.has(input);

/** Plans to merge a table's current rows with the new records, or else to deduplicate all records. */
export async function planLatestByKey(planner: Planner, builder: KeyBuilder): Promise<Plan> {
  const { finder, isIncremental } = planner;
  const { input, partKind } = builder;
  const stream = streamOf(builder);
  const isValid = isPreviousValid(planner, input);
  const mostRows = planner.partitionRows.latestByKey;
  const limit: Limit = { weight: mostRows, freeWidth: hasWholeKeys(builder) ? mostRows : 0 };
  const replacedIn = planner.replacedIn(partKind);
  const arriving = isIncremental
    ? await finder.arriving(await segmentsWith(planner, input, finder.isArriving), stream)
    : [];
  const records = isValid ? arriving : await finder.live(await segmentsWith(planner, input, finder.matters), stream);

  const partitionsOf = (whole: KeyRange, weighed: Located[], previous?: Located[]): Partition[] =>
    cutEvenly(weighed, whole, limit).map(({ range, weight }) => ({
      kind: partKind,
      range,
      weight,
      sections: sectionsIn(records, range).map(refOf),
      previous: previous && { sections: sectionsIn(previous, range).map(refOf), isValid },
      replaces: replacedIn(range),
    }));
  if (!isIncremental) return { reused: [], partitions: partitionsOf(ALL_KEYS, records) };

  const plan: Plan = { reused: [], partitions: [] };
  for (const part of planner.lastParts(partKind)) {
    const added = sectionsIn(arriving, part.range);
    if (isValid && added.length === 0 && planner.isIntact(part)) {
      plan.reused.push(part);
      continue;
    }
    const previous = await finder.inSpills(part.spills, stream);
    plan.partitions.push(...partitionsOf(part.range, [...previous, ...added], previous));
  }
  return plan;
}

export function segmentsWith(
  { rows }: Planner,
  input: InputKind,
  isWanted: (file: FileEntry) => boolean,
): Promise<Segment[]> {
  const mayHold = ({ hasSongs }: ManifestRef): boolean => input === 'logs' || hasSongs;
  return rows.ledger.find(({ kind, files }) => kind === input && files.some(isWanted), mayHold);
}

const hasWholeKeys = ({ tables: [{ key, columns }] }: KeyBuilder): boolean =>
  columns.some(({ name, type }) => name === key && type !== 'string' && type !== 'double');
