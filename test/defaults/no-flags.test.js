import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { BZIP2, tar, ZSTD } from '../input/archives.js';
import { daysLater } from '../support/clock.js';
import { jsonLines } from '../support/files.js';
import { readEveryFormat } from '../support/formats.js';
import { play, song } from '../support/records.js';
import {
  ALL_FORMATS,
  day,
  failedChecks,
  HOUR_MS,
  IN_PIECES,
  loadedLake,
  log,
  on,
  refusedBy,
  shifted,
  SONGS,
  through32Bits,
  visit,
  withKeyRenamed,
} from './scenes.js';

const packed = (records) => gzipSync(jsonLines(records));
const KEEP_VERSIONS = { overwrittenInput: 'keep' };
const CORRECTION = { 'checks.accept': 'overwritten' };

describe('a lake with no flags, whose input expires', () => {
  it('has every play after ten nights, and the other events once they are asked for', async () => {
    const eventsOf = (number) => [...day(number, 10), visit({ ts: day(number)[0].ts + 1, referrer: `ad${number}` })];
    const lake = await loadedLake({ [log(0)]: eventsOf(0) });
    const all = eventsOf(0);
    for (let number = 1; number < 10; number++) {
      if (number >= 5) await lake.remove(log(number - 5));
      all.push(...eventsOf(number));
      const report = await daysLater(number * 2, () => lake.night({ [log(number)]: eventsOf(number) }));
      assert.deepEqual(failedChecks(report), []);
    }
    await lake.assertHolds([song()], all);
    await daysLater(20, () => lake.night({}, { events: true }));
    await lake.assertHolds([song()], all, { events: true });
  });

  it('keeps its songs, matches later plays to them, and can still give them a column', async () => {
    const songs = [song({ genre: 'folk' })];
    const lake = await loadedLake({ 'song_data/catalogue.json': songs, [log(0)]: day(0) });
    await lake.remove(...Object.keys(SONGS), log(0));
    const columns = ['songs.genre:string=genre'];
    await lake.night({ [log(1)]: day(1) }, { columns });
    await lake.assertHolds(songs, [...day(0), ...day(1)], { columns });
  });

  it('rebuilds all three formats from nothing but itself @long', async () => {
    const lake = await loadedLake({ [log(0)]: day(0) }, { ...ALL_FORMATS, ...IN_PIECES });
    const before = await readEveryFormat(lake.job.output);
    await lake.remove(...Object.keys(SONGS), log(0));
    await daysLater(30, () => lake.night({}, { full: true }));
    assert.deepEqual(await readEveryFormat(lake.job.output), before);
    assert.deepEqual(before.iceberg.songplays.length, 20);
  });

  it('lets the rows go under --missing-input drop, and has them back under keep', async () => {
    const lake = await loadedLake({ [log(0)]: day(0, 5), [log(1)]: day(1) }, { missingInput: 'drop' });
    await lake.remove(log(0));
    await lake.night();
    await lake.assertPlays(day(1));
    await lake.night({}, { missingInput: 'keep' });
    await lake.assertPlays(day(0, 5), day(1));
  });
});

