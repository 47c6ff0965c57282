// Works out what a commit changes, from the counts and checksums that it and the commit before it hold.

import { groupBy } from '../collections.js';
import {
  type Commit,
  type Days,
  droppedTables,
  type EarlierDays,
  type Part,
  type TableFile,
} from '../ledger/commits/commit.js';
import { folderName, growsWithEvents, type Table } from '../tables/table.js';
import type { DayChange } from '../telemetry/run-report.js';
import { filesInFormat, type PartitionValues, type TableFormat } from './format.js';
import { formatsOf } from './formats.js';

/** Past this many changed folders, a table that is not by month is named whole. */
const MOST_FOLDERS = 100;

export function changedDays(before: EarlierDays, after: Days): DayChange[] {
  const days = [...new Set([...before.keys(), ...after.keys()])].sort();
  return days.map((day) => dayChangeOf(day, before, after)).filter((change) => change.before !== change.after);
}

export function dayChangeOf(day: string, before: EarlierDays, after: Days): DayChange {
  return { day, before: before.get(day)?.plays ?? 0, after: after.get(day)?.plays ?? 0 };
}

/** The partitions whose files have other bytes. A file that is written again as it was is no change. */
export function changedPartitions(last: Commit | undefined, next: Commit): string[] {
  const format = formatsOf(next).find((candidate) => formatsOf(last).includes(candidate));
  const partsOnlyIn = (one?: Commit, other?: Commit): Part[] => {
    const reused = new Set(other?.parts);
    return (one?.parts ?? []).filter((part) => !reused.has(part));
  };
  const leaving = { format: format ?? formatsOf(last)[0]!, parts: partsOnlyIn(last, next) };
  const arriving = { format: format ?? formatsOf(next)[0]!, parts: partsOnlyIn(next, last) };
  const schema = next.schema;
  return [...schema.tables, ...droppedTables(last, schema)].flatMap((table) => {
    const before = filesByPartition(table, leaving.format, leaving.parts);
    const after = filesByPartition(table, arriving.format, arriving.parts);
    const hasChanged = (name: string): boolean => checksumsOf(before.get(name)) !== checksumsOf(after.get(name));
    const changed = [...new Set([...before.keys(), ...after.keys()])].filter(hasChanged);
    const names = changed.sort(new Intl.Collator('en', { numeric: true }).compare);
    const isWhole = names.includes(table.name) || (!growsWithEvents(table) && names.length > MOST_FOLDERS);
    return isWhole ? [table.name] : names;
  });
}

function filesByPartition(table: Table, format: TableFormat, parts: readonly Part[]): Map<string, TableFile[]> {
  const files = filesInFormat(format, parts, table.name).filter(({ rows }) => rows > 0);
  return groupBy(files, (file) => partitionName(table, format.partitionOf(file)));
}

const checksumsOf = (files: readonly TableFile[] = []): string =>
  files
    .map(({ checksum }) => checksum)
    .sort()
    .join();

function partitionName({ name }: Table, values: PartitionValues): string {
  return [name, ...Object.entries(values).map(([column, value]) => folderName(column, value))].join('/');
}
