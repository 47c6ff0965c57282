import type { Counts } from '../../collections.js';
import type { TableFile } from '../../ledger/commits/commit.js';
import { checksumOf } from '../../identity.js';
import { readTableRows } from '../../publish/parquet/read.js';
import { isoDateOf } from '../../tables/calendar.js';
import { songplays } from '../../tables/songplays.js';
import { TIME_COLUMN } from '../../tables/table.js';
import type { TaskContext } from '../../runner/tasks/tasks.js';

/** Counts the plays of each day in files of songplays, for a commit of a format that recorded no such counts. */
export async function countDaysInFiles({ lake }: TaskContext, files: readonly TableFile[]): Promise<{ plays: Counts }> {
  const plays: Counts = {};
  for (const { path, checksum } of files) {
    const body = await lake.get(path);
    // Readers do not get its plays either.
    if (!body || checksumOf(body) !== checksum) continue;
    for await (const rows of readTableRows(songplays, path, body, [TIME_COLUMN])) {
      for (const day of rows.map((row) => isoDateOf(row[TIME_COLUMN] as number))) plays[day] = (plays[day] ?? 0) + 1;
    }
  }
  return { plays };
}
