import assert from 'node:assert/strict';
import { readDelta } from '../support/delta/replay.js';
import { readLake } from '../support/duckdb.js';
import { writeFiles } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { filesThatMention, startNights } from '../support/history.js';
import { readIceberg } from '../support/iceberg/scan.js';
import { runJob } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { sparkify, sparkifyOk } from '../support/process.js';
import { NOON, play, song } from '../support/records.js';

const UUID = '3f2b8c1e-77aa-4c0d-9e15-5b6a1d2c9f40';
const AS_TEXT = { idType: 'string' };
const NAME = 'Hildegard';
const LENIENT = { maxRejectRatio: 1 };

let clock = NOON;
const by = (userId, changes) => play({ userId, ts: (clock += 60_000), ...changes });
const hers = (userId, changes) => by(userId, { lastName: NAME, ...changes });
const nested = ({ userId, ...event }) => ({ ...event, user: { id: userId } });
const start = (events, flags) =>
  startNights(ON_DISK, { 'song_data/s.json': [song()], 'log_data/1.json': events }, flags);
const idsIn = (rows) => [...new Set(rows.map((row) => String(row.user_id)))].sort();

function assertUsersIn({ users, songplays }, ids) {
  assert.deepEqual([idsIn(users), idsIn(songplays)], [ids.toSorted(), ids.toSorted()]);
}
const assertUsers = async (nights, ids) => assertUsersIn(await nights.tables(), ids);
const assertNoTrace = async ({ job }, pattern = new RegExp(NAME)) =>
  assert.deepEqual(await filesThatMention(job.output, pattern), []);

/** Leaves the night's rows stored, and in no table. */
async function refuse(nights, flags) {
  const check = `${writeFiles({ 'never.sql': 'SELECT 1' })}/never.sql`;
  await assert.rejects(nights.run({ ...flags, 'checks.files': check }), { exitCode: 3 });
}

/** Asserts that a dry run counts what the erasure then removes. */
async function erase(nights, ids) {
  const preview = await nights.previewErasure(ids);
  const { removed, storedEvents } = await nights.erase(ids);
  assert.deepEqual([preview.removed, preview.storedEvents], [removed, storedEvents]);
  return storedEvents;
}

