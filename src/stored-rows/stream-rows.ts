// Picks the rows that each builder's stream takes of the plays or songs that a mapper holds.
import { type Batch, rowRange } from '../columns/batch.js';
import type { KeyBuilder } from '../tables/builders.js';
import { TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';
import { FILE_COLUMN, storedColumns, streamOf, withKeysOf } from './files/streams.js';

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
  const [first] = build.prefer;
  if (first?.column === TIME_COLUMN && first.descending) {
    // For each file, so that a key still has a record when the file of its latest one is withdrawn.
    return rows.take(Uint32Array.from(runsOfFiles(records).flatMap((run) => latestOfEachKey(records, key, run))));
  }
  const keys = records.vector(key);
  const withKey = rowRange(0, records.length).filter((row) => keys.get(row) !== null);
  return withKey.length === records.length ? rows : rows.take(withKey);
}

/** The rows at each key's last millisecond. A reducer breaks their ties, once it has repaired the text. */
function latestOfEachKey(records: Batch, key: string, { start, end }: FileRun): number[] {
  const keys = records.vector(key);
  const users = records.vector(USER_ID_COLUMN);
  // For each user too, so that a key still has a record when the user of its latest one is erased.
  const groupOf = (row: number): Value => (keys === users ? users.get(row) : `${users.get(row)} ${keys.get(row)}`);
  const times = records.numbers(TIME_COLUMN);
  const lastTimeOf = new Map<Value, number>();
  const candidates: number[] = [];
  // Later rows tend to be later plays, so few rows become candidates.
  for (let row = end - 1; row >= start; row--) {
    const group = groupOf(row);
    if (keys.get(row) === null || times[row]! < (lastTimeOf.get(group) ?? -Infinity)) continue;
    lastTimeOf.set(group, times[row]!);
    candidates.push(row);
  }
  return candidates.filter((row) => times[row] === lastTimeOf.get(groupOf(row)));
}
