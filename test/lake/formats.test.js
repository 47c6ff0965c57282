import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { assertExactlyOnce, messages } from '../support/drained.js';
import { readLake } from '../support/duckdb.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { naiveLake } from '../support/naive.js';
import { exec, ROOT, sparkifyJson, sparkifyOk } from '../support/process.js';
import { plays, song } from '../support/records.js';

// Each archive was written by the release that brought in its format, and is never made again. It holds `lake`, whose
// second commit (three plays and a song) is not yet moved in, and `raw` and `clean`, with two listen_events.
const FORMATS = join(ROOT, 'test/lake/formats');

for (const archive of readdirSync(FORMATS)) {
  describe(`what was stored in ${archive}`, () => {
    let lake, raw, clean;
    beforeEach(async () => {
      const folder = tempFolder();
      await exec('tar', ['--extract', '--no-same-owner', '--file', join(FORMATS, archive), '--directory', folder]);
      [lake, raw, clean] = ['lake', 'raw', 'clean'].map((name) => join(folder, name));
    });

    it('can be queried, and shows in status', async () => {
      assert.equal(
        await sparkifyOk(['query', '--lake', lake, '--format', 'csv', 'SELECT count(song_id) AS n FROM songplays']),
        'n\n3\n',
      );
      const { commit, runs } = await sparkifyJson(['status', '--lake', lake]);
      assert.deepEqual([commit.number, commit.isPublished, runs.length], [2, false, 1]);
    });

    it('is carried on by a run', async () => {
      const input = writeFiles({ 'song_data/s.json': [song()], 'log_data/e.json': plays(4) });
      assert.equal((await sparkifyJson(['run', '--input', input, '--output', lake])).commit, 3);
      assert.deepEqual(await readLake(lake), naiveLake([song()], plays(4)));
    });

    it('is carried on by a drain, and rebuilt', async () => {
      const from = writeFiles({ auth_events: messages(1)[0] });
      for (const source of [['--from', from], ['--rebuild']])
        await sparkifyJson(['drain', ...source, '--raw', raw, '--clean', clean]);
      await assertExactlyOnce(raw, clean, 'listen_events', messages(2));
      await assertExactlyOnce(raw, clean, 'auth_events', messages(1));
    });
  });
}
