import assert from 'node:assert/strict';
import { rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { ArchivedError } from '#src/store/store.js';
import { daysLater } from '../support/clock.js';
import { eventRecord, songRecord } from '../support/arbitrary.js';
import { filesIn, jsonLines } from '../support/files.js';
import { filesThatMention, startNights } from '../support/history.js';
import { historySuite } from '../support/history-suite.js';
import { killSuite } from '../support/kill-suite.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

const KEEP = { missingInput: 'keep' };

describe("a lake's history, on disk", () => {
  historySuite(() => ON_DISK);
  describe('a kill', () => killSuite(() => ON_DISK));

  const FILES = { 'song_data/s.json': [song()], 'log_data/a.json': plays(2), 'log_data/b.json': plays(2, 2e12) };
  const ALL = [...plays(2), ...plays(2, 2e12)];

  it('does without an archived file that it has read, under keep only', async () => {
    const nights = await startNights(ON_DISK, FILES);
    await nights.run();
    let tries = 0;
    const around = ({ method, key }, proceed) => {
      if (method !== 'read' || key !== 'log_data/a.json') return proceed();
      tries++;
      throw new ArchivedError(key);
    };
    const upgraded = { 'read.legacyEncoding': 'latin1' };
    await assert.rejects(nights.run(upgraded, { around }), { exitCode: 3, message: /a\.json.*archived/ });
    for (let night = 0; night < 2; night++)
      assert.deepEqual((await nights.run({ ...upgraded, ...KEEP }, { around })).warnings, []);
    assert.equal(tries, 2);
    await nights.assertHolds([song()], ALL);
  });

  it('reads an archived file that it had left out, once that is restored', async () => {
    const nights = await startNights(ON_DISK, FILES, { 'read.allowUnreadable': true });
    const around = ({ method, key }, proceed) => {
      if (method === 'read' && key === 'log_data/a.json') throw new ArchivedError(key);
      return proceed();
    };
    assert.equal((await nights.run({}, { around })).files.unreadable.length, 1);
    assert.equal((await nights.run()).files.unreadable.length, 0);
    await nights.assertHolds([song()], ALL);
  });

  it('warns of a lifecycle rule over the input, or under keep over the lake', async () => {
    const nights = await startNights(ON_DISK, FILES);
    const around = async ({ method, key }, proceed) => {
      const result = await proceed();
      return method === 'stat' && result && /log_data|rows/.test(key) ? { ...result, expiresAtMs: 2e12 } : result;
    };
    assert.match((await nights.run({}, { around })).warnings.join(), /delete \S+a\.json on 2033-05-18.*keep/);
    assert.match((await nights.run(KEEP, { around })).warnings.join(), /^A lifecycle rule will delete \S+\/rows\//);
  });

  it('flushes stored rows before the commit that names them, and table files on request', async () => {
    const nights = await startNights(ON_DISK, FILES, { flushTables: true });
    const flushed = [];
    let isCommitted = false;
    const around = ({ method, key, args }, proceed) => {
      if (method === 'flush' && !isCommitted) flushed.push(...args[0]);
      isCommitted ||= method === 'create' && key.includes('/commits/');
      return proceed();
    };
    await nights.run({}, { around });
    const nameOf = (path) => path.split('/').at(-1);
    const named = filesIn(nights.job.output).filter((path) => /\/rows\/|\.parquet$/.test(path));
    assert.deepEqual(flushed.map(nameOf).sort(), named.map(nameOf).sort());
  });

  it('repairs the text of kept rows on request', async () => {
    const files = { ...FILES, 'log_data/a.json': [play({ artist: 'ZoÃ« & the Tides' })] };
    const nights = await startNights(ON_DISK, files, KEEP);
    await nights.run();
    await nights.remove('log_data/a.json');
    await nights.run({ repairText: true });
    await nights.assertHolds([song()], [play(), ...plays(2, 2e12)]);
  });

  it('lets the text of rejects expire, and quotes none in a report', async () => {
    const files = { ...FILES, 'log_data/c.json': [play({ ts: 'secret' }), play({ ts: 5e11 })] };
    const nights = await startNights(ON_DISK, files, { ...KEEP, maxRejectRatio: 1 });
    assert.doesNotMatch(JSON.stringify(await nights.run()), /secret/);
    await nights.remove('log_data/c.json');
    await nights.run();
    assert.equal((await filesThatMention(nights.job.output, /secret/)).length, 2);
    await daysLater(31, () => nights.run());
    assert.deepEqual(await filesThatMention(nights.job.output, /secret/), []);
    await nights.assertHolds([song()], [...ALL, play({ ts: 5e11 })]);
  });

  it('merges small spills, so that they do not pile up', async () => {
    const nights = await startNights(ON_DISK, FILES, KEEP);
    const days = Array.from({ length: 30 }, (_, day) => plays(2, NOON + (day + 1) * DAY_MS));
    for (const [day, records] of days.entries()) {
      await nights.write({ [`log_data/${day}.json`]: records });
      await nights.run();
      await nights.remove(`log_data/${day}.json`);
    }
    assert.ok(filesIn(join(nights.job.output, '_sparkify/rows')).length <= 14);
    await nights.run({ full: true });
    await nights.assertHolds([song()], [...ALL, ...days.flat()]);
  });

  it('makes the rows of a file that is still there again, if they are lost', async () => {
    const nights = await startNights(ON_DISK, FILES, KEEP);
    await nights.run();
    rmSync(join(nights.job.output, '_sparkify/rows'), { recursive: true });
    utimesSync(join(nights.job.input, 'log_data/a.json'), 1, 1);
    assert.equal((await nights.run()).files.read, 3);
    await nights.assertHolds([song()], ALL);
  });
});

describe('any series of nights', () => {
  const path = (folder) => fc.nat(3).map((number) => `${folder}/${number}.json`);
  const anyPath = fc.oneof(path('log_data'), path('log_data'), path('song_data'));
  const write = (folder, record) =>
    fc.record({ write: path(folder), records: fc.array(record, { minLength: 1, maxLength: 8 }) });
  const setting = fc.constantFrom(
    { 'parquet.songPartitions': 'year' },
    { 'parquet.songPartitions': 'year,artist_name' },
    { 'plan.partitionRows': 3 },
    { 'plan.partitionRows': 16 },
    { 'plan.sliceBytes': 1000 },
    { repairText: true },
  );
  const event = fc.oneof(
    { arbitrary: write('log_data', eventRecord), weight: 5 },
    { arbitrary: write('song_data', songRecord), weight: 4 },
    { arbitrary: fc.record({ expire: anyPath }), weight: 4 },
    fc.record({ pack: anyPath }),
    fc.record({ erase: fc.constantFrom(1, 2, 2n ** 53n + 1n), isDeferred: fc.boolean() }),
    fc.record({ setting }),
    fc.constantFrom({ flags: { full: true } }, { losesSpills: true }),
  );

  for (const policy of ['keep', 'drop']) {
    it(`leaves under ${policy} what the naive model gives`, () => {
      const series = fc.array(fc.array(event, { minLength: 1, maxLength: 3 }), { minLength: 8, maxLength: 10 });
      const property = fc.asyncProperty(setting, series, async (firstSetting, series) => {
        const input = { 'log_data/first.json': [play()] };
        const flags = { missingInput: policy, allowShrink: true, 'plan.sliceBytes': 40_000, ...firstSetting };
        const nights = await startNights(ON_DISK, input, flags);
        await nights.run();
        const everRead = { ...input };
        const erased = new Set();
        for (const [night, events] of series.entries()) {
          let flags;
          for (const { write, records, expire, pack, erase, isDeferred, setting, losesSpills, ...rest } of events) {
            if (write) await nights.write({ [write]: (input[write] = records) });
            if (input[pack]) {
              const packed = `${pack}-${night}.gz`;
              await nights.write({ [packed]: gzipSync(jsonLines((input[packed] = input[pack]))) });
            }
            if (expire ?? pack) await nights.remove(expire ?? pack);
            delete input[expire ?? pack];
            if (erase) await nights.erase([erase], { isDeferred });
            if (erase) erased.add(String(erase));
            if (losesSpills) await nights.removeFromLake('_sparkify/spills');
            Object.assign(nights.job, setting);
            flags ??= rest.flags;
          }
          const { records } = await nights.run(flags);
          const files = Object.entries(policy === 'keep' ? Object.assign(everRead, input) : input);
          const recordsIn = (folder) => files.flatMap(([path, records]) => (path.startsWith(folder) ? records : []));
          const [songs, logs] = [recordsIn('song_data'), recordsIn('log_data')];
          await nights.assertHolds(
            songs,
            logs.filter(({ userId }) => !erased.has(String(userId))),
          );
          const { read, ...outcomes } = records;
          assert.equal(read, songs.length + logs.length);
          assert.equal(
            read,
            Object.values(outcomes).reduce((a, b) => a + b),
          );
        }
      });
      return fc.assert(property, { numRuns: Number(process.env.TEST_NIGHTS ?? 10) });
    });
  }
});
