import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { readStatus } from '#src/history/status.js';
import { readDelta } from '../support/delta/replay.js';
import { filesIn, jsonLines, writeFiles } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { startNights } from '../support/history.js';
import { naiveLake } from '../support/naive.js';
import { runJob } from '../support/pipeline.js';
import { readLake } from '../support/duckdb.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

const KEEP = { missingInput: 'keep' };
const home = (changes) => ({ page: 'Home', ts: NOON + 1, userId: '5', ...changes });
const column = (rows, name) => rows.map((row) => row[name]);

describe('the table events', () => {
  const eventsOf = async (log, flags) => {
    const nights = await startNights(ON_DISK, { 'log_data/a.json': log }, { events: true, ...flags });
    const report = await nights.run();
    return { report, events: (await nights.tables()).events };
  };

  it('is filled for files that expired before it was asked for, in each format, and can be dropped again', async () => {
    const log = [play(), home({ ip: '10.1.1.1' })];
    const files = { 'song_data/s.json': [song()], 'log_data/a.json': log, 'log_data/b.json': plays(1, 1.6e12) };
    const nights = await startNights(ON_DISK, files, { ...KEEP, formats: 'parquet,delta' });
    const all = [...log, ...plays(1, 1.6e12)];
    await nights.run();
    await nights.assertHolds([song()], all);
    await nights.remove('log_data/a.json');
    for (const events of [true, false, true]) {
      assert.equal((await nights.run({ events })).files.read, 0);
      await nights.assertHolds([song()], all, { events });
      assert.deepEqual(await readDelta(nights.job.output), await nights.tables());
      assert.equal(existsSync(join(nights.job.output, 'events')), events);
    }
    assert.equal((await nights.run()).stagesMs.publish, undefined);
  });

  it('puts a value that does not fit in extra, and counts an event without a time', async () => {
    const log = [
      play({ status: 'ok' }),
      home({ sessionId: 'x', length: { s: 1 } }),
      home({ ts: 'noon' }),
      home({ ts: null }),
    ];
    const { report, events } = await eventsOf(log);
    assert.deepEqual(column(events, 'extra'), ['{"status":"ok"}', '{"length":{"s":1},"sessionId":"x"}']);
    assert.deepEqual([report.records.rejected, report.records.notPlays, report.events.withoutTime], [0, 3, 2]);
  });

  it('has in extra what no column took, with its numbers as they were written', async () => {
    const line = `{"TS":"2018-11-15T12:00:00Z","song":4.60,"city":"Bath","state":"ME","user":{"id":7,"plan":1.0},"first_name":"Ada","big":[12345678901234567890,1e999],"__proto__":{"a":null}}\n`;
    const [event] = (await eventsOf(line, { 'read.fields': 'userId=user.id' })).events;
    assert.deepEqual(
      [event.event_time, event.page, event.song_title, event.location, event.user_id, event.extra],
      [
        NOON,
        'NextSong',
        '4.60',
        'Bath, ME',
        7,
        '{"__proto__":{"a":null},"big":[12345678901234567890,1e999],"user":{"plan":1.0}}',
      ],
    );
  });

  it('repairs each value of extra by itself', async () => {
    const { events } = await eventsOf([play({ a: 'BjÃ¶rk', b: 'Zoë' })], { repairText: true });
    assert.equal(events[0].extra, '{"a":"Björk","b":"Zoë"}');
  });

  it('has one row for repeats that differ only in details: the first in their order', async () => {
    const log = [play({ status: 500, try: 1 }), play({ status: 200, try: 3 }), play({ status: 200, try: 2 }), play()];
    const { events, report } = await eventsOf(log, { columns: 'songplays.try:int32=try' });
    assert.deepEqual([column(events, 'extra'), report.tables.songplays.rows], [['{"try":2}'], 1]);
  });

  it('warns when a file without plays is dropped', async () => {
    const nights = await startNights(ON_DISK, { 'log_data/a.json': plays(2), 'log_data/b.json': [home()] });
    await nights.run({ events: true, missingInput: 'drop' });
    await nights.remove('log_data/b.json');
    assert.match((await nights.run()).warnings.join(), /b\.json\), so the lake loses 1 row of events/);
  });

  it("leaves someone else's folder of that name alone until it is asked for", async () => {
    const nights = await startNights(ON_DISK, { 'log_data/a.json': plays(2) });
    writeFiles({ 'events/theirs.parquet': 'x' }, nights.job.output);
    await nights.run({ overwrite: true });
    await assert.rejects(nights.run({ events: true }), { exitCode: 3, message: /theirs\.parquet/ });
    assert.deepEqual(filesIn(join(nights.job.output, 'events')), ['theirs.parquet']);
  });

  it('shows the plays that format 2 kept, and says from when it is complete', async () => {
    const { lake } = await unpacked('format-2.tar.gz');
    const later = [play({ ts: NOON + 3 * DAY_MS, auth: 'Guest' }), home({ ts: NOON + 4 * DAY_MS })];
    await runJob({ input: writeFiles({ 'log_data/later.json': later }), output: lake, events: true });
    const expected = naiveLake([song()], [...plays(3), ...later], { events: true });
    assert.deepEqual([await readLake(lake), await readDelta(lake)], [expected, expected]);
    const { events } = await readStatus(await (await startNights(ON_DISK, {}, { output: lake })).lake());
    assert.deepEqual(events, { count: 5, completeFrom: '2018-11-18' });
  });
});