describe('erasing from a lake of text ids', () => {
  for (const id of [UUID, 'Zoë.Qx9', 'Юля/Qx9', 'a"Qx9\\']) {
    it(`leaves no byte of ${id} in any format, reject, refused night or commit`, async () => {
      const json = (changes) => JSON.stringify(hers(id, changes));
      const escape = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, 0)}`;
      const [beforeByte, afterByte] = json({ song: '#' }).split('#');
      const forms = () => [
        json(),
        json({ page: 'Home' }),
        json({ ts: 'never' }),
        json({ page: 'Home', ts: null }),
        json().replace(/[^ -~]|\//g, escape),
        JSON.stringify(json({ length: 'long' })),
        JSON.stringify({ payload: json() }),
        json().slice(0, -1),
        JSON.stringify(by('a')),
        JSON.stringify(by('b', { ts: 'never', lastName: 'Bystander' })),
      ];
      const notUtf8 = Buffer.concat([Buffer.from(beforeByte), Buffer.of(0xff), Buffer.from(`${afterByte}\n`)]);
      const log = () => Buffer.concat([notUtf8, Buffer.from(`${forms().join('\n')}\n`)]);
      const nights = await start(log(), { ...AS_TEXT, ...LENIENT, events: true, formats: 'parquet,delta,iceberg' });
      await nights.run();
      await nights.run({ excludeUsers: [id, 'tester'] });
      await nights.write({ 'log_data/2.json': log() });
      await refuse(nights);
      const traces = /Hildegard|Qx9|3f2b8c1e/;
      assert.notDeepEqual(await filesThatMention(nights.job.output, traces), []);

      assert.equal(await erase(nights, [id]), 18);
      await assertNoTrace(nights, traces);
      assert.notDeepEqual(await filesThatMention(nights.job.output, /Bystander/), []);
      await nights.write({ 'log_data/3.json': log() });
      await nights.run({ full: true });
      await assertNoTrace(nights, traces);
      for (const read of [readLake, readDelta, readIceberg]) assertUsersIn(await read(nights.job.output), ['a']);
    });
  }

  for (const [erased, kept] of [
    ['7', '007'],
    ['007', '7'],
  ]) {
    const events = () => [hers(erased), hers(erased, { page: 'Home' }), by(kept), by(kept, { page: 'Home' }), by('u1')];

    it(`takes ${erased} and leaves ${kept}`, async () => {
      const nights = await start(events(), AS_TEXT);
      await nights.run();
      assert.equal(await erase(nights, [erased]), 2);
      await assertNoTrace(nights);
      await nights.run({ full: true });
      await assertUsers(nights, [kept, 'u1']);
      assert.match((await sparkify(['erase', '--lake', nights.job.output, '--user', '07'])).stderr, /None was found/);
    });

    for (const isDeferred of [false, true]) {
      it(`leaves ${kept} where every run was refused, if ${erased} is erased ${isDeferred ? 'later' : 'now'}`, async () => {
        const nights = await start([...events(), hers('u2')], AS_TEXT);
        await refuse(nights);
        await nights.remove('log_data/1.json');
        await nights.write({ 'log_data/2.json': [by('u3')] });
        await erase(nights, ['u2']);
        await nights.erase([erased], { isDeferred });
        await nights.run();
        await assertUsers(nights, [kept, 'u1', 'u3']);
        await assertNoTrace(nights);
      });
    }
  }

  const nestedEvents = () =>
    [hers(UUID), hers(UUID, { page: 'Home' }), hers(UUID, { ts: 'never' }), hers('9'), by('1')].map(nested);
  const NESTED = { 'read.fields': 'userId=user.id', 'checks.accept': 'id_type', ...LENIENT };

  for (const idType of ['string', 'int64']) {
    it(`finds a text id under --field where ids are ${idType}`, async () => {
      const nights = await start(nestedEvents(), { ...NESTED, idType });
      await nights.run();
      assert.equal(await erase(nights, [UUID, '9']), 4);
      await assertNoTrace(nights);
      await nights.run({ ...AS_TEXT, full: true });
      await assertUsers(nights, ['1']);
      await assertNoTrace(nights);
    });
  }

  it('finds a text id under the --field of a refused first run', async () => {
    const nights = await start(nestedEvents(), { ...NESTED, ...AS_TEXT });
    await refuse(nights);
    assert.equal(await erase(nights, [UUID, '9']), 4);
    await assertNoTrace(nights);
    await nights.run();
    await assertUsers(nights, ['1']);
  });
});

describe('a conversion to text ids', () => {
  for (const written of [7, '7', '007', '7.0']) {
    for (const isKept of [true, false]) {
      it(`keeps out an erased user who was written as ${JSON.stringify(written)}, with the log ${isKept ? 'there' : 'gone'}`, async () => {
        const nights = await start([hers(written), hers(written, { page: 'Home' }), by(1)]);
        await nights.run();
        assert.equal(await erase(nights, ['7']), 2);
        if (!isKept) await nights.remove('log_data/1.json');
        await nights.write({ 'log_data/2.json': [hers(written), by(UUID)] });
        await nights.run(AS_TEXT);
        await assertUsers(nights, ['1', UUID]);
        await assertNoTrace(nights);
      });
    }
  }

  it('keeps out an erased 007 who was only in a refused night', async () => {
    const nights = await start([by(1)]);
    await nights.run();
    await nights.write({ 'log_data/2.json': [hers('007'), by(2)] });
    await refuse(nights);
    assert.equal(await erase(nights, ['7']), 1);
    await nights.run(AS_TEXT);
    await assertUsers(nights, ['1', '2']);
  });

  it('keeps out an erased 007 who was only among the rejects', async () => {
    const nights = await start([hers('007', { length: 'long' }), by(1)], LENIENT);
    await nights.run();
    assert.equal(await erase(nights, ['7']), 1);
    await nights.run(AS_TEXT);
    await assertNoTrace(nights);
  });

  it('keeps out a 007 who was erased before they arrived', async () => {
    const nights = await start([by(1)]);
    await nights.run();
    await nights.erase(['007']);
    await nights.write({ 'log_data/2.json': [hers('007'), by(2)] });
    await nights.run(AS_TEXT);
    await assertUsers(nights, ['1', '2']);
  });

  it('keeps out a text id that was erased while its night was refused for it', async () => {
    const nights = await start([by(1)]);
    await nights.run();
    await nights.write({ 'log_data/2.json': [hers(UUID), by('u2')] });
    await assert.rejects(nights.run(), /--id-type string/);
    await sparkifyOk(['erase', '--lake', nights.job.output, '--user', UUID]);
    await assertNoTrace(nights);
    await nights.run(AS_TEXT);
    await assertUsers(nights, ['1', 'u2']);
    await assertNoTrace(nights);
  });

  it('does not take a new 007 for the erased 7 of a lake that had only plain digits', async () => {
    const nights = await start([hers(7), by(1), by(2)]);
    await nights.run();
    await nights.erase(['7']);
    await nights.run(AS_TEXT);
    await nights.write({ 'log_data/2.json': [hers('7'), by('007')] });
    await nights.run();
    assert.equal(await erase(nights, ['2']), 1);
    await assertUsers(nights, ['1', '007']);
  });

  it('keeps out every spelling of a user whom format 2 erased', async () => {
    const { lake } = await unpacked('format-2.tar.gz');
    const input = writeFiles({ 'log_data/later.json': [hers(7), hers('007'), by(UUID)] });
    await runJob({ input, output: lake, ...AS_TEXT });
    assertUsersIn(await readLake(lake), ['39', UUID]);
    assert.deepEqual(await filesThatMention(lake, new RegExp(NAME)), []);
  });

  for (const isDeferred of [false, true])
    it(`is rolled back, and forward, without the users who were erased ${isDeferred ? 'later' : 'at once'}`, async () => {
      const nights = await start([hers(5), hers('008'), hers(7), by('007'), by(1)]);
      const { commit: ofNumbers } = await nights.run();
      await nights.erase(['5']);
      await nights.write({ 'log_data/2.json': [hers(UUID), by('u2')] });
      const { commit: ofText } = await nights.run(AS_TEXT);
      await nights.remove('log_data/1.json', 'log_data/2.json');
      await nights.erase([UUID, '008', '7'], { isDeferred });
      await nights.rollBack(ofNumbers);
      await assertUsers(nights, ['1']);
      await assertNoTrace(nights);
      await nights.rollBack(ofText);
      await assertUsers(nights, ['1', '007', 'u2']);
      await assertNoTrace(nights);
    });
});
