import assert from 'node:assert/strict';
import { withLake } from '#src/analytics/answer.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { plainSuite } from '../support/plain-suite.js';
import { plays, song } from '../support/records.js';

describe('plain Parquet tables', () => {
  plainSuite(() => ON_DISK);

  it('give a query the commit that it began with, though a run replaces their files under it', async () => {
    const nights = await startNights(ON_DISK, { 'song_data/s.json': [song()], 'log_data/a.json': plays(2) });
    await nights.run();
    const query = { sql: 'FROM songplays' };
    const options = { signal: new AbortController().signal };
    const seen = await withLake(await nights.lake(), () => [query], options, async (database, commit) => {
      await nights.write({ 'log_data/b.json': plays(3) });
      await nights.run();
      return [commit.number, (await database.sample(query.sql, 1)).count];
    });
    assert.deepEqual([seen, (await nights.tables()).songplays.length], [[1, 2], 3]);
  });
});
