import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { jsonLines } from '../support/files.js';
import { readEveryFormat } from '../support/formats.js';
import { filesThatMention, startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';
import { failuresOf } from '../support/service.js';

const UUID = 'f47ac10b-58cc-4372-a567-0e02b2c3d479';
const SONGS = { 'song_data/s.json': [song()] };
const AS_TEXT = { idType: 'string' };

const playsBy = (ids, start = NOON) => ids.map((userId, index) => play({ userId, ts: start + index * 60_000 }));
const userIds = async (nights) => (await nights.tables()).users.map(({ user_id }) => user_id);

describe('a first run', () => {
  const CHOICES = [
    ['UUIDs', playsBy([UUID, `${UUID}0`, '7', '']), 'string'],
    ['names', playsBy(['ada', 'bob']), 'string'],
    ['numbers for users and UUIDs for sessions', [play({ sessionId: UUID })], 'string'],
    ['numbers of over 63 bits', playsBy([2n ** 64n - 1n]), 'string'],
    ['numbers, as text or not', playsBy(['7', 8, '', '']), 'int64'],
    ['many more events than it looks at', plays(700).map((one) => ({ ...one, userId: UUID })), 'string'],
  ];
  for (const [ids, logs, idType] of CHOICES) {
    it(`chooses ${idType} for ${ids}`, async () => {
      const nights = await startNights(ON_DISK, { ...SONGS, 'log_data/e.json.gz': gzipSync(jsonLines(logs)) });
      await nights.run({ events: true });
      await nights.assertHolds([song()], logs, { idType, events: true });
    });
  }

  it('weighs the logs by their size, and reads ids where --field says', async () => {
    const nested = (ids, start) =>
      playsBy(ids, start).map(({ userId, ...rest }) => ({ ...rest, user: { id: userId } }));
    const files = { 'log_data/a.json': nested([1]), 'log_data/b.json': nested(Array(9).fill(UUID), NOON + DAY_MS) };
    const nights = await startNights(ON_DISK, files, { 'read.fields': 'userId=user.id', excludeUsers: UUID });
    await nights.run();
    assert.deepEqual(await userIds(nights), ['1']);
  });

  it('keeps its choice if it is refused and its logs expire', async () => {
    const nights = await startNights(ON_DISK, { 'log_data/e.json': playsBy([UUID]) });
    await assert.rejects(nights.run({ 'checks.maxAgeHours': 1, 'checks.onFailure': 'refuse' }), /freshness/);
    await nights.remove('log_data/e.json');
    await nights.run();
    assert.deepEqual(await userIds(nights), [UUID]);
  });

  it('is refused, and an erasure then finds a text id under the same --field', async () => {
    const by = (id, page) => play({ userId: undefined, user: { id }, page, lastName: `Name ${id}` });
    const nights = await startNights(ON_DISK, {
      'log_data/e.json': [by(UUID, 'Home'), by(UUID, 'NextSong'), by(1, 'NextSong')],
    });
    await assert.rejects(nights.run({ idType: 'int64', 'read.fields': 'userId=user.id' }), /id_type/);
    assert.equal((await nights.erase([UUID])).storedEvents, 2);
    assert.deepEqual(await filesThatMention(nights.job.output, new RegExp(UUID)), []);
    await nights.run({ ...AS_TEXT, 'read.fields': 'userId=user.id' });
    assert.deepEqual(await filesThatMention(nights.job.output, new RegExp(UUID)), []);
  });

  it('does as --id-type says', async () => {
    const nights = await startNights(ON_DISK, { 'log_data/e.json': playsBy([UUID, UUID, '7']) });
    await assert.rejects(nights.run({ idType: 'int64' }), { exitCode: 3, message: /Give --id-type string/ });
  });
});

describe('a lake of text ids', () => {
  it('keeps each id exactly', async () => {
    const ids = [' 7', '007', '7', '7.0', '=1', 'A', 'BjÃ¶rk', 'Björk', 'Cafe\u0301', 'Caf\u00e9', 'a', '日本', '本日'];
    const logs = [...playsBy(ids), ...playsBy([7, 2n ** 53n + 1n, '  '], NOON + DAY_MS)];
    const nights = await startNights(ON_DISK, { 'log_data/e.json': logs }, { ...AS_TEXT, 'plan.partitionRows': 8 });
    await nights.run();
    await nights.remove('log_data/e.json');
    await nights.run({ columns: 'users.n:int32=itemInSession' });
    assert.deepEqual(await userIds(nights), ids.toSpliced(4, 0, '9007199254740993'));
  });

  it('excludes a user by their exact id', async () => {
    const nights = await startNights(ON_DISK, { 'log_data/e.json': playsBy(['007', '7', '07', UUID]) }, AS_TEXT);
    await nights.run({ excludeUsers: '007' });
    await nights.run({ excludeUsers: ['7', UUID] });
    assert.deepEqual(await userIds(nights), ['07']);
    await nights.run({ unset: 'exclude-user=7' });
    assert.deepEqual(await userIds(nights), ['07', '7']);
  });

  it('comes back from its tables when all else is lost', async () => {
    const logs = [...playsBy([UUID, '007']), play({ userId: 'x1', page: 'Home' })];
    const nights = await startNights(ON_DISK, { ...SONGS, 'log_data/e.json': logs }, { events: true });
    await nights.run();
    await nights.removeFromLake('_sparkify');
    await nights.repair();
    await nights.assertHolds([song()], logs, { ...AS_TEXT, events: true });
  });

  it('keeps through a repair the users whose latest event was no play', async () => {
    const logs = {
      'log_data/1.json': playsBy([UUID]),
      'log_data/2.json': [play({ userId: 'x1', page: 'Home', ts: NOON + 5 })],
    };
    const nights = await startNights(ON_DISK, { 'log_data/1.json': logs['log_data/1.json'] });
    await nights.run();
    await nights.write(logs);
    await nights.run();
    await nights.remove(...Object.keys(logs));
    await nights.removeFromLake('_sparkify/rows/00000002', (key) => key.endsWith('.rows'));
    await nights.repair();
    assert.deepEqual(await userIds(nights), [UUID, 'x1']);
  });
});

describe('a lake of numbers', () => {
  const old = playsBy(['007', 8, '9']);
  let nights;
  beforeEach(async () => {
    nights = await startNights(ON_DISK, { ...SONGS, 'log_data/1.json': old });
    await nights.run({ events: true, formats: 'parquet,delta,iceberg' });
  });

  for (const [what, event] of Object.entries({
    'one user': { userId: UUID },
    'one session': { sessionId: UUID },
    'an event that is no play': { userId: UUID, page: 'Home', song: null, artist: null, length: null },
  })) {
    it(`refuses a text id in ${what}, and names the flag`, async () => {
      await nights.write({ 'log_data/2.json': [...plays(700, NOON + DAY_MS), play(event)] });
      const { exitCode, message, report } = await nights.run().catch((error) => error);
      assert.deepEqual([exitCode, failuresOf(report)], [3, ['id_type']]);
      assert.match(message, /text in 1 event of \S+2\.json\. Give --id-type string/);
      await nights.run({ 'checks.accept': 'id_type' });
      assert.equal((await nights.run({ full: true })).records.rejected, event.page ? 0 : 1);
    });
  }

  it('takes a word for a bad value, and still names the flag', async () => {
    await nights.write({ 'log_data/2.json': playsBy([1, 2, 'undefined'], NOON + DAY_MS) });
    assert.match((await nights.run()).warnings.join(), /userId is not a 64-bit whole number; --id-type string keeps/);
  });

  it('asks for its excluded users again when it is converted, as their ids may be written like 007', async () => {
    await nights.run({ excludeUsers: '7' });
    await assert.rejects(nights.run(AS_TEXT), { exitCode: 2, message: /Give --exclude-user too/ });
    await nights.run({ ...AS_TEXT, excludeUsers: '007' });
    assert.deepEqual(await userIds(nights), ['8', '9']);
  });

  it('is not made of a lake in which only an event that is no play has a text id', async () => {
    await nights.write({ 'log_data/2.json': [play({ userId: UUID, page: 'Home' })] });
    await nights.run(AS_TEXT);
    await assert.rejects(nights.run({ idType: 'int64' }), /The check id_type failed/);
  });

  it('refuses to exclude an id that is no number', () =>
    assert.rejects(nights.run({ excludeUsers: UUID }), { exitCode: 2, message: /give --id-type string/ }));

  for (const hasExpired of [false, true]) {
    it(`is converted in every format${hasExpired ? ' after all logs have expired' : ''}, and rolled back`, async () => {
      const added = playsBy([UUID, '7'], NOON + DAY_MS);
      await nights.write({ 'log_data/2.json': added });
      await assert.rejects(nights.run(), /--id-type string/);
      if (hasExpired) await nights.remove('log_data/1.json', 'log_data/2.json');
      await nights.run(AS_TEXT);
      await nights.run();
      const assertHolds = async (logs, idType) => {
        await nights.assertHolds([song()], logs, { idType, events: true });
        const { parquet, delta, iceberg } = await readEveryFormat(nights.job.output);
        assert.deepEqual([delta, iceberg], [parquet, parquet]);
      };
      await assertHolds([...old, ...added], 'string');
      await nights.rollBack(1);
      await assertHolds(old, 'int64');
      assert.deepEqual(await nights.verify(), []);
    });
  }

  it('merges the segments that it stored before a conversion, and can still go back to them', async () => {
    const logs = [...old];
    const night = async (number, flags) => {
      logs.push(...playsBy([number], NOON + number * DAY_MS));
      await nights.write({ [`log_data/n${number}.json`]: logs.slice(-1) });
      return nights.run(flags);
    };
    for (let number = 1; number < 8; number++) await night(number);
    const before = [...logs];
    await night(8, AS_TEXT);
    await night(9);
    await nights.assertHolds([song()], logs, { ...AS_TEXT, events: true });
    await nights.rollBack(8);
    await nights.assertHolds([song()], before, { events: true });
  });
});
