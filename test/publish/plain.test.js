import assert from 'node:assert/strict';
import { withLake } from '#src/analytics/answer.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { plainSuite } from '../support/plain-suite.js';
import { plays, song } from '../support/records.js';

describe('plain Parquet tables', () => {
  plainSuite(() => ON_DISK);

  it('make a query start again when a run replaces their files under it', async () => {
    const nights = await startNights(ON_DISK, { 'song_data/s.json': [song()], 'log_data/a.json': plays(2) });
    await nights.run();
    await nights.write({ 'log_data/b.json': plays(3) });
    const sql = 'FROM songplays';
    const countPlays = async (database, commit) => {
      await nights.run();
      return { commit: commit.number, plays: (await database.answer(sql)).rowCount };
    };
    const options = { signal: new AbortController().signal };
    assert.deepEqual(await withLake(await nights.lake(), () => [sql], options, countPlays), { commit: 2, plays: 3 });
  });
});
