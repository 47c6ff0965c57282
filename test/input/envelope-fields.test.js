// What records get from their envelopes.
import assert from 'node:assert/strict';
import { jsonLines, toJson } from '../support/files.js';
import { filesThatMention, startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { NOON, play, plays, song } from '../support/records.js';
import { readBytes } from './reading.js';

const LARGE_ID = 2n ** 60n + 1n;
const LOG = 'log_data/a.json';
const column = (rows, name) => rows.map((row) => row[name]);
const start = (log, flags) => startNights(ON_DISK, { [LOG]: log, 'song_data/s.json': [song()] }, flags);
const read = (records, flags) => readBytes('a.json', jsonLines(records), { flags });

async function expire(nights) {
  await nights.remove(LOG);
  await nights.write({ 'log_data/empty.json': '' });
}

describe("a batch's fields", () => {
  const bare = (changes) => play({ userId: undefined, ts: undefined, ...changes });

  it('go to each record that lacks them, in any spelling', async () => {
    const list = [bare(), bare({ user_id: 8, ts: NOON + 1 }), bare({ userId: null })];
    for (const [outer, path] of [
      [{ userId: LARGE_ID, ts: NOON, batch: list }, ''],
      [{ records: list.map((record) => ({ value: toJson(record) })), userId: LARGE_ID, ts: NOON }, ''],
      [{ userId: 1, ts: NOON, export: { items: list, userId: LARGE_ID } }, 'export.items'],
    ]) {
      const { rows, findings } = await read([outer], { 'read.recordsAt': path });
      assert.deepEqual(column(rows, 'user_id'), [LARGE_ID, 8, null]);
      assert.deepEqual([column(rows, 'start_time'), findings], [[NOON, NOON + 1, NOON], []]);
    }
  });

  it("leave out the sender's credentials, and the traits of another user, whose erasure then leaves nothing", async () => {
    const batch = [bare({ ts: NOON }), bare({ ts: NOON + 1, userId: 5 })];
    const context = { locale: 'en-GB', traits: { email: 'four@example.com' } };
    const nights = await start([{ batch, userId: 4, context, api_key: 'HIDDEN', authToken: 'HIDDEN' }], {
      events: true,
    });
    await nights.run();
    const extras = column((await nights.tables()).events, 'extra').map(JSON.parse);
    assert.deepEqual(extras, [{ context }, { context: { locale: 'en-GB' } }]);
    await nights.erase([4]);
    assert.deepEqual(await filesThatMention(nights.job.output, /four@|HIDDEN/), []);
  });

  it('tell guests apart by their device, while any other name for a delivery makes no second event', async () => {
    const batch = [play({ userId: undefined, sessionId: undefined })];
    const headers = { Authorization: 'HIDDEN', 'X-Api-Key': 'HIDDEN', host: 'example.com' };
    const sent = (device_id, versuch) => ({ batch, device_id, versuch, headers });
    const nights = await start([sent('a', 1), sent('a', 2), sent('b', 3)], {
      columns: 'songplays.host:string=headers.host',
    });
    await nights.run();
    assert.deepEqual(column((await nights.tables()).songplays, 'host'), ['example.com', 'example.com']);
    assert.deepEqual(await filesThatMention(nights.job.output, /HIDDEN/), []);
  });

  it('do not give a page number, a count or a log level to a play', async () => {
    const items = [play({ page: undefined, length: undefined, level: undefined })];
    const { rows } = await read([{ page: '1', length: 1, level: 'info', items }], { 'read.recordsAt': 'items' });
    assert.deepEqual([column(rows, 'duration'), column(rows, 'level')], [[null], [null]]);
  });

  it("merge into a record's context, and serve later flags and erase once the log has expired", async () => {
    const context = { userAgent: 'outer', ip: '203.0.113.9', app: { build: 1.5, name: 'outer' } };
    const batch = (userId, ts) => ({
      batch: [play({ userId: undefined, userAgent: undefined, ts, context: { app: { name: 'own' } } })],
      context,
      userId,
      messageId: 'of the batch',
      writeKey: 'credential',
      batchId: `batch of ${userId}`,
    });
    const nights = await start([batch(7, NOON), batch(8, NOON + 1)], { events: true });
    await nights.run();
    await expire(nights);
    await nights.run({
      'read.fields': 'userAgent=context.userAgent',
      'read.omitFields': 'context.ip',
      columns: 'events.batch:string=batchId',
    });
    await nights.erase([8]);
    const [event, ...others] = (await nights.tables()).events;
    assert.deepEqual([others, event.user_id, event.user_agent, event.batch], [[], 7, 'outer', 'batch of 7']);
    assert.deepEqual(JSON.parse(event.extra), { context: { app: { name: 'own', build: 1.5 } } });
    assert.deepEqual(await filesThatMention(nights.job.output, /203\.0\.113|batch of 8|credential|of the batch/), []);
  });

  it('do not make two events of one that two exports have @long', async () => {
    const items = [play({ sessionId: undefined })];
    const exported = (n) => ({
      data: { items, token: 'sesame', total: n },
      exportedAt: n,
      sentAt: n,
      meta: { page: n },
    });
    const flags = { 'read.recordsAt': 'data.items', 'read.omitFields': 'data.token' };
    const nights = await start([exported(1), exported(2)], flags);
    const { tables, findings } = await nights.run();
    assert.deepEqual([tables.songplays.rows, findings.byKind], [1, {}]);
    assert.deepEqual(await filesThatMention(nights.job.output, /sesame/), []);
  });

  it('are left out where they are too large to repeat', async () => {
    const outer = { note: 'x'.repeat(40_000), userId: 7, batch: [{ page: 'NextSong' }] };
    assert.deepEqual(column((await read([outer])).rejects, 'text'), ['{"page":"NextSong","userId":7}']);
  });
});

describe('the fields around a list of over 1 MiB', () => {
  const items = plays(5000).map((record) => ({ ...record, userId: undefined, level: undefined }));
  const crowd = Object.fromEntries(Array.from({ length: 20_000 }, (_, index) => [`k${index}`, index]));
  const LARGE = [
    { level: 'paid', crowd, data: { items, userId: LARGE_ID } },
    { data: { items: items.map((record) => ({ ...record, ts: record.ts + 1 })) }, userId: 8 },
  ];

  async function assertInherited(nights) {
    const { songplays } = await nights.tables();
    const kinds = new Set(songplays.map((row) => `${row.user_id} ${row.level}`));
    assert.deepEqual([songplays.length, ...kinds], [10_000, `${LARGE_ID} paid`, '8 null']);
  }

  it('reach its records from before and after it @long', async () => {
    const nights = await start(LARGE, { 'read.recordsAt': 'data.items' });
    await nights.run();
    await assertInherited(nights);
  });

  it('reach them when --records-at is given only after the log has expired @long', async () => {
    const nights = await start(LARGE);
    await assert.rejects(nights.run(), { exitCode: 3 });
    await expire(nights);
    await nights.run({ 'read.recordsAt': 'data.items' });
    await assertInherited(nights);
  });
});

describe("a shipper's fields", () => {
  const SHIPPERS = {
    CloudWatch: (record, n) => ({ logStream: n, logEvents: [{ id: n, timestamp: NOON + n, message: toJson(record) }] }),
    Docker: (record, n) => ({ log: `${toJson(record)}\n`, stream: 'stdout', time: NOON + n, level: 'paid' }),
    'Fluent Bit': (record, n) => ({ log: toJson(record), kubernetes: { pod_name: `web-${n}` }, parsed: record }),
    'Kafka REST': (record, n) => ({ records: [{ key: 'k', partition: n, value: record }], value_schema_id: n }),
    kcat: (record, n) => ({ topic: 't', partition: n, ts: NOON + n, payload: [record] }),
  };

  it("are not taken for an event's own", async () => {
    for (const wrap of Object.values(SHIPPERS)) {
      const { rows, rejects } = await read([wrap(play({ level: undefined }), 1), wrap(play({ ts: undefined }), 1)]);
      assert.deepEqual([column(rows, 'level'), column(rejects, 'reason')], [[null], ['missing_value']]);
    }
  });

  it('give a field that --field names only to a record without one', async () => {
    const log = [play(), play({ ts: undefined })].map((record) => SHIPPERS.CloudWatch(record, 5));
    const { rows } = await read(log, { 'read.fields': ['ts=timestamp', 'sessionId=id'] });
    assert.deepEqual(
      [column(rows, 'start_time'), column(rows, 'session_id')],
      [
        [NOON, NOON + 5],
        [77, 77],
      ],
    );
  });

  it('leave a redelivery one event, and serve later flags once the log has expired', async () => {
    const record = play({ sessionId: undefined, ip: '203.0.113.9' });
    const log = Object.values(SHIPPERS).flatMap((wrap) => [wrap(record, 1), wrap(record, 2)]);
    log.push(SHIPPERS['Fluent Bit'](play({ ts: NOON + 1 }), 3));
    const nights = await start(log, { events: true, 'read.omitFields': 'ip' });
    await nights.run();
    await expire(nights);
    await nights.run({
      columns: 'events.pod:string=kubernetes.pod_name',
      'read.fields': 'ts=timestamp',
      'read.omitFields': 'stream',
    });
    const { events } = await nights.tables();
    assert.deepEqual([column(events, 'extra'), events[1].pod], [[null, null], 'web-3']);
    assert.deepEqual(await filesThatMention(nights.job.output, /203\.0\.113|stdout/), []);
  });

  it('can name the user whom erase removes @long', async () => {
    const keyed = (key, changes) => ({ key: `${key}`, value: play({ userId: undefined, ...changes }) });
    const log = [keyed(7), keyed(8, { song: 'Hers' }), keyed(8, { song: 'Hers', ts: 'never' })];
    const nights = await start(log, { 'read.fields': 'userId=key' });
    await nights.run();
    await nights.erase([8]);
    await nights.run({ full: true });
    assert.deepEqual(column((await nights.tables()).songplays, 'user_id'), [7]);
    assert.deepEqual(await filesThatMention(nights.job.output, /Hers/), []);
  });
});