describe('a --field that is given after a file has expired', () => {
  let nights;
  const start = async (log, flags) => {
    nights = await startNights(ON_DISK, { 'log_data/a.json': log, 'log_data/b.json': plays(1, 1.6e12) }, KEEP);
    await nights.run(flags);
    await nights.remove('log_data/a.json');
  };

  it('reaches its records, and can be taken back', async () => {
    const log = [play({ userId: null, uid: 8 }), { kind: 'NextSong', page: 'Player', ts: NOON + 1, song: 'Two' }];
    await start(log);
    await nights.run({ 'read.fields': ['userId=uid', 'page=kind'] });
    await nights.assertHolds([], [play({ userId: 8 }), { ts: NOON + 1, song: 'Two' }, ...plays(1, 1.6e12)]);
    await nights.run({ 'read.fields': '' });
    await nights.assertHolds([], [...log, ...plays(1, 1.6e12)]);
  });

  it('sets aside a record that it would reject, until a mapping fits it again', async () => {
    const log = [play({ uid: 'nobody' }), play({ ts: NOON + 1, userId: 2, uid: {} }), play({ ts: NOON + 2 })];
    await start(log);
    await assert.rejects(nights.run({ 'read.fields': 'userId=uid', maxRejectRatio: 0 }), {
      exitCode: 3,
      message: /2 of 4 records in the logs were rejected/,
    });
    const { records, warnings } = await nights.run({ 'read.fields': 'userId=uid' });
    assert.deepEqual([records.read, records.rejected], [4, 2]);
    assert.match(warnings.join(), /2 of 4 records in the logs were rejected/);
    await nights.erase([2]);
    await nights.run({ 'read.fields': '' });
    await nights.assertHolds([], [log[0], log[2], ...plays(1, 1.6e12)]);
  });

  it('leaves the plays of a --play-page that is no longer given', async () => {
    await start([play({ page: 'Radio' })], { 'read.playPages': ['Radio', 'NextSong'] });
    await nights.run({ columns: 'songplays.page:string=page' });
    assert.deepEqual(column((await nights.tables()).songplays, 'page'), ['Radio', 'NextSong']);
  });

  for (const [title, firstPolicy] of [
    ['whole records', 'keep'],
    ['only plays', 'drop'],
  ]) {
    it(`counts no play twice when a packed copy's first name has left ${title}`, async () => {
      const log = plays(3).map((one) => ({ ...one, userAgent: undefined, ua: 'Lynx', uid: 8 }));
      const onlyThere = play({ ts: NOON + 7 });
      nights = await startNights(ON_DISK, { 'log_data/a.json': [...log, onlyThere] });
      await nights.run({ missingInput: firstPolicy });
      await nights.remove('log_data/a.json');
      await nights.write({ 'log_data/a.json.gz': gzipSync(jsonLines(log)) });
      await nights.run(KEEP);
      const fields = ['userAgent=ua', 'userId=uid'];
      const { records } = await nights.run({ 'read.fields': fields });
      await nights.assertHolds([], [...log, onlyThere], { fields });
      assert.deepEqual([records.read, records.duplicates], [7, 3]);
    });
  }
});
