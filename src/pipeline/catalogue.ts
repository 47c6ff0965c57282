import { type Batch, rowRange } from '../columns/batch.js';
import { Winners } from '../columns/winners.js';
import type { Store } from '../store/store.js';
import { songs } from '../tables/songs.js';
import { readSections } from './spill-reader.js';
import type { SectionRef } from './work.js';

export type SongFilter = (batch: Batch) => (row: number) => boolean;

/**
 * The songs whose winning record passes a filter, in the order of their ids. A record can lose to one that does not
 * pass, so the catalogue streams past a second time; memory follows the songs wanted and not its size.
 *
 * @param likely The sections that can hold a record that passes.
 * @param rivals The sections that can hold a record of such a song that does not pass.
 */
export async function winningSongs(
  lake: Store,
  likely: readonly SectionRef[],
  rivals: readonly SectionRef[],
  filter: SongFilter,
): Promise<{ winners: Batch; recordsPassed: number }> {
  const contest = new Winners(songs);
  let recordsPassed = 0;
  for await (const batch of readSections(lake, likely)) recordsPassed += contest.offer(batch, filter(batch));
  for await (const batch of readSections(lake, recordsPassed === 0 ? [] : rivals)) {
    const [ids, passes] = [batch.text('song_id'), filter(batch)];
    contest.offer(batch, (row) => contest.has(ids.get(row)) && !passes(row));
  }
  const winners = contest.result();
  const passing = rowRange(0, winners.length).filter(filter(winners));
  return { winners: passing.length === winners.length ? winners : winners.take(passing), recordsPassed };
}
