import assert from 'node:assert/strict';
import { join } from 'node:path';
import { queryFor } from '#src/analytics/questions.js';
import { rowsOf } from '../support/answers.js';
import { readJsonLines } from '../support/pipeline.js';
import { followPage } from '../support/tutorial.js';

/** Counts the plays of each title and artist name in the raw files, and reads "Title - Live" as "Title (Live)". */
function countTopTen(input) {
  const songs = new Map(readJsonLines(join(input, 'song_data')).map((song) => [song.song_id, song]));
  const counts = new Map();
  for (const { page, track, song, artist } of readJsonLines(join(input, 'log_data'))) {
    if (page !== 'NextSong') continue;
    const played = track ? songs.get(track.id) : { title: song.replace(/- (\w+)$/, '($1)'), artist_name: artist };
    if (!played) continue;
    const key = `${played.title}\n${played.artist_name}`;
    if (!counts.has(key)) counts.set(key, { song_title: played.title, artist_name: played.artist_name, plays: 0 });
    counts.get(key).plays++;
  }
  return [...counts.values()].sort((a, b) => b.plays - a.plays).slice(0, 10);
}

describe('docs/own-logs.md', () => {
  it('can be followed, and leads to the top ten that the raw logs have', async () => {
    const { folder } = await followPage('docs/own-logs.md');
    const topTen = await rowsOf(join(folder, 'lake'), queryFor('top-songs', { limit: 10 }));
    assert.deepEqual(topTen, countTopTen(join(folder, 'raw')));
  });
});
