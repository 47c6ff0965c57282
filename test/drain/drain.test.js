import assert from 'node:assert/strict';
import { appendFileSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { drainTopics } from '#src/drain/drain.js';
import { committedMessages } from '#src/drain/kafka-batches.js';
import { JobError } from '#src/errors.js';
import { newDrainReport } from '#src/telemetry/report.js';
import { assertEventsim, assertExactlyOnce, message, messages, readCsv, readRejects } from '../support/drained.js';
import { readLake } from '../support/duckdb.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { interceptedStores, runJob, SILENT } from '../support/pipeline.js';
import { assertRefused, sparkify, sparkifyJson, until } from '../support/process.js';
import { unpack, withRealData } from '../support/real-data.js';

const lines = (values) => values.map((value) => `${value}\n`).join('');

describe('sparkify-etl drain --from', () => {
  let from, raw, clean;
  const args = (...more) => ['drain', '--from', from, '--raw', raw, '--clean', clean, ...more];
  const drain = (files, ...more) => (writeFiles(files, from), sparkifyJson(args(...more)));
  const onlyFile = (folder) =>
    filesIn(folder).map((path) => [path.replace(/part-.*/, ''), readFileSync(join(folder, path), 'utf8')]);
  beforeEach(() => ([from, raw, clean] = [tempFolder(), tempFolder(), tempFolder()]));

  it("writes each topic's columns, in order, in folders by date", async () => {
    const line = message({ page: 'NextSong', method: 'PUT', status: 200, success: true });
    await drain({ 'page_view_events.jsonl': line, 'listen_events.json': line, auth_events: line });
    const listener =
      'level,item_in_session,city,zip,state,user_agent,longitude,latitude,user_id,last_name,first_name,gender,registration';
    const heard = 'paid,7,Boston,02134,MA,"""UA, 1""",-71.1,42.35,730,Quinn,Ada,F,1703420928902';
    for (const [topic, header, row] of [
      [
        'page_view_events',
        `timestamp,session_id,page,auth,method,status,${listener},artist,song,duration`,
        `1703438319902,1,NextSong,Logged In,PUT,200,${heard},Zoë,Harbour Light,201.5`,
      ],
      [
        'listen_events',
        `artist,song,timestamp,session_id,auth,${listener},duration`,
        `Zoë,Harbour Light,1703438319902,1,Logged In,${heard},201.5`,
      ],
      ['auth_events', `timestamp,session_id,${listener},success`, `1703438319902,1,${heard},true`],
    ]) {
      const content = `${header},year,month,abs_date,hour,day,day_of_week,is_weekend,second\r\n${row},2023,12,2023-12-24T17:18:39.902Z,17,24,7,true,39\r\n`;
      assert.deepEqual(onlyFile(join(clean, topic)), [['2023/12/24/', content]]);
    }
  });

  it('fills in missing values, and guards formulas unless told not to', async () => {
    await drain({ listen_events: lines(['{"artist":"+44","song":" =1","lon":-1,"userId":9223372036854775807}']) });
    const cells = async () => {
      const [{ artist, song, longitude, user_id, city, timestamp, abs_date, is_weekend }] = await readCsv(
        clean,
        'listen_events',
      );
      return [artist, song, longitude, user_id, city, timestamp, abs_date, is_weekend];
    };
    assert.deepEqual(await cells(), ["'+44", "' =1", '-1', '9223372036854775807', 'N/A', '-404', 'N/A', '-404']);
    await sparkifyJson(['drain', '--rebuild', '--raw', raw, '--clean', clean, '--set', 'drain.guardFormulas=false']);
    assert.deepEqual((await cells()).slice(0, 2), ['+44', ' =1']);
  });

  it('lists what it cannot clean, goes on, and adds only what is new the next time', async () => {
    const values = ['not json', message({ sessionId: 'x' }), ...messages(2)];
    const { topics } = await drain({ listen_events: lines(values) });
    assert.deepEqual(topics.listen_events, { messages: 4, clean: 2, rejected: 2 });
    assert.deepEqual(
      readRejects(raw).map(({ partition, offset, reason }) => [partition, offset, reason]),
      [
        [0, 0, 'broken_json'],
        [0, 1, 'bad_value'],
      ],
    );
    assert.equal((await drain({})).commit, 1);
    await drain({ listen_events: lines([...values, ...messages(3, 2)]) });
    await assertExactlyOnce(raw, clean, 'listen_events', [...values, ...messages(3, 2)]);
  });

  it('notices a file that was replaced, until the loss is accepted', async () => {
    await drain({ listen_events: lines(messages(2)) });
    writeFiles({ listen_events: lines(messages(3, 2)) }, from);
    await assertRefused(args(), 3, /listen_events was deleted and made again.*offset 2.*--accept-loss/);
    assert.equal((await drain({}, '--accept-loss')).losses.length, 1);
    assert.equal((await drain({})).topics.listen_events.messages, 0);
    assert.equal((await readCsv(clean, 'listen_events')).length, 5);
  });

  it("rebuilds clean from raw, and leaves other people's files", async () => {
    const values = [...messages(70), 'junk'];
    await drain({ listen_events: lines(values) });
    rmSync(clean, { recursive: true });
    writeFiles({ 'listen_events/notes.txt': 'mine' }, clean);
    for (let round = 0; round < 2; round++)
      await sparkifyJson(['drain', '--rebuild', '--raw', raw, '--clean', clean, '--set', 'drain.flushBytes=9000']);
    await assertExactlyOnce(raw, clean, 'listen_events', values);
    assert.ok(filesIn(clean).includes('listen_events/notes.txt'));
  });

  it('feeds the lake the same rows as the messages would in a file', async () => {
    await drain({ 'listen_events.jsonl': lines([...messages(5), message({ song: 'a\n"b",', userId: undefined })]) });
    const lakes = [tempFolder(), tempFolder()];
    await runJob({ logs: join(raw, 'listen_events'), output: lakes[0] });
    await runJob({ logs: join(from, 'listen_events.jsonl'), output: lakes[1] });
    assert.equal((await readLake(lakes[0])).songplays.length, 6);
    assert.deepEqual(await readLake(lakes[0]), await readLake(lakes[1]));
  });

  it('follows a growing file, flushes by time, and ends well on SIGTERM', async () => {
    writeFiles({ listen_events: lines(messages(2)) + message().slice(0, 20) }, from);
    const running = sparkify(args('--follow', '--set', 'drain.flushSeconds=1'));
    await until('a flush', async () => (await readCsv(clean, 'listen_events')).length === 2);
    appendFileSync(join(from, 'listen_events'), `${message().slice(20)}\n`);
    await until('another', async () => (await readCsv(clean, 'listen_events')).length === 3);
    running.child.kill('SIGTERM');
    assert.equal((await running).code, 0);
    await assertExactlyOnce(raw, clean, 'listen_events', [...messages(2), message()]);
  });

  it('writes each message once after a failure before or after any store operation', async () => {
    const values = [...messages(700), 'junk'];
    writeFiles({ listen_events: lines(values) }, from);
    const attempt = (around) => {
      const flags = {
        'drain.from': from,
        'drain.raw': raw,
        'drain.clean': clean,
        'drain.flushBytes': 1,
        'lock.expirySeconds': 1,
      };
      const settings = loadSettings({ flags });
      return drainTopics({
        settings,
        stores: interceptedStores(settings, around),
        log: SILENT,
        signal: new AbortController().signal,
        report: newDrainReport(),
      });
    };
    let point = 0;
    for (let moments = Infinity; moments >= point; point++) {
      [raw, clean, moments] = [tempFolder(), tempFolder(), 0];
      const around = async (_, proceed) => {
        if (moments++ === point) throw new JobError('injected');
        const result = await proceed();
        if (moments++ === point) throw new JobError('injected');
        return result;
      };
      await attempt(around).catch((error) => assert.equal(error.message, 'injected'));
      await attempt();
      await assertExactlyOnce(raw, clean, 'listen_events', values);
    }
    assert.ok(point > 50);
    console.log(`      ${point - 1} fault points`);
  });

  it("refuses a clean location that is another raw one's, or that would lack what was drained before", async () => {
    await drain({ listen_events: lines(messages(1)) });
    await assertRefused(args('--raw', clean, '--clean', raw), 2, /is a clean location.*swapped/);
    await assertRefused(args('--raw', tempFolder()), 2, /belongs to another raw location/);
    await assertRefused(args('--clean', tempFolder()), 2, /is new, but .* --rebuild/);
  });

  it('explains wrong usage', async () => {
    await assertRefused(['drain', '--raw', raw, '--clean', clean], 2, /either --brokers or --from/);
    await assertRefused(['drain', '--from', from, '--raw', raw, '--clean', raw], 2, /overlap/);
    await assertRefused(args(), 3, /Found no file named after a topic/);
  });

  withRealData(() =>
    it('gives the counts of the real eventsim data', async () => {
      from = await unpack('eventsim');
      for (let round = 0; round < 2; round++) await drain({});
      await assertEventsim(clean);
    }),
  );
});

describe('a fetch', () => {
  const batch = (offset, producer, attributes, records, lastOffsetDelta = 0) => ({
    firstOffset: BigInt(offset),
    producerId: BigInt(producer),
    attributes,
    lastOffsetDelta,
    firstTimestamp: 5n,
    maxTimestamp: 9n,
    records: records.map((record) => ({ offsetDelta: 0, timestampDelta: 0n, ...record })),
  });
  const data = (offset, producer) => batch(offset, producer, 0x10, [{}]);
  const marker = (offset, producer, type) => batch(offset, producer, 0x30, [{ key: Buffer.of(0, 0, 0, type) }]);

  it("drops a producer's aborted transactions, even one whose marker is still to come, and keeps its others", () => {
    const records = [data(0, 1), data(1, 2), marker(2, 1, 0), data(3, 1), marker(4, 1, 1), data(5, 1)];
    const abortedTransactions = [5n, 0n].map((firstOffset) => ({ producerId: 1n, firstOffset }));
    const { messages, next } = committedMessages({ records, abortedTransactions }, 0n, 99n);
    assert.deepEqual([messages.map(({ offset }) => offset), next], [[1n, 3n], 6n]);
  });

  it("gets past compacted offsets, stops at the end, and takes the broker's time where it is set", () => {
    const records = [batch(0, -1, 0x08, [{}, { offsetDelta: 2 }], 6), batch(7, -1, 0, [], 2), batch(10, -1, 0, [{}])];
    const { messages, next } = committedMessages({ records }, 1n, 10n);
    assert.deepEqual([messages.map(({ offset, brokerTimeMs }) => [offset, brokerTimeMs]), next], [[[2n, 9]], 10n]);
  });
});
