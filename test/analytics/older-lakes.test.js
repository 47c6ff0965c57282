import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { queryFor } from '#src/analytics/questions.js';
import { rowsOf } from '../support/answers.js';
import { tempFolder } from '../support/files.js';
import { unpacked, unpackedHistory } from '../support/formats.js';
import { sparkifyOk } from '../support/process.js';

describe('a lake of an earlier release that no run has upgraded', () => {
  for (const format of [1, 2, 3]) {
    it(`has today's columns, questions and report in format ${format}`, async () => {
      const { lake } = await unpacked(`format-${format}.tar.gz`);
      const sql = 'SELECT DISTINCT matched_by, ms_played, week_year FROM songplays JOIN time USING (start_time)';
      for (const timeZone of [undefined, 'Asia/Tokyo'])
        assert.deepEqual(await rowsOf(lake, sql, { timeZone }), [
          { matched_by: 'title', ms_played: null, week_year: 2018 },
        ]);
      assert.deepEqual(await rowsOf(lake, 'SELECT matched_by FROM songplays WHERE year = 1999'), []);
      const [{ seconds }] = await rowsOf(
        lake,
        'SELECT round(sum(duration), 1) AS seconds FROM songplays WHERE user_id = 39',
      );
      assert.equal((await rowsOf(lake, queryFor('listening-time', { limit: 1, user: 39n })))[0].seconds, seconds);
      const out = join(tempFolder(), 'report.html');
      await sparkifyOk(['report', '--lake', lake, '--out', out]);
      assert.match(readFileSync(out, 'utf8'), /By title<\/td><td class="number">3</);
    });
  }

  it('has them in its events too, and no matched_by for a play without a song', async () => {
    const { lake } = await unpackedHistory('settings');
    assert.deepEqual(await rowsOf(lake, 'SELECT DISTINCT song_id, ms_played FROM events'), [
      { song_id: null, ms_played: null },
    ]);
    const kinds = await rowsOf(
      lake,
      'SELECT DISTINCT song_id IS NOT NULL AS has_song, matched_by FROM songplays ORDER BY 1',
    );
    assert.deepEqual(kinds.map(Object.values), [
      [false, null],
      [true, 'title'],
    ]);
  });
});
