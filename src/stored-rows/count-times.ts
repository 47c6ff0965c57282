import type { Batch } from '../columns/batch.js';
import { DAY_MS, isoDateOf } from '../tables/calendar.js';
import { TIME_COLUMN } from '../tables/table.js';
import { FILE_COLUMN } from './files/streams.js';
import type { FileEntry } from './segment.js';

/** Adds the days and the months of some stored plays or events to the entries that their column `file` names. */
export function countTimes(entries: readonly FileEntry[], batch: Batch, count: 'rows' | 'events'): void {
  for (const [file, byDay] of countByFileAndDay(batch)) {
    const entry = entries[file]!;
    entry.days = [...new Set([...(entry.days ?? []), ...byDay.keys()])];
    const byMonth = (entry.byMonth ??= {});
    for (const [day, rows] of byDay) {
      const inMonth = (byMonth[isoDateOf(day * DAY_MS).slice(0, 'YYYY-MM'.length)] ??= {});
      inMonth[count] = (inMonth[count] ?? 0) + rows;
    }
  }
}

function countByFileAndDay(batch: Batch): Map<number, Map<number, number>> {
  const files = batch.numbers(FILE_COLUMN.name);
  const times = batch.numbers(TIME_COLUMN);
  const byFile = new Map<number, Map<number, number>>();
  // Neighbours are mostly of one file and day, so they are counted together.
  for (let start = 0, end = 1; start < batch.length; start = end++) {
    const file = files[start]!;
    const day = Math.floor(times[start]! / DAY_MS);
    while (end < batch.length && files[end] === file && Math.floor(times[end]! / DAY_MS) === day) end++;
    const byDay = byFile.get(file) ?? new Map<number, number>();
    byFile.set(file, byDay.set(day, (byDay.get(day) ?? 0) + end - start));
  }
  return byFile;
}
