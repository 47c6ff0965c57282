// Picks the rows that each builder's stream takes of the records that a mapper holds.
import { type Batch, rowRange } from '../columns/batch.js';
import type { KeyBuilder } from '../tables/builders.js';
import { TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';
import { FILE_COLUMN, storedColumns, streamOf, withKeysOf } from './row-files/streams.js';

/** Rows `start` up to `end`, which all come from one file. */
interface FileRun {
  file: number;
  start: number;
  end: number;
}

export function runsOfFiles(batch: Batch): FileRun[] {
  const files = batch.numbers(FILE_COLUMN.name);
  const runs: FileRun[] = [];
  for (let start = 0, end = 1; start < files.length; start = end++) {
    while (end < files.length && files[end] === files[start]) end++;
    runs.push({ file: files[start]!, start, end });
  }
  return runs;
}

export function rowsFor(builder: KeyBuilder, records: Batch): Batch {
  const stream = streamOf(builder);
  const rows = withKeysOf(stream, records).as(storedColumns(stream));
  const [{ key, build }] = builder.tables;
  const [first, second] = build.prefer;
  const byValue = first?.isPresent ? second : first;
  if (byValue?.column === TIME_COLUMN && byValue.descending) {
    // For each file, so that a key still has a record when the file of its latest one is withdrawn.
    const latest = runsOfFiles(records).flatMap((run) => {
      const all = rowRange(run.start, run.end);
      const wanted = first?.isPresent ? records.vector(first.column) : undefined;
      if (!wanted) return latestOfEachKey(records, key, all);
      // The latest without the wanted value counts once those with it have expired.
      const withValue = all.filter((row) => wanted.get(row) !== null);
      const without = all.filter((row) => wanted.get(row) === null);
      return [...latestOfEachKey(records, key, withValue), ...latestOfEachKey(records, key, without)];
    });
    return rows.take(Uint32Array.from(latest));
  }
  const keys = records.vector(key);
  const withKey = rowRange(0, records.length).filter((row) => keys.get(row) !== null);
  return withKey.length === records.length ? rows : rows.take(withKey);
}

/** The rows at each key's last millisecond. A reducer breaks their ties, once it has repaired the text. */
function latestOfEachKey(records: Batch, key: string, rows: Uint32Array): number[] {
  const keys = records.vector(key);
  const users = records.vector(USER_ID_COLUMN);
  // For each user too, so that a key still has a record when the user of its latest one is erased.
  const groupOf = (row: number): Value => (keys === users ? users.get(row) : `${users.get(row)} ${keys.get(row)}`);
  const times = records.numbers(TIME_COLUMN);
  const lastTimeOf = new Map<Value, number>();
  const candidates: number[] = [];
  // Later rows tend to be later events, so few rows become candidates.
  for (let index = rows.length - 1; index >= 0; index--) {
    const row = rows[index]!;
    const group = groupOf(row);
    if (keys.get(row) === null || times[row]! < (lastTimeOf.get(group) ?? -Infinity)) continue;
    lastTimeOf.set(group, times[row]!);
    candidates.push(row);
  }
  return candidates.filter((row) => times[row] === lastTimeOf.get(groupOf(row)));
}
