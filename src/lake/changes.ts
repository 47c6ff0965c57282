// Works out what a commit changes, from the counts and checksums that it and the commit before it hold.

import type { Counts } from '../collections/counts.js';
import { type Commit, droppedTables, type Part, schemaOfCommit } from '../commits/commit.js';
import { filesInFormat, type PartitionValues } from '../formats/format.js';
import { formatsOf } from '../formats/formats.js';
import { folderName } from '../tables/folders.js';
import { growsWithEvents, type Table } from '../tables/table.js';
import type { DayChange } from '../telemetry/changes.js';

/** Past this many changed folders, a table that is not by month is named whole. */
const MOST_FOLDERS = 100;

/** By `YYYY-MM-DD`. */
export function playsByDay(parts: readonly Part[]): Counts {
  const plays: Counts = {};
  for (const { days = {} } of parts)
    for (const [day, counts] of Object.entries(days)) plays[day] = (plays[day] ?? 0) + counts.plays;
  return plays;
}

export function changedDays(before: Counts, after: Counts): DayChange[] {
  const days = [...new Set([...Object.keys(before), ...Object.keys(after)])].sort();
  return days
    .map((day) => ({ day, before: before[day] ?? 0, after: after[day] ?? 0 }))
    .filter((change) => change.before !== change.after);
}

/** The partitions whose files have other bytes. A file that is written again as it was is no change. */
export function changedPartitions(last: Commit | undefined, next: Commit): string[] {
  const format = formatsOf(next).find((candidate) => formatsOf(last).includes(candidate));
  const partsOnlyIn = (one?: Commit, other?: Commit): Part[] => {
    const reused = new Set(other?.parts);
    return (one?.parts ?? []).filter((part) => !reused.has(part));
  };
  const sides = [
    { format: format ?? formatsOf(last)[0]!, parts: partsOnlyIn(last, next), sign: -1 },
    { format: format ?? formatsOf(next)[0]!, parts: partsOnlyIn(next, last), sign: 1 },
  ];
  const schema = schemaOfCommit(next);
  return [...schema.tables, ...droppedTables(last, schema)].flatMap((table) => {
    const balance = new Map<string, number>();
    for (const { format, parts, sign } of sides) {
      for (const file of filesInFormat(format, parts, table.name).filter(({ rows }) => rows > 0)) {
        const key = `${file.checksum} ${partitionName(table, format.partitionOf(file))}`;
        balance.set(key, (balance.get(key) ?? 0) + sign);
      }
    }
    const changed = [...balance].filter(([, count]) => count !== 0).map(([key]) => key.slice(key.indexOf(' ') + 1));
    const names = [...new Set(changed)].sort(new Intl.Collator('en', { numeric: true }).compare);
    const isWhole = names.includes(table.name) || (!growsWithEvents(table) && names.length > MOST_FOLDERS);
    return isWhole ? [table.name] : names;
  });
}

function partitionName({ name }: Table, values: PartitionValues): string {
  return [name, ...Object.entries(values).map(([column, value]) => folderName(column, value))].join('/');
}