describe('a log that has one name every night', () => {
  for (const [way, flags] of Object.entries({ whole: {}, 'in pieces': IN_PIECES })) {
    it(`is refused night after night, and no version that was read ${way} is lost`, async () => {
      const lake = await loadedLake({ [log('app')]: day(0) }, flags);
      for (const number of [1, 2, 3]) await refusedBy('overwritten', lake.night({ [log('app')]: day(number) }, flags));
      await lake.assertPlays(day(0));
      await lake.night({}, { ...flags, ...KEEP_VERSIONS });
      await lake.night({ [log('app')]: day(4) }, flags);
      await lake.assertPlays(...[0, 1, 2, 3, 4].map((number) => day(number)));
    });
  }

  it('has only its new version once that is called a correction, and the next one is refused again', async () => {
    const lake = await loadedLake({ [log('app')]: day(0) });
    await refusedBy('overwritten', lake.night({ [log('app')]: day(1) }));
    await lake.night({}, CORRECTION);
    await lake.assertPlays(day(1));
    await refusedBy('overwritten', lake.night({ [log('app')]: day(2) }));
  });

  it('is refused when it holds the last few days', async () => {
    const lake = await loadedLake({ [log('app')]: [...day(0), ...day(1), ...day(2)] });
    await refusedBy('overwritten', lake.night({ [log('app')]: [...day(1), ...day(2), ...day(3)] }));
  });

  it('is refused when it holds the last few days, and one event that came late', async () => {
    const lake = await loadedLake({ [log('app')]: [...day(1), ...day(2), ...day(3)] });
    await refusedBy('overwritten', lake.night({ [log('app')]: [...day(2), ...day(3), ...day(4), ...day(0, 1)] }));
  });

  it('is refused when it was empty in between', async () => {
    const lake = await loadedLake({ [log('app')]: day(0) });
    await lake.night({ [log('app')]: '' });
    await lake.assertPlays(day(0));
    await refusedBy('overwritten', lake.night({ [log('app')]: day(1) }));
  });

  it('is refused when it is an archive @long', async () => {
    const archiveOf = (number) => tar({ [`${number}.json`]: jsonLines(day(number)) });
    const lake = await loadedLake({ 'log_data/export.tar': await archiveOf(0) });
    await refusedBy('overwritten', lake.night({ 'log_data/export.tar': await archiveOf(1) }));
    await lake.night({}, KEEP_VERSIONS);
    await lake.assertPlays(day(0), day(1));
  });

  for (const count of [3, 12]) {
    it(`is refused when it is a file of ${count} new songs`, async () => {
      const releases = (week) => Array.from({ length: count }, (_, index) => song({ song_id: `SO${week}x${index}` }));
      const lake = await loadedLake({ [log(0)]: day(0), 'song_data/new.json': releases(1) });
      await refusedBy('overwritten', lake.night({ 'song_data/new.json': releases(2) }));
      await lake.night({}, KEEP_VERSIONS);
      assert.equal((await lake.table('songs')).length, 1 + 2 * count);
    });
  }
});

describe('logrotate', () => {
  const LIVE = 'log_data/app.log';

  it('needs no flag when old logs get a date, are packed a night later, and then expire', async () => {
    const lake = await loadedLake({ [LIVE]: day(0).slice(0, 8) });
    for (const number of [1, 2, 3, 4]) {
      await lake.write({ [LIVE]: day(number).slice(0, 8), [`${LIVE}-2019030${number}`]: day(number - 1) });
      if (number > 1) await lake.write({ [`${LIVE}-2019030${number - 1}.gz`]: packed(day(number - 2)) });
      await lake.remove(`${LIVE}-2019030${number - 1}`, `${LIVE}-2019030${number - 2}.gz`);
      await lake.night();
    }
    await lake.assertPlays(day(0), day(1), day(2), day(3), day(4).slice(0, 8));
  });

  it('needs no flag when a run falls between the rotation and the next event', async () => {
    const lake = await loadedLake({ [LIVE]: day(0) });
    await lake.night({ [LIVE]: '', [`${LIVE}-20190305`]: day(0) });
    await lake.night({ [LIVE]: day(1) });
    await lake.assertPlays(day(0), day(1));
  });

  it('needs no flag when the newest log also lies there under its date', async () => {
    const lake = await loadedLake({ [log('latest')]: day(0), [log(0)]: day(0) });
    await lake.night({ [log('latest')]: day(1), [log(1)]: day(1) });
    await lake.assertPlays(day(0), day(1));
  });

  it('is refused only once a numbered log falls off the end, and loses nothing then @long', async () => {
    const rotated = (number) =>
      Object.fromEntries(
        [LIVE, `${LIVE}.1`, `${LIVE}.2`].slice(0, number + 1).map((name, age) => [name, day(number - age)]),
      );
    const lake = await loadedLake(rotated(0));
    await lake.night(rotated(1));
    await lake.night(rotated(2));
    await refusedBy('overwritten', lake.night(rotated(3)));
    await lake.night(rotated(4), KEEP_VERSIONS);
    await lake.assertPlays(...[0, 1, 2, 3, 4].map((number) => day(number)));
  });
});

