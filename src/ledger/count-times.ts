import { addCounts } from '../collections.js';
import type { Batch } from '../columns/batch.js';
import { DAY_MS, isoDateOf } from '../tables/calendar.js';
import { TIME_COLUMN } from '../tables/table.js';
import { FILE_COLUMN } from './row-files/streams.js';
import type { FileEntry } from './segment.js';
import { runsOfFiles } from './stream-rows.js';

/** Adds the times of some stored plays or other events to the entries that their column `file` names. */
export function countTimes(entries: readonly FileEntry[], batch: Batch, arePlays: boolean): void {
  const times = batch.numbers(TIME_COLUMN);
  for (const { file, start, end } of runsOfFiles(batch)) {
    const range = (entries[file]!.times ??= { start: Infinity, end: -Infinity });
    for (let row = start; row < end; row++) {
      if (times[row]! < range.start) range.start = times[row]!;
      if (times[row]! >= range.end) range.end = times[row]! + 1;
    }
  }
  for (const [file, byDay] of countByFileAndDay(batch)) {
    const entry = entries[file]!;
    entry.days = [...new Set([...(entry.days ?? []), ...byDay.keys()])];
    const byMonth = (entry.byMonth ??= {});
    for (const [day, events] of byDay) {
      const inMonth = (byMonth[isoDateOf(day * DAY_MS).slice(0, 'YYYY-MM'.length)] ??= {});
      addCounts(inMonth, arePlays ? { events, rows: events } : { events });
    }
  }
}

export function noteRejectTimes(entries: readonly FileEntry[], rejects: Batch): void {
  const files = rejects.numbers(FILE_COLUMN.name);
  for (const [row, time] of rejects.numbers(TIME_COLUMN).entries()) {
    const entry = entries[files[row]!]!;
    if (time < (entry.oldestRejectMs ?? Infinity)) entry.oldestRejectMs = time;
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
