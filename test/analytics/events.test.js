import assert from 'node:assert/strict';
import { join } from 'node:path';
import { queryFor } from '#src/analytics/questions.js';
import { rowsOf } from '../support/answers.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { readJsonLines, runJob } from '../support/pipeline.js';
import { assertRefused, sparkifyOk } from '../support/process.js';
import { unpack, withRealData } from '../support/real-data.js';
import { DAY_MS, NOON, play, sampleInput, song } from '../support/records.js';

const ask = (lake, name, filters) => rowsOf(lake, queryFor(name, { limit: 10, ...filters }));

async function lakeWith(events, flags) {
  const output = tempFolder();
  await runJob({
    input: writeFiles({ 'log_data/e.json': events, 'song_data/s.json': [song()] }),
    output,
    events: true,
    ...flags,
  });
  return output;
}

const unique = (values) => [...new Set(values)].sort();
const usersIn = (events) => unique(events.map(({ userId }) => userId)).length;
const after = (day, days) => new Date(Date.parse(day) + days * DAY_MS).toISOString().slice(0, 10);
const mondayOf = (day) => after(day, -((new Date(day).getUTCDay() + 6) % 7));

/** The four answers, worked out from the raw events in the plainest way. */
function expectedAnswers(raw, { timeZone = 'UTC', from = '', to = '9999', place = '' }) {
  const dates = new Intl.DateTimeFormat('sv', { timeZone });
  const all = raw
    .filter(({ userId }) => userId)
    .map((event) => ({ ...event, day: dates.format(event.ts) }))
    .sort((a, b) => a.ts - b.ts);
  const latest = new Map();
  for (const event of all) {
    event.before = latest.get(event.userId)?.level;
    latest.set(event.userId, event);
  }
  const upToEnd = all.filter(({ day }) => day <= to);
  const matching = upToEnd.filter(({ location }) => location.toLowerCase().includes(place));
  const chosen = matching.filter(({ day }) => day >= from);

  const active = [];
  for (let day = from || chosen[0].day; day <= chosen.at(-1).day; day = after(day, 1)) {
    const within = (days, first = after(day, 1 - days)) =>
      usersIn(matching.filter((event) => event.day >= first && event.day <= day));
    if (within(28) > 0) active.push({ day, users: within(1), users_7d: within(7), users_28d: within(28) });
  }

  const months = unique(chosen.map(({ day }) => day.slice(0, 7))).map((month) => [
    month,
    chosen.filter(({ day }) => day.startsWith(month)),
  ]);
  const changes = (events, before, level) =>
    events.filter((event) => event.before === before && event.level === level).length;

  const newcomers = chosen.filter(({ before }) => before === undefined);
  const weeks = unique(upToEnd.map(({ day }) => mondayOf(day)));
  const retention = unique(newcomers.map(({ day }) => mondayOf(day))).flatMap((first_week) => {
    const ids = newcomers.filter(({ day }) => mondayOf(day) === first_week).map(({ userId }) => userId);
    const ofCohort = upToEnd.filter(({ userId }) => ids.includes(userId));
    return weeks
      .filter((week) => week >= first_week)
      .map((week) => {
        const count = usersIn(ofCohort.filter(({ day }) => mondayOf(day) === week));
        const weeks_later = (Date.parse(week) - Date.parse(first_week)) / (7 * DAY_MS);
        return {
          first_week,
          users: ids.length,
          weeks_later,
          active: count,
          share: Number((count / ids.length).toFixed(3)),
        };
      });
  });

  return {
    'active-users': active,
    conversion: months.map(([month, events]) => ({
      month,
      free_users: usersIn(events.filter(({ level }) => level === 'free')),
      upgrades: changes(events, 'free', 'paid'),
      downgrades: changes(events, 'paid', 'free'),
    })),
    churn: months.map(([month, events]) => ({
      month,
      active_users: usersIn(events),
      cancelled_users: usersIn(events.filter(({ page }) => page === 'Cancellation Confirmation')),
    })),
    retention,
  };
}

