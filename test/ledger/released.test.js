import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { assertExactlyOnce, messages } from '../support/drained.js';
import { readDelta } from '../support/delta/replay.js';
import { readLake } from '../support/duckdb.js';
import { writeFiles } from '../support/files.js';
import { FORMATS, unpacked } from '../support/formats.js';
import { filesThatMention } from '../support/history.js';
import { naiveLake } from '../support/naive.js';
import { eraseUsers, rollBackTo, runJob } from '../support/pipeline.js';
import { sparkifyJson, sparkifyOk } from '../support/process.js';
import { play, plays, song } from '../support/records.js';

for (const archive of readdirSync(FORMATS).filter((name) => name.endsWith('.tar.gz'))) {
  describe(`what was stored in ${archive}`, () => {
    let lake, raw, clean;
    beforeEach(async () => ({ lake, raw, clean } = await unpacked(archive)));

    it('can be queried, and shows in status', async () => {
      assert.equal(
        await sparkifyOk(['query', '--lake', lake, '--format', 'csv', 'SELECT count(song_id) AS n FROM songplays']),
        'n\n3\n',
      );
      const { commit, runs } = await sparkifyJson(['status', '--lake', lake]);
      assert.deepEqual([commit.number, commit.isPublished, runs.length], [2, false, 1]);
    });

    it('is carried on by a run, which says what it changed', async () => {
      assert.deepEqual((await sparkifyJson(['verify', '--lake', lake])).damage, []);
      const input = writeFiles({ 'song_data/s.json': [song()], 'log_data/e.json': plays(4) });
      const { commit, changes } = await sparkifyJson(['run', '--input', input, '--output', lake]);
      assert.deepEqual([commit, changes.days], [3, [{ day: '2018-11-15', before: 3, after: 4 }]]);
      assert.deepEqual(
        (await sparkifyJson(['log', '--lake', lake])).map(({ commit }) => commit),
        [3, 2, 1],
      );
      assert.deepEqual((await sparkifyJson(['verify', '--lake', lake])).damage, []);
      assert.deepEqual(await readLake(lake), naiveLake([song()], plays(4)));
    });

    it("loses no play to a guest's in the same millisecond", async () => {
      const guest = play({ userId: '' });
      await runJob({ input: writeFiles({ 'log_data/guest.json': [guest] }), output: lake, missingInput: 'keep' });
      assert.deepEqual(await readLake(lake), naiveLake([song()], [...plays(3), guest]));
    });

    for (const missingInput of ['keep', 'drop']) {
      it(`loses no row in silence to a first run under ${missingInput} that lacks its input`, async () => {
        const later = plays(5, 1.6e12);
        const job = { input: writeFiles({ 'log_data/later.json': later }), output: lake, allowShrink: true };
        const { warnings } = await runJob({ ...job, missingInput });
        assert.equal(/the lake loses 5 rows/.test(warnings.join()), missingInput === 'drop');
        await runJob({ ...job, missingInput: 'keep', full: true });
        assert.deepEqual(await readLake(lake), naiveLake([song()], [...plays(3), ...later]));
      });
    }

    it('can be erased without input', async () => {
      await eraseUsers({ output: lake }, [1], { isDeferred: true });
      await eraseUsers({ output: lake }, [1]);
      assert.deepEqual(await readLake(lake), naiveLake([song()], plays(3)));
      await eraseUsers({ output: lake }, [39]);
      assert.deepEqual(await filesThatMention(lake, /Quinn/), []);
      const events = [...plays(3), play({ userId: 5 })];
      await runJob({ input: writeFiles({ 'song_data/s.json': [song()], 'log_data/e.json': events }), output: lake });
      assert.deepEqual(await readLake(lake), naiveLake([song()], events.slice(3)));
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

describe('what format 2 remembers', () => {
  it('still holds: keep, a kept file, the Delta tables and the erased user 7', async () => {
    const { lake } = await unpacked('format-2.tar.gz');
    const later = play({ ts: 1.6e12 });
    const input = writeFiles({ 'log_data/later.json': [later, play({ userId: 7 })] });
    const { records } = await runJob({ input, output: lake });
    const expected = naiveLake([song()], [...plays(3), later]);
    assert.deepEqual([await readLake(lake), await readDelta(lake), records.erased], [expected, expected, 2]);
  });

  it('can be rolled back to, from the first run of this release', async () => {
    const { lake } = await unpacked('format-2.tar.gz');
    await runJob({ input: writeFiles({ 'log_data/later.json': plays(9, 1.6e12) }), output: lake });
    // The archive's commit was the newest until just now, however long ago it was made.
    await rollBackTo({ output: lake }, 2);
    assert.deepEqual(await readLake(lake), naiveLake([song()], plays(3)));
  });
});