describe('a correction of a log that has moved', () => {
  const [WRONG, RIGHT] = [shifted(day(1), -HOUR_MS), day(1)];
  const MOVES = {
    renamed: ['log_data/march/1.json', jsonLines],
    packed: ['log_data/1.json.gz', packed],
    tarred: ['log_data/march.tar', (records) => tar({ '1.json': jsonLines(records) })],
  };

  for (const [move, [path, bytesOf]] of Object.entries(MOVES)) {
    it(`withdraws the old records of one that was ${move}`, async () => {
      const lake = await loadedLake({ [log(0)]: day(0), [log(1)]: WRONG });
      await lake.remove(log(1));
      await lake.night({ [path]: await bytesOf(WRONG) });
      await lake.night({ [path]: await bytesOf(RIGHT) }, CORRECTION);
      await lake.assertPlays(day(0), RIGHT);
    });
  }

  it('reaches every piece of the logs that were merged, and a rollback takes it back @long', async () => {
    const lake = await loadedLake({ [log(0)]: day(0), [log(1)]: WRONG }, IN_PIECES);
    await lake.remove(log(0), log(1));
    await lake.night({ [log('march')]: [...day(0), ...WRONG] }, IN_PIECES);
    await lake.night({ [log('march')]: [...day(0), ...RIGHT] }, { ...IN_PIECES, ...CORRECTION });
    await lake.assertPlays(day(0), RIGHT);
    await lake.rollBack(2);
    await lake.assertPlays(day(0), WRONG);
  });

  it('withdraws them when the log moved on a night that was refused', async () => {
    const lake = await loadedLake({ [log(0)]: day(0), [log(1)]: WRONG });
    await lake.remove(log(1));
    await refusedBy('unreadable', lake.night({ [log('moved')]: WRONG, [log('junk')]: 'no JSON here\n' }));
    await lake.remove(log('junk'));
    await lake.night({ [log('moved')]: RIGHT }, CORRECTION);
    await lake.assertPlays(day(0), RIGHT);
  });

  it('withdraws them when no night with the log was ever published', async () => {
    const lake = await loadedLake();
    await refusedBy('unreadable', lake.night({ [log(1)]: WRONG, [log('junk')]: 'no JSON here\n' }));
    await lake.remove(log(1));
    await refusedBy('unreadable', lake.night({ [log('moved')]: WRONG }));
    await lake.remove(log('junk'));
    await lake.night({ [log('moved')]: RIGHT }, CORRECTION);
    await lake.assertPlays(day(0), RIGHT);
  });

  it('withdraws a play whose wrong time had not come yet', async () => {
    const early = [...day(1), { ...day(2)[0], ts: day(30)[0].ts }];
    const lake = await on('2019-03-08', () => loadedLake({ [log(1)]: early }));
    await lake.remove(log(1));
    await on('2019-03-09', () => lake.night({ [log('moved')]: early }));
    await on('2019-03-10', () => lake.night({ [log('moved')]: [...day(1), day(2)[0]] }));
    await on('2019-04-10', () => lake.night());
    await lake.assertPlays(day(1), day(2)[0]);
  });

  it('withdraws the old record of a song', async () => {
    const lake = await loadedLake({ [log(0)]: day(0), 'song_data/a.json': [song({ song_id: 'SO2', year: 2091 })] });
    await lake.remove('song_data/a.json');
    await lake.night({ 'song_data/b.json': [song({ song_id: 'SO2', year: 2091 })] });
    await lake.night({ 'song_data/b.json': [song({ song_id: 'SO2', year: 1991 })] });
    await lake.assertHolds([song(), song({ song_id: 'SO2', year: 1991 })], day(0));
  });

  it('leaves in its first file a record that the new version still has', async () => {
    const lake = await loadedLake({ [log(0)]: day(0), [log(1)]: day(1) });
    await lake.remove(log(1));
    await lake.night({ [log('scratch')]: day(1) });
    await lake.night({ [log('scratch')]: [...day(1), ...day(2)] });
    await lake.remove(log('scratch'));
    await lake.forget(log('scratch'));
    await lake.assertPlays(day(0), day(1));
  });
});

describe('a new file that cannot be used', () => {
  it('is refused in a large lake when all its records are rejected, and is rescued whole after it expires', async () => {
    const lake = await loadedLake({ [log(0)]: day(0, 2500) });
    const long = day(1, 12, { userAgent: 'x'.repeat(3000) });
    await refusedBy('rejects', lake.night({ [log(1)]: withKeyRenamed(long, 'ts', 'happened') }));
    await lake.remove(log(1));
    await lake.night({}, { 'read.fields': 'ts=happened' });
    await lake.assertPlays(day(0, 2500), long);
    assert.equal((await lake.table('songplays')).at(-1).user_agent.length, 3000);
  });

  it('is refused when all its songs are rejected, and they are rescued too', async () => {
    const songs = Array.from({ length: 8 }, (_, index) => song({ song_id: `SO2${index}`, title: `Take ${index}` }));
    const lake = await loadedLake();
    await refusedBy('rejects', lake.night({ 'song_data/b.json': withKeyRenamed(songs, 'song_id', 'track') }));
    await lake.remove('song_data/b.json');
    await lake.night({}, { 'read.fields': 'song_id=track' });
    await lake.assertHolds([song(), ...songs], day(0));
  });

  const cut = (bytes) => bytes.subarray(0, bytes.length - 12);
  const mostlyBad = jsonLines([...day(1, 3), ...day(2, 9, { ts: 'teatime' })]);
  for (const [name, content, check] of [
    ['b.json.gz', cut(packed(day(1))), 'unreadable'],
    ['b.log.gz', cut(packed(day(1))), 'unreadable'],
    ['b.log.zst', cut(ZSTD), 'unreadable'],
    ['b.log.bz2', cut(BZIP2), 'unreadable'],
    ['part-0000', cut(packed(day(1))), 'unreadable'],
    ['b.json', mostlyBad, 'rejects'],
    ['b.log', mostlyBad, 'rejects'],
  ]) {
    it(`is refused by ${check} under the name ${name}`, async () => {
      const lake = await loadedLake();
      await refusedBy(check, lake.night({ [`log_data/${name}`]: content }));
      await lake.assertPlays(day(0));
    });
  }
});

