// Lakes in which older releases published wrong values, from logs that have expired since.
import assert from 'node:assert/strict';
import { readLake } from '../support/duckdb.js';
import { unpackedHistory } from '../support/formats.js';
import { runJob } from '../support/pipeline.js';

function summarize({ songplays, users }) {
  const ofQuinn = songplays.filter(({ user_id }) => user_id === 39);
  return {
    alike: ofQuinn.filter(({ item_in_session }) => item_in_session === null).length,
    inBatch: songplays.filter(({ session_id }) => session_id === 2).length,
    artists: [...new Set(ofQuinn.map(({ artist_name, song_id }) => `${artist_name} ${song_id}`))],
    level: users.find(({ user_id }) => user_id === 39).level,
  };
}

const RIGHT = { alike: 3, inBatch: 1, artists: ['Zoë & the Tides SO1'], level: 'free' };

for (const [name, fromStoredRows] of Object.entries({
  'whole-records': RIGHT,
  'only-plays': { ...RIGHT, alike: 1, level: 'paid' },
})) {
  describe(`the older lake ${name}`, () => {
    it('gets the values that its stored rows allow, and all of them when the logs are read again', async () => {
      const { lake, later, again, tables } = await unpackedHistory(name, 'wrong-values');
      const wrong = { alike: 1, inBatch: 1, artists: ['Zoë & the Tides SO1', 'ZoÃ« & the Tides null'], level: 'paid' };
      assert.deepEqual(summarize(tables.frozen.parquet), wrong);
      await runJob({ output: lake, input: later });
      assert.deepEqual(summarize(await readLake(lake)), fromStoredRows);
      await runJob({ output: lake, input: again });
      assert.deepEqual(summarize(await readLake(lake)), RIGHT);
    });
  });
}
