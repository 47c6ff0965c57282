import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { parseMessage } from '#src/input/json/parse.js';
import { jsonLines, toJson } from '../support/files.js';
import { play, plays, song } from '../support/records.js';
import { readBytes } from './reading.js';

const readLogs = (records, options) => readBytes('a.json', jsonLines(records), options);
const framed = (id, body) => Buffer.concat([Buffer.of(0, 0, 0, 0, id), Buffer.from(body)]);
const without = (record, ...keys) => Object.fromEntries(Object.entries(record).filter(([key]) => !keys.includes(key)));

// Parsing would round this id and this title, so they show whether the record's own text was found.
const PLAYS = [...plays(2), play({ userId: 2n ** 60n + 1n, song: 311 })];
const { rows: ROWS } = await readLogs(PLAYS);

describe("shippers' envelopes", () => {
  const each = (wrap) => (records) => jsonLines(records.map(wrap));
  const cloudWatch = (records) => ({
    messageType: 'DATA_MESSAGE',
    subscriptionFilters: ['all'],
    logEvents: records.map((record) => ({ id: '1', timestamp: 1, message: toJson(record) })),
  });
  const ENVELOPES = {
    "Kafka Connect's payload": each((payload) => ({ schema: { fields: [{ field: 'ts' }] }, payload })),
    "kcat's payload, beside a ts of its own": each((record) => ({ topic: 't', ts: 5, payload: toJson(record) })),
    value: each((value) => ({ key: null, value })),
    'a line that is a quoted string': each((record) => toJson(record)),
    "Fluent Bit's log": each((record) => ({ log: `${toJson(record)}\n`, stream: 'stdout' })),
    "Vector's message": each((record) => ({ host: 'a', message: toJson(record) })),
    "CloudWatch's logEvents": (records) =>
      toJson({ messageType: 'CONTROL_MESSAGE', logEvents: [{ message: 'CWL CONTROL MESSAGE' }] }) +
      toJson(cloudWatch(records)),
    Records: (records) => toJson({ Records: records }, 2),
    'one envelope in another': each((payload) => ({ Records: [{ body: toJson({ payload }) }] })),
    "Schema Registry's framing": (records) =>
      Buffer.concat(records.map((record, index) => framed([1, 10, 123][index], `${toJson(record)}\n`))),
  };
  for (const [name, wrap] of Object.entries(ENVELOPES)) {
    it(`gives the same rows from ${name}`, async () => {
      assert.deepEqual([ROWS[2].user_id, ROWS[2].song_title], [2n ** 60n + 1n, '311']);
      for (const found of [
        await readBytes('a.json', wrap(PLAYS)),
        await readBytes('a.log.gz', gzipSync(wrap(PLAYS))),
      ]) {
        assert.deepEqual([found.rows, found.notPlays, found.rejects, found.findings], [ROWS, 0, [], []]);
      }
      const songs = await readBytes('s.json', wrap([song()]), { kind: 'songs' });
      assert.deepEqual([songs.rows.map((row) => row.song_id), songs.rejects], [['SO1'], []]);
    });
  }

  it("reads CloudWatch's batch when it is larger than a record may be", async () => {
    const found = await readBytes('a.log', toJson(cloudWatch(plays(5000)), 1));
    assert.deepEqual([found.rows.length, found.rejects, found.findings], [5000, [], []]);
  });

  it('leaves an event alone that has a key of an envelope', async () => {
    const found = await readLogs(PLAYS.map((record) => ({ ...record, payload: play({ ts: 1e12 }) })));
    assert.deepEqual(found.rows, ROWS);
  });

  it('rejects only the bad records of a batch, each with its own text', async () => {
    const found = await readLogs([{ Records: [...PLAYS, { page: 'NextSong' }, '{"page":', 7] }]);
    assert.deepEqual(found.rows, ROWS);
    assert.deepEqual(
      found.rejects.map(({ reason, text }) => `${reason} ${text}`),
      ['missing_value {"page":"NextSong"}', 'broken_json {"page":', 'not_an_object 7'],
    );
  });

  it("takes Schema Registry's framing off a message, and rejects Avro and Protobuf in it", () => {
    assert.deepEqual(parseMessage(framed(123, '{"a":1}'), '').value, { a: 1 });
    for (const body of ['\x02\x10NextSong', '{\x02a', '\0\n\x08NextSong', ''])
      assert.equal(parseMessage(framed(1, body), '').reason, 'binary_format');
  });
});

describe('other names for fields', () => {
  const theirs = PLAYS.map((record) => ({
    ...without(record, 'userId', 'ts', 'page'),
    user: { id: record.userId },
    song: { title: record.song },
    'event.time': record.ts,
    type: record.page,
  }));
  const pairs = ['userId=user.id', 'song=song.title', 'ts=event.time', 'page=type'];

  it('give the same rows, also in envelopes and beside records with our names', async () => {
    for (const fields of [pairs, pairs.join(', ')]) {
      const records = [...theirs, ...PLAYS, { Records: theirs }];
      const found = await readBytes('a.log', jsonLines(records), { flags: { 'read.fields': fields } });
      assert.deepEqual([found.rows, found.findings], [[...ROWS, ...ROWS, ...ROWS], []]);
    }
  });

  it('are refused when they name no field of ours', async () => {
    for (const fields of ['uid=userId', 'userId', '='])
      await assert.rejects(readLogs(PLAYS, { flags: { 'read.fields': fields } }), {
        exitCode: 2,
        message: /OURS is one of ts, userId/,
      });
  });

  it('may be none, which leaves a field out, unless no row can do without it', async () => {
    const records = PLAYS.map((record) => ({ ...record, sessionId: 'f47ac10b-58cc', level: 'info', plan: 'free' }));
    const found = await readLogs(records, { flags: { 'read.fields': ['sessionId=', 'level=', 'level=plan'] } });
    assert.deepEqual([found.rows, found.findings], [ROWS.map((row) => ({ ...row, session_id: null })), []]);
    await assert.rejects(readLogs(PLAYS, { flags: { 'read.fields': 'ts=' } }), { exitCode: 2, message: /without ts/ });
  });
});

describe('a whole record after damage', () => {
  const [first, second] = plays(2).map((record) => Buffer.from(toJson(record)));
  const read = (...parts) => readBytes('a.json', Buffer.concat(parts.map((part) => Buffer.from(part))));

  it('is kept wherever the record before it is cut off', async () => {
    const { rows } = await read(second, second);
    for (let cut = 1; cut < first.length; cut++) {
      for (const gap of ['\n', '']) {
        const found = await read(first.subarray(0, cut), second, gap, second, gap);
        assert.deepEqual([cut, found.rows, found.rejects.length], [cut, rows, 1]);
      }
    }
  });

  it('is kept after NUL padding, which is no reject', async () => {
    const found = await read(Buffer.alloc(99), first, '\n', Buffer.alloc(3e5), second, '\n', Buffer.alloc(3));
    assert.deepEqual([found.rows.length, found.rejects], [2, []]);
  });

  it('is not made of an object that may be part of the cut-off one', async () => {
    for (const start of ['{"page":"Home","previous":', '{"queue":[', '{"queue":[1,']) {
      const found = await read(start, second, '\n');
      assert.deepEqual([found.rows, found.rejects.length], [[], 1]);
    }
  });
});
