import { type Batch, rowRange } from '../columns/batch.js';
import { Winners } from '../columns/winners.js';
import type { Store } from '../store/store.js';
import { songs } from '../tables/songs.js';
import { readSections } from './spill-reader.js';
import type { SectionRef } from './work.js';

export type SongFilter = (batch: Batch) => (row: number) => boolean;

/**
 * The songs whose winning record passes a filter, in the order of their ids. A record can lose to one that does not
 * pass, so the catalogue streams past twice; memory follows the songs wanted and not its size.
 *
 * @param likely The sections that can hold a record that passes.
 */
export async function winningSongs(
  lake: Store,
  likely: readonly SectionRef[],
  catalogue: readonly SectionRef[],
  filter: SongFilter,
): Promise<{ winners: Batch; recordsPassed: number }> {
  const candidates = new Set<string | null>();
  let recordsPassed = 0;
  for await (const batch of readSections(lake, likely)) {
    const [ids, passing] = [batch.text('song_id'), passingRows(batch, filter)];
    for (const row of passing) candidates.add(ids.get(row));
    recordsPassed += passing.length;
  }
  const contest = new Winners(songs);
  for await (const batch of readSections(lake, candidates.size === 0 ? [] : catalogue)) {
    const ids = batch.text('song_id');
    contest.offer(batch, (row) => candidates.has(ids.get(row)));
  }
  const winners = contest.result();
  return { winners: winners.take(passingRows(winners, filter)), recordsPassed };
}

const passingRows = (batch: Batch, filter: SongFilter): Uint32Array => rowRange(0, batch.length).filter(filter(batch));
