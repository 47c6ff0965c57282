import assert from 'node:assert/strict';
import { tempFolder, writeFiles } from '../support/files.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { assertRefused, sparkifyJson } from '../support/process.js';
import { play, song } from '../support/records.js';
import { afterEightDays, failuresOf, logOf, playsOn, refusalOf } from '../support/service.js';

const LARGE_ID = '9007199254740993';
const real = [...playsOn(0, 10), ...playsOn(0, 2, () => ({ userId: '9007199254740992' }))];
const tests = [
  ...playsOn(0, 50, () => ({ userId: '666' })),
  ...playsOn(40, 50, () => ({ userId: LARGE_ID })),
  ...playsOn(1, 200, () => ({ userId: '666', page: 'Home' })),
];
const FLAGS = { events: true, missingInput: 'keep' };
const start = (events) => startNights(ON_DISK, { 'song_data/s.json': [song()], 'log_data/a.json': events }, FLAGS);

async function tablesOf(events) {
  const nights = await start(events);
  await nights.run();
  return nights.tables();
}

describe('--exclude-user', () => {
  it('takes users out of all tables without --allow-shrink, and back, though their logs have expired', async () => {
    const nights = await start([...real, ...tests]);
    await nights.run();
    await nights.remove('log_data/a.json');
    const args = ['run', '--input', nights.job.input, '--output', nights.job.output];
    const { records } = await sparkifyJson([...args, '--exclude-user', '0666', '--exclude-user', LARGE_ID]);
    assert.deepEqual([records.used, records.excluded, records.duplicates], [13, 100, 0]);
    assert.deepEqual(await nights.tables(), await tablesOf(real));

    const later = [...playsOn(2, 5), ...playsOn(41, 5, () => ({ userId: '666', firstName: 'New' }))];
    await nights.write({ 'log_data/b.json': later });
    await nights.run();
    assert.deepEqual(await nights.tables(), await tablesOf([...real, ...later.slice(0, 5)]));

    await sparkifyJson([...args, '--no-exclude-user']);
    assert.deepEqual(await nights.tables(), await tablesOf([...real, ...tests, ...later]));
  });

  it('lasts through an erasure, and goes back with a rollback', async () => {
    const nights = await start([...real, ...tests]);
    await nights.run();
    await nights.run({ excludeUsers: [666] });
    const hasUser = async () => (await nights.tables()).users.some(({ user_id }) => user_id === 666);
    await nights.erase([1]);
    assert.equal(await hasUser(), false);
    assert.deepEqual((await nights.rollBack(1)).settings, { excludeUsers: null });
    await nights.run();
    assert.equal(await hasUser(), true);
  });

  it('adds a new list to the old one, and lets a user back in with --unset', async () => {
    const nights = await start([...real, ...tests]);
    const isShownAfter = async (flags) => {
      await nights.run(flags);
      return (await nights.tables()).users.some((user) => String(user.user_id) === '666');
    };
    assert.equal(await isShownAfter({ excludeUsers: '666' }), false);
    assert.equal(await isShownAfter({ excludeUsers: LARGE_ID }), false);
    assert.equal(await isShownAfter({ unset: 'exclude-user=666' }), true);
  });

  it('lets a night through that a flood had held up', async () => {
    const nights = await afterEightDays({ 'checks.onFailure': 'refuse' });
    await nights.write({ [logOf(8)]: [...playsOn(8), ...playsOn(8, 2000, () => ({ userId: '666' }))] });
    await refusalOf(nights.run());
    const report = await nights.run({ excludeUsers: '666' });
    assert.deepEqual([failuresOf(report), report.files.read, report.tables.songplays.rows], [[], 0, 900]);
    await refusalOf(nights.run({ excludeUsers: '' }));
  });

  it('refuses what is not a number, where the ids are numbers', async () => {
    const args = ['run', '--input', writeFiles({ 'log_data/e.json': [play()] }), '--output', tempFolder()];
    for (const id of ['test', '1e3', '9223372036854775808'])
      await assertRefused([...args, '--exclude-user', id], 2, /--exclude-user must be a 64-bit whole number/);
  });
});
