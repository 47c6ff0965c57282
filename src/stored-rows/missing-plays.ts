// Finds the plays that an old version of a log had and its new version lacks, going by their time and user.

import { type KeyRange, overlaps } from '../collections/ranges.js';
import type { Batch } from '../columns/batch.js';
import type { Extent } from '../commits/commit.js';
import type { UserId } from '../lake/erased.js';
import { TIME_COLUMN, USER_ID_COLUMN } from '../tables/table.js';
import { readSections } from './files/section-reader.js';
import { FILE_COLUMN } from './files/streams.js';
import { erasedUsersOf, type RowContext } from './row-context.js';

/** Plays of some files. `files` gives the place in the unit's `names` for each value of the column `file` that counts. */
export interface PlaysOfFiles extends Extent {
  times: KeyRange;
  files: Record<number, number>;
}

export interface Comparison {
  names: string[];
  before: PlaysOfFiles[];
  after: PlaysOfFiles[];
}

/** Resolves to the number of missing plays for each name. One section of the old versions is in memory at a time. */
export async function countMissingPlays(context: RowContext, unit: Comparison): Promise<{ missing: number[] }> {
  const { lake, settings } = context;
  const erased = erasedUsersOf(context);
  const missing = unit.names.map(() => 0);
  for await (const { section, batch } of readSections(lake, unit.before)) {
    const unseen = new Map<string, number>();
    for (const { key, file, time, user } of playsIn(section, batch))
      if (time >= settings.keepsFromMs && !erased.has(user)) unseen.set(key, file);
    const near = unit.after.filter(({ times }) => overlaps(times, section.times));
    for await (const later of readSections(lake, near))
      for (const { key } of playsIn(later.section, later.batch)) unseen.delete(key);
    for (const file of unseen.values()) missing[file]!++;
  }
  return { missing };
}

function* playsIn(
  { files }: PlaysOfFiles,
  batch: Batch,
): Iterable<{ key: string; file: number; time: number; user: UserId | null }> {
  const times = batch.numbers(TIME_COLUMN);
  const users = batch.vector(USER_ID_COLUMN);
  for (const [row, stored] of batch.numbers(FILE_COLUMN.name).entries()) {
    const file = files[stored];
    const [time, user] = [times[row]!, users.get(row) as UserId | null];
    if (file !== undefined) yield { key: `${file} ${time} ${user}`, file, time, user };
  }
}
