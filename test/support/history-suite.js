import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { readStatus } from '#src/history/status.js';
import { listAll } from '#src/store/store.js';
import { daysLater } from './clock.js';
import { jsonLines } from './files.js';
import { filesThatMention, startNights } from './history.js';
import { DAY_MS, NOON, play, plays, song } from './records.js';

const EVE = { userId: '7654321', firstName: 'Evelyn', lastName: 'Zyzzyva', location: 'Nowhere, ZZ', sessionId: 9 };
const OF_EVE = /7654321|Evelyn|Zyzzyva|Nowhere|eve@example/;
const OLD = [...plays(2), play({ ts: NOON + 5, userId: 5, song: 'Late Song' })];
const NEW = plays(4, NOON + 40 * DAY_MS);
const FILES = { 'song_data/s.json': [song()], 'log_data/2018/old.json': OLD, 'log_data/2019/new.json': NEW };

/** What becomes of missing files and erased users, with the input and the lake in `getPlace()`. */
export function historySuite(getPlace) {
  let nights;
  const assertWhole = () => nights.assertHolds([song()], [...OLD, ...NEW]);

  describe('by default', () => {
    beforeEach(async () => {
      nights = await startNights(getPlace(), FILES);
      await nights.run();
      await nights.remove('log_data/2018/old.json', 'song_data/s.json');
    });

    it('says what is kept', async () => {
      const { missingInput, findings, records, tables } = await nights.run();
      assert.deepEqual([missingInput.policy, missingInput.keptFiles, records.read], ['keep', 2, 8]);
      assert.deepEqual(findings.byKind, { empty_location: 1 });
      assert.equal(tables.songplays.filesWritten, 0);
      const { kept } = (await readStatus(await nights.lake())).missingInput;
      const folders = ['log_data/2018', 'song_data'].map((folder) => `${nights.job.input}/${folder}`);
      assert.deepEqual(kept, { files: 2, rows: 4, folders });
      await assertWhole();
    });

    it('loses nothing to --full, other settings, deleted spills or a copy', async () => {
      for (const flags of [{ full: true }, { 'parquet.songPartitions': 'year', 'read.recordsAt': 'absent' }]) {
        await nights.run(flags);
        await assertWhole();
      }
      await nights.removeFromLake('_sparkify/spills');
      await nights.removeFromLake('songplays');
      nights.job.output = await getPlace().upload(await nights.download());
      await nights.run();
      await assertWhole();
    });

    it('lets a new song reach kept plays, and parses only its file', async () => {
      const late = song({ song_id: 'SO2', title: 'Late Song' });
      await nights.write({ 'song_data/late.json': [late] });
      const { files, tables } = await nights.run();
      assert.deepEqual([files.read, tables.songplays.filesWritten, tables.time.filesWritten], [1, 1, 0]);
      await nights.assertHolds([song(), late], [...OLD, ...NEW]);
    });

    it('replaces the rows of a file that comes back corrected, and adds none for one that is packed', async () => {
      await nights.run();
      await nights.remove('log_data/2019/new.json');
      await nights.write({ 'log_data/2018/old.json': OLD.slice(1), 'log_data/all.gz': gzipSync(jsonLines(NEW)) });
      await nights.run();
      await nights.assertHolds([song()], [...OLD.slice(1), ...NEW]);
    });

    it('keeps the rows of a file that is emptied, or overwritten by something unreadable', async () => {
      await nights.write({ 'log_data/2018/old.json': '<html>Denied</html>', 'log_data/2019/new.json': '' });
      await nights.run({ 'read.allowUnreadable': true });
      await assertWhole();
    });

    it('goes on when no input is left', async () => {
      await nights.write({ 'notes.txt': 'Keeps the folder.' });
      await nights.remove('log_data/2019/new.json');
      assert.match((await nights.run()).warnings.join(), /Found no logs/);
      await assertWhole();
    });

    it('takes a bad night back, and mends the loss of all its own files', async () => {
      await nights.write({ 'log_data/bad.json': plays(9, 1.6e12) });
      await nights.run();
      await nights.rollBack(1);
      await assertWhole();
      await nights.removeFromLake('_sparkify');
      assert.notDeepEqual(await nights.verify(), []);
      await nights.repair();
      assert.deepEqual(await nights.verify(), []);
      await assertWhole();
    });

    it('takes --allow-shrink to leave', async () => {
      await nights.write({ 'song_data/s.json': [song()] });
      await nights.run();
      await assert.rejects(nights.run({ missingInput: 'drop' }), { exitCode: 3, message: /3 rows.*--allow-shrink/ });
      assert.equal((await nights.run({ missingInput: 'refuse' })).missingInput.keptFiles, 1);
      assert.equal((await nights.run()).missingInput.policy, 'refuse');
      await nights.run({ missingInput: 'drop', allowShrink: true });
      assert.equal((await nights.run()).missingInput.policy, 'drop');
      await nights.assertHolds([song()], NEW);
    });

    it('withdraws what is forgotten, once', async () => {
      await nights.run();
      const { forget } = nights;
      await assert.rejects(forget('log_data/201'), { exitCode: 2, message: /has no rows from .*201,/ });
      assert.deepEqual(await forget('log_data'), {
        files: 1,
        rows: 3,
        presentFiles: 1,
        first: [nights.inInput('log_data/2018/old.json')],
        commit: 3,
        warnings: [],
      });
      await nights.remove('log_data/2019/new.json');
      await nights.write({ 'log_data/empty.json': [{ page: 'Home' }] });
      await nights.run();
      await nights.assertHolds([song()], NEW);
    });

    const flip = (bytes) => bytes.map((byte, index) => (index === 40 ? ~byte : byte));
    for (const [harm, change] of Object.entries({ 'cut short': (bytes) => bytes.subarray(0, 50), altered: flip })) {
      it(`refuses to publish when kept rows are ${harm}, until they are taken from the tables`, async () => {
        await nights.run();
        const lake = await nights.lake();
        for (const { key } of await listAll(lake, '_sparkify/rows'))
          if (key.endsWith('.rows')) await lake.put(key, change(await lake.get(key)));
        await assert.rejects(nights.run({ full: true }), { exitCode: 3, message: /only copy.*(old|s)\.json/ });
        await assertWhole();
        await nights.run({ full: true, 'checks.accept': 'damaged_rows' });
        await assertWhole();
        assert.deepEqual(await nights.verify(), []);
      });
    }

    it('refuses to publish without its ledger, and can take the rows back from the tables', async () => {
      await nights.run();
      await nights.removeFromLake('_sparkify/rows');
      await assert.rejects(nights.run(), { exitCode: 3, message: /ledger-.*keeps 2 files from .*log_data\/2018/ });
      await assert.rejects(nights.forget('log_data'), { exitCode: 3, message: /ledger-/ });
      await nights.write({ 'notes.txt': 'Keeps the folder.' });
      await nights.remove('log_data/2019/new.json');
      await nights.run({ full: true, allowShrink: true });
      await assertWhole();
    });
  });

  describe('under drop', () => {
    beforeEach(async () => {
      nights = await startNights(getPlace(), FILES);
      await nights.run({ missingInput: 'drop' });
      await nights.remove('log_data/2018/old.json');
    });

    it('names the files and the rows that leave, and holds them for a week', async () => {
      await nights.write({ 'log_data/copy.json': OLD.slice(0, 1) });
      const { warnings, missingInput } = await nights.run();
      assert.match(warnings.join(), /lost 1 file \(.*old\.json\), so the lake loses 2 rows.*stored for 7 days/);
      assert.deepEqual(missingInput, { policy: 'drop', keptFiles: 0, heldFiles: 1, droppedFiles: 1, droppedRows: 2 });
      await nights.assertHolds([song()], [OLD[0], ...NEW]);
      await daysLater(6, () => nights.run());
      await daysLater(6, () => nights.run({ missingInput: 'keep' }));
      await assertWhole();
    });

    it('lets held rows go after that', async () => {
      await nights.run();
      await daysLater(8, () => nights.run());
      await nights.run({ missingInput: 'keep' });
      await nights.assertHolds([song()], NEW);
    });

    it('has nothing to say of a file that was renamed', async () => {
      await nights.write({ 'log_data/renamed.json': OLD });
      assert.deepEqual((await nights.run({ strict: true })).warnings, []);
      await assertWhole();
    });

    it('refuses on request, and stores the new file meanwhile', async () => {
      const more = play({ ts: 1.6e12 });
      await nights.write({ 'log_data/more.json': [more] });
      await assert.rejects(nights.run({ missingInput: 'refuse' }), { exitCode: 3, message: /1 file.*old\.json/ });
      await assert.rejects(nights.run({ strict: true }), { exitCode: 3, message: /old\.json.*3 rows/ });
      await assertWhole();
      await nights.remove('log_data/more.json');
      await nights.run({ missingInput: 'keep' });
      await nights.assertHolds([song()], [...OLD, ...NEW, more]);
    });
  });

  describe('erasing', () => {
    const hers = [1, 2, 3].map((step) => play({ ...EVE, ts: NOON + step }));
    const broken = `${jsonLines([play({ ...EVE, ts: 'eve@example.com' })])}{"firstName":"Evelyn","userId":"76\n`;
    const assertGone = async () => {
      await assertWhole();
      assert.deepEqual(await filesThatMention(await nights.download(), OF_EVE), []);
    };
    beforeEach(async () => {
      const files = { ...FILES, 'log_data/a.json': jsonLines(hers) + broken, 'log_data/b.json': [...hers, OLD[0]] };
      nights = await startNights(getPlace(), files, { maxRejectRatio: 1, 'tuning.sliceBytes': 20_000 });
      await nights.run();
      await nights.remove('log_data/b.json');
      await nights.run();
    });

    it('leaves nothing of a user in any file, and rewrites only what held them', async () => {
      await nights.write({ 'log_data/c.json': [play({ ...EVE, ts: 1.6e12 }), {}, 3] });
      await assert.rejects(nights.run({ maxRejectRatio: 0 }), { exitCode: 3 });
      const places = (await filesThatMention(await nights.download(), OF_EVE)).map((path) => path.split('/', 2));
      assert.deepEqual(
        [...new Set(places.map(([top, below]) => (top === '_sparkify' ? below : top)))],
        ['rejects', 'rows', 'spills', 'staging', 'songplays', 'users'],
      );
      const untouched = async () => {
        const keys = (await listAll(await nights.lake(), '')).map(({ key }) => key);
        return keys.filter((key) => /^(songs|artists)\/|month=12/.test(key));
      };
      const before = await untouched();
      assert.deepEqual((await nights.erase([7654321])).removed, { songplays: 3, users: 1 });
      await assertGone();
      assert.deepEqual(await untouched(), before);
    });

    it('keeps them out of every later run, and counts their records', async () => {
      await nights.erase([7654321]);
      for (const flags of [{}, { full: true }]) {
        const { records } = await nights.run(flags);
        assert.deepEqual(records, {
          read: 17,
          used: 8,
          notPlays: 0,
          duplicates: 1,
          rejected: 1,
          erased: 7,
          expired: 0,
          excluded: 0,
        });
        await assertGone();
      }
    });

    it('can be left to the next run', async () => {
      await nights.erase([7654321], { isDeferred: true });
      assert.equal((await nights.tables()).songplays.length, 10);
      await nights.run();
      await assertGone();
    });
  });
}