describe('the questions about events', () => {
  let raw, lake;
  before(async () => {
    const input = await sampleInput({ events: 5000, users: 60, days: 80, startMs: Date.UTC(2018, 9, 25) });
    [raw, lake] = [readJsonLines(join(input, 'log_data')), tempFolder()];
    await runJob({ input, output: lake, events: true });
  });

  for (const filters of [
    {},
    { from: '2018-12-01', to: '2018-12-31' },
    { from: '2018-11-01', to: '2018-11-30', timeZone: 'America/Los_Angeles' },
    { from: '2018-12-01', timeZone: 'Pacific/Kiritimati' },
    { from: '2018-11-10', place: 'portland' },
  ]) {
    it(`equal a plain count over the logs, with ${JSON.stringify(filters)}`, async () => {
      for (const [name, expected] of Object.entries(expectedAnswers(raw, filters))) {
        assert.notEqual(expected.length, 0, name);
        assert.deepEqual(await ask(lake, name, filters), expected, name);
      }
    });
  }

  it('count the upgrade and the cancellation of a user whom --artist chooses', async () => {
    const other = { song: null, artist: null, level: 'paid' };
    const output = await lakeWith([
      play(),
      play({ ...other, ts: NOON + 1, page: 'Cancellation Confirmation' }),
      play({ ...other, userId: 2, page: 'Cancellation Confirmation' }),
    ]);
    const filters = { artist: play().artist };
    assert.deepEqual(await ask(output, 'conversion', filters), [
      { month: '2018-11', free_users: 1, upgrades: 1, downgrades: 0 },
    ]);
    assert.deepEqual(await ask(output, 'churn', filters), [{ month: '2018-11', active_users: 1, cancelled_users: 1 }]);
  });

  it('name --events in a lake without that table, where unmatched works all the same', async () => {
    const output = await lakeWith(
      [play(), play({ song: 'B-side' }), play({ song: 'B-side', ts: NOON + 1 }), play({ artist: 'Nobody' })],
      { events: false },
    );
    for (const args of [
      ['ask', 'churn'],
      ['query', 'FROM sessions'],
    ])
      await assertRefused([...args, '--lake', output], 2, /--events/);
    assert.deepEqual(await ask(output, 'unmatched'), [
      { song_title: 'B-side', artist_name: 'Zoë & the Tides', plays: 2, artist_known: true, song_id: null },
      { song_title: 'Harbour Light', artist_name: 'Nobody', plays: 1, artist_known: false, song_id: null },
    ]);
  });
});

describe('the views sessions and user_levels', () => {
  it("keep two users' sessions of one id apart, and count the plays of --play-page", async () => {
    const events = [
      play({ page: 'Played' }),
      play({ page: 'Home', song: null, ts: NOON + 5 }),
      play({ userId: 2, page: 'Home', song: null }),
      play({ page: 'Played', userId: '' }),
    ];
    const lake = await lakeWith(events, { 'read.playPages': 'Played' });
    const start_time = '2018-11-15 12:00:00';
    assert.deepEqual(await rowsOf(lake, 'FROM sessions ORDER BY user_id'), [
      { user_id: 2, session_id: 77, start_time, end_time: start_time, events: 1, plays: 0 },
      { user_id: 39, session_id: 77, start_time, end_time: `${start_time}.005`, events: 2, plays: 1 },
    ]);
  });

  it('take the later of two events in one millisecond, and pass over those with no level', async () => {
    const lake = await lakeWith([
      play({ level: 'paid', itemInSession: 1 }),
      play({ level: 'free', itemInSession: 2 }),
      play({ level: null, ts: NOON + 1000 }),
      play({ level: 'free', ts: NOON + 2000 }),
      play({ level: 'paid', ts: NOON + 3000 }),
    ]);
    assert.deepEqual(await rowsOf(lake, 'FROM user_levels ORDER BY valid_from'), [
      { user_id: 39, level: 'free', valid_from: '2018-11-15 12:00:00', valid_to: '2018-11-15 12:00:03' },
      { user_id: 39, level: 'paid', valid_from: '2018-11-15 12:00:03', valid_to: null },
    ]);
  });

  it('show a check every month, while other checks see only the changed ones', async () => {
    const [input, output] = [writeFiles({ 'log_data/november.json': [play()] }), tempFolder()];
    await runJob({ input, output, events: true });
    writeFiles({ 'log_data/january.json': [play({ ts: NOON + 60 * DAY_MS })] }, input);
    const queries = {
      'levels.sql': 'SELECT 1 WHERE (SELECT month(valid_from) FROM user_levels) IS DISTINCT FROM 11',
      'months.sql': 'FROM events WHERE month = 11',
      'long.sql': 'FROM sessions WHERE end_time > start_time + INTERVAL 1 DAY',
    };
    const folder = writeFiles(queries);
    const files = Object.keys(queries).map((name) => join(folder, name));
    const { checks } = await runJob({ input, output, 'checks.files': files, 'checks.accept': 'long' });
    assert.deepEqual(
      checks.slice(-3).map(({ name, status }) => `${name} ${status}`),
      ['levels passed', 'months passed', 'long accepted'],
    );
  });

  withRealData('on the real set @long', () => {
    it('have 911 and 106 rows, and the questions give its known figures', async () => {
      const output = tempFolder();
      await sparkifyOk([
        'run',
        '--input',
        await unpack('udacity'),
        '--lake',
        output,
        '--events',
        '--song-partitions',
        'year',
      ]);
      const sql = 'SELECT (SELECT count(*) FROM sessions) AS sessions, (SELECT count(*) FROM user_levels) AS levels';
      assert.deepEqual(await rowsOf(output, sql), [{ sessions: 911, levels: 106 }]);
      assert.equal(
        (await ask(output, 'active-users')).reduce((sum, { users }) => sum + users, 0),
        707,
      );
      assert.equal((await ask(output, 'conversion'))[0].upgrades, 8);
    });
  });
});
