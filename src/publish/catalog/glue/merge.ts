// A three-way merge, as `kubectl apply` does it. A table in Glue records what the job last gave it. So the job can
// take back what it no longer wants there, and leave what others have added.
import type { Table as StoredTable, TableInput } from '@aws-sdk/client-glue';

const LAST_APPLIED = 'sparkify.last-applied';

/** The parts of a table that `UpdateTable` takes. It drops those that it is not given. */
const INPUT_KEYS = [
  'Name',
  'Description',
  'Owner',
  'LastAccessTime',
  'LastAnalyzedTime',
  'Retention',
  'StorageDescriptor',
  'PartitionKeys',
  'TableType',
  'ViewOriginalText',
  'ViewExpandedText',
  'Parameters',
] as const;

/** Words for people. Where somebody has rewritten them, theirs stay. */
const WORDING_KEYS = ['Description', 'Comment'];

type Tree = Record<string, unknown>;

export function inputOfStored(stored: StoredTable): TableInput {
  const present = INPUT_KEYS.filter((key) => stored[key] !== undefined);
  return { Name: stored.Name, PartitionKeys: [], ...Object.fromEntries(present.map((key) => [key, stored[key]])) };
}

/** @param present Undefined for a table that Glue does not have yet. */
export function mergeTable(present: TableInput | undefined, wanted: TableInput): TableInput {
  const merged = mergeValue(present, lastAppliedTo(present), wanted) as TableInput;
  return { ...merged, Parameters: { ...merged.Parameters, [LAST_APPLIED]: JSON.stringify(wanted) } };
}

function lastAppliedTo(present: TableInput | undefined): unknown {
  try {
    return JSON.parse(present!.Parameters![LAST_APPLIED]!);
  } catch {
    // Without the record, nothing is known to be the job's, and so nothing is taken back.
    return undefined;
  }
}

function mergeValue(present: unknown, applied: unknown, wanted: unknown): unknown {
  // The job's only lists are those of columns, which are merged by name.
  if (Array.isArray(wanted)) return Object.values(mergeTrees(byName(present), byName(applied), byName(wanted)));
  if (typeof wanted === 'object') return mergeTrees((present ?? {}) as Tree, (applied ?? {}) as Tree, wanted as Tree);
  return wanted;
}

const byName = (columns: unknown): Tree =>
  Object.fromEntries(((columns ?? []) as { Name: string }[]).map((column) => [`column ${column.Name}`, column]));

function mergeTrees(present: Tree, applied: Tree, wanted: Tree): Tree {
  const merged: Tree = {};
  for (const [key, value] of Object.entries(wanted)) {
    const isReworded = WORDING_KEYS.includes(key) && present[key] && present[key] !== applied[key];
    merged[key] = isReworded ? present[key] : mergeValue(present[key], applied[key], value);
  }
  const ofOthers = Object.entries(present).filter(
    ([key]) => !Object.hasOwn(wanted, key) && !Object.hasOwn(applied, key),
  );
  return { ...merged, ...Object.fromEntries(ofOthers) };
}
