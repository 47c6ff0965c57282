import assert from 'node:assert/strict';
import { appendFileSync, readFileSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { checkDrain } from '#src/drain/drain.js';
import { JobError } from '#src/errors.js';
import {
  assertEventsim,
  assertExactlyOnce,
  drainContext,
  drainJob,
  framed,
  lines,
  message,
  messages,
  readCsv,
  readRaw,
  readRejects,
} from '../support/drained.js';
import { readLake } from '../support/duckdb.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkify, sparkifyJson, until } from '../support/process.js';
import { unpack, withRealData } from '../support/real-data.js';
import { sweep } from '../support/sweep.js';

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

  it('reads JSON in Schema Registry framing, keeps its bytes, and gives Avro a reason of its own', async () => {
    const values = [framed(message()), framed(Buffer.of(8, 0x5a, 0x6f, 0xc3, 0xab, 2))];
    const { rejects } = await drain({ listen_events: Buffer.concat([values[0], Buffer.from('\n'), values[1]]) });
    assert.deepEqual(rejects.byReason, { binary_format: 1 });
    assert.deepEqual(
      (await readRaw(raw, 'listen_events')).map(({ value }) => value),
      values,
    );
    assert.deepEqual(
      (await readCsv(clean, 'listen_events')).map(({ artist }) => artist),
      ['Zoë'],
    );
    const report = await runJob({ logs: join(raw, 'listen_events'), output: tempFolder(), maxRejectRatio: 1 });
    assert.deepEqual([report.tables.songplays.rows, report.rejects.byReason], [1, { binary_format: 1 }]);
  });

  it("warns when one topic's rejects pass the ratio, and quotes none of them", async () => {
    const bad = message({ sessionId: 'ada@example.com' });
    const report = await drain({ listen_events: lines([...messages(300), bad]), auth_events: lines([bad, message()]) });
    assert.equal(report.warnings.length, 1);
    assert.match(report.warnings[0], /^1 of 2 messages of auth_events was rejected, over --max-reject-ratio 0.01/);
    assert.doesNotMatch(JSON.stringify(report), /ada@/);
    const again = await drain({ auth_events: lines([bad, message(), bad]) }, '--max-reject-ratio', 1);
    assert.deepEqual([again.recent.rejectRatio, again.warnings], [1, []]);
  });

  it('removes rejects once they are older than rejects.days, and keeps their messages in raw', async () => {
    await drain({ listen_events: lines(['old']) });
    const folder = join(raw, '_sparkify/drain-rejects');
    const tenDaysAgo = new Date(Date.now() - 10 * 86_400_000);
    utimesSync(join(folder, filesIn(folder)[0]), tenDaysAgo, tenDaysAgo);
    await drain({ listen_events: lines(['old', 'new']) });
    assert.equal(readRejects(raw).length, 2);
    await drain({}, '--set', 'rejects.days=9');
    assert.deepEqual(
      readRejects(raw).map(({ text }) => text),
      ['new'],
    );
    assert.equal((await readRaw(raw, 'listen_events')).length, 2);
  });

  it('can be checked without draining', async () => {
    writeFiles({ listen_events: lines(messages(1)) }, from);
    assert.deepEqual(await checkDrain(drainContext({ from, raw, clean })), [
      `Can read ${from}/listen_events`,
      `Can write ${raw}`,
      `Can write ${clean}`,
    ]);
    assert.deepEqual([filesIn(raw), filesIn(clean)], [[], []]);
    await drain({});
    await assert.rejects(checkDrain(drainContext({ from, raw: clean, clean: raw })), /swapped/);
    await assert.rejects(checkDrain(drainContext({ from, raw, clean: join(from, 'listen_events/below') })), {
      exitCode: 2,
    });
  });

  it('keeps to one zone for times that name none, until clean is rebuilt', async () => {
    const local = (sessionId) => message({ sessionId, ts: '2024-03-01 08:00:00' });
    const inZone = (zone, isRebuild) =>
      drainJob({ from, raw, clean }, { flags: { 'read.inputTimeZone': zone }, isRebuild });
    const times = async () => (await readCsv(clean, 'listen_events')).map((row) => row.abs_date);
    writeFiles({ listen_events: lines([local(1)]) }, from);
    await inZone('Asia/Tokyo');
    writeFiles({ listen_events: lines([local(1), local(2)]) }, from);
    await drainJob({ from, raw, clean });
    assert.deepEqual(await times(), Array(2).fill('2024-02-29T23:00:00.000Z'));
    await assert.rejects(inZone('UTC'), /drain --rebuild --input-time-zone UTC/);
    await inZone('UTC', true);
    await inZone('UTC');
    assert.deepEqual(await times(), Array(2).fill('2024-03-01T08:00:00.000Z'));
  });

  describe('given a copy of a drained file', () => {
    const drainNew = (files, flags) => drainJob({ from: writeFiles(files), raw, clean }, { flags });
    const assertHas = (values) => assertExactlyOnce(raw, clean, 'listen_events', values);

    it('writes only the lines that are new, whichever copy has them', async () => {
      writeFiles({ listen_events: lines(messages(3)), 'listen_events.json': lines(messages(2)) }, from);
      await assert.rejects(drainJob({ from, raw, clean }), /begins like/);
      writeFiles({ 'listen_events.json': lines(messages(3)) }, from);
      await drainJob({ from, raw, clean });
      await drainNew({ 'listen_events.jsonl.gz': gzipSync(messages(5).join('\r\n')) });
      await assertHas(messages(5));
      writeFiles({ listen_events: lines(messages(6)) }, from);
      await drainJob({ from, raw, clean });
      await assertHas(messages(6));
    });

    it('knows it after the original was replaced @long', async () => {
      writeFiles({ listen_events: lines(messages(2)) }, from);
      await drainJob({ from, raw, clean });
      writeFiles({ listen_events: lines(messages(1, 7)) }, from);
      await drainJob({ from, raw, clean }, { flags: { 'drain.acceptLoss': true } });
      const { topics } = await drainNew({ listen_events: lines(messages(3)) });
      assert.equal(topics.listen_events.messages, 1);
    });

    it('refuses one that is cut short or changed, and keeps messages that only look alike @long', async () => {
      const [first, second, third] = messages(3);
      await drainNew({ listen_events: lines([first, second]) });
      for (const values of [[first], [first, third, second]])
        await assert.rejects(drainNew({ listen_events: lines(values) }), { exitCode: 3, message: /begins like/ });
      const { topics } = await drainNew({
        listen_events: lines([third, second, second]),
        auth_events: lines([first, second]),
      });
      assert.deepEqual([topics.listen_events.messages, topics.auth_events.messages], [3, 2]);
    });
  });

  it('notices a file that was replaced, until the loss is accepted', async () => {
    await drain({ listen_events: lines(messages(2)) });
    writeFiles({ listen_events: lines(messages(3, 2)) }, from);
    await assertRefused(args(), 3, /listen_events was deleted and made again.*offset 2.*counts as new.*--accept-loss/);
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

  it('writes each message once after a failure before or after any store operation @long', async () => {
    const values = [...messages(700), 'junk'];
    writeFiles({ listen_events: lines(values) }, from);
    const attempt = (around) => drainJob({ from, raw, clean }, { flags: { 'drain.flushBytes': 1 }, around });
    const points = await sweep(async (point) => {
      [raw, clean] = [tempFolder(), tempFolder()];
      let moments = 0;
      const around = async (_, proceed) => {
        if (moments++ === point) throw new JobError('injected');
        const result = await proceed();
        if (moments++ === point) throw new JobError('injected');
        return result;
      };
      await attempt(around).catch((error) => assert.equal(error.message, 'injected'));
      await attempt();
      await assertExactlyOnce(raw, clean, 'listen_events', values);
      return moments;
    });
    assert.ok(points >= 50);
  });

  it("refuses a clean location that is another raw one's, or that would lack what was drained before", async () => {
    await drain({ listen_events: lines(messages(1)) });
    await assertRefused(args('--raw', clean, '--clean', raw), 2, /is a clean location.*swapped/);
    await assertRefused(args('--raw', tempFolder()), 2, /belongs to another raw location/);
    await assertRefused(args('--clean', tempFolder()), 2, /is not the clean location that .* --rebuild/);
  });

  it('refuses a clean location that a rebuild has left behind, or did not finish @long', async () => {
    const [second, unfinished] = [tempFolder(), tempFolder()];
    const leftBehind = /is not the clean location that .* --rebuild/;
    await drain({ listen_events: lines(messages(1)) });
    const around = ({ method, key }, proceed) =>
      method === 'create' && key.includes('commits/') ? Promise.reject(new Error('injected')) : proceed();
    await assert.rejects(drainJob({ raw, clean: unfinished }, { isRebuild: true, around }), /injected/);
    await assertRefused(args('--clean', unfinished), 2, leftBehind);
    await drain({ listen_events: lines(messages(2)) });

    await drainJob({ raw, clean: second }, { isRebuild: true });
    writeFiles({ listen_events: lines(messages(3)) }, from);
    await assertRefused(args(), 2, leftBehind);
    await drainJob({ from, raw, clean: second });
    await assertExactlyOnce(raw, second, 'listen_events', messages(3));

    await drainJob({ raw, clean }, { isRebuild: true });
    await assertRefused(args('--clean', second), 2, leftBehind);
    await drain({ listen_events: lines(messages(4)) });
    await assertExactlyOnce(raw, clean, 'listen_events', messages(4));
  });

  it('explains wrong usage', async () => {
    await assertRefused(['drain', '--raw', raw, '--clean', clean], 2, /either --brokers or --from/);
    await assertRefused(['drain', '--from', from, '--raw', raw, '--clean', raw], 2, /overlap/);
    await assertRefused(args(), 3, /Found no file named after a topic/);
  });

  withRealData('with the real data', () =>
    it('gives the counts of the real eventsim data', async () => {
      from = await unpack('eventsim');
      for (let round = 0; round < 2; round++) await drain({});
      await assertEventsim(clean);
    }),
  );
});