describe('a play from the future', () => {
  for (const policy of ['warn', 'refuse']) {
    it(`is reported, sets no level and stops no night under --checks ${policy}`, async () => {
      const lake = await loadedLake({ [log(0)]: day(0) }, { 'checks.onFailure': policy });
      const stray = play({ ts: Date.UTC(2099, 0, 1), userId: '1', level: 'paid' });
      const report = await lake.night({ [log(1)]: [...day(1), stray] });
      assert.deepEqual([failedChecks(report).includes('future'), report.records.rejected], [true, 1]);
      assert.ok(!failedChecks(await lake.night({ [log(2)]: day(2) })).includes('future'));
      await lake.assertHolds([song()], [...day(0), ...day(1), ...day(2)]);
    });
  }
});

describe('a day that arrives again', () => {
  it('is refused when its durations went through 32-bit floats, even if the first copy has expired', async () => {
    const lake = await loadedLake();
    await lake.remove(log(0));
    await refusedBy('near_repeats', lake.night({ [log('again')]: through32Bits(day(0)) }));
    await lake.assertPlays(day(0));
  });

  it("is refused when all its plays are guests'", async () => {
    const guests = day(0, 20, { userId: '' });
    const lake = await loadedLake({ [log(0)]: guests });
    await refusedBy('near_repeats', lake.night({ [log('again')]: through32Bits(guests) }));
  });

  it('is refused when its times were cut to whole seconds', async () => {
    const lake = await loadedLake();
    const inSeconds = day(0).map((event) => ({ ...event, ts: event.ts - (event.ts % 1000) }));
    await refusedBy('near_repeats', lake.night({ [log('again')]: inSeconds }));
  });

  it('counts once, with no alarm, when it is an exact copy', async () => {
    const lake = await loadedLake();
    assert.deepEqual(failedChecks(await lake.night({ 'log_data/again.gz': packed(day(0).reverse()) })), []);
    await lake.assertPlays(day(0));
  });

  it('is not seen in an export whose times are whole minutes', async () => {
    const skipping = day(1, 60, (index) => ({
      ts: Date.UTC(2019, 2, 5, 9, Math.floor(index / 3)),
      userId: '1',
      song: `Track ${index}`,
    }));
    const lake = await loadedLake();
    assert.deepEqual(failedChecks(await lake.night({ [log(1)]: skipping })), []);
    await lake.assertPlays(day(0), skipping);
  });
});

describe('logs in an unexpected folder', () => {
  for (const folder of ['eu/log_data', 'log_data/_backfill', 'log_data_eu', 'log_data/.late']) {
    it(`are read or named in a finding when they lie in ${folder}`, async () => {
      const lake = await loadedLake();
      const { tables, findings } = await lake.night({ [`${folder}/1.json`]: day(1) });
      const isNamed = findings.first.some(({ file }) => file.includes(folder));
      assert.ok(tables.songplays.rows === 40 || isNamed, JSON.stringify(findings));
    });
  }
});

describe('songplay_id', () => {
  it('changes when a play of the same millisecond leaves, and for no other play', async () => {
    const [first, second] = [play({ userId: '1' }), play({ userId: '2' })];
    const lake = await loadedLake({ [log(0)]: [first, second, ...day(0, 1, { userId: '3' })] });
    const ids = async () => (await lake.table('songplays')).map((row) => row.songplay_id);
    const before = await ids();
    await lake.erase([1]);
    assert.deepEqual(await ids(), [before[0], before[2]]);
  });
});
