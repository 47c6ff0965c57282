// What this release must do with lakes that older ones wrote. `released/write-format-3.js` tells the past of each, and
// says where the expected tables come from. No run here repeats a flag that the lake's earlier runs had.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { tempFolder, writeFiles } from '../support/files.js';
import { FORMATS, readEveryFormat, unpackedHistory } from '../support/formats.js';
import { filesThatMention } from '../support/history.js';
import { assertRefused, sparkifyJson, sparkifyOk } from '../support/process.js';
import { DAY_MS, play } from '../support/records.js';

const HOUR_MS = 3_600_000;
const SHIFTED_CLOCK = new URL('../support/shifted-clock.js', import.meta.url);

const NAMES = readdirSync(join(FORMATS, 'histories')).map((archive) => archive.replace('.tar.gz', ''));
const REFUSED = ['refused', 'refused-in-commit', 'first-run-refused'];
const ACCEPT = ['--accept', 'near_repeats'];

/** In the lake unfit this user's plays are rejected, and their page view is not. */
const VISITOR = { user_id: 101, first_name: 'First1', last_name: 'Last1', gender: 'F', level: 'free' };

/** What older releases gave, with the results that have changed since. All the plays of these lakes are in November. */
function asOfToday(formats, name) {
  const extend = ({ time, users, songplays, events, ...others }) => ({
    ...others,
    songplays: songplays.map((row) => ({ ...row, ms_played: null, matched_by: row.song_id && 'title' })),
    ...(events && { events: events.map((row) => ({ ...row, song_id: null, ms_played: null })) }),
    time: time.map((row) => ({ ...row, week_year: row.year })),
    users:
      name === 'unfit' && !hasUser(users, VISITOR.user_id)
        ? [...users, VISITOR].sort((a, b) => a.user_id - b.user_id)
        : users,
  });
  return Object.fromEntries(Object.entries(formats).map(([format, tables]) => [format, extend(tables)]));
}

/** Commands see a clock that stands `ageMs` after the lake was written, so no test depends on today's date. */
async function open(name, ageMs = HOUR_MS) {
  const history = await unpackedHistory(name);
  const { lake, writtenAtMs } = history;
  const env = { NODE_OPTIONS: `--import=${SHIFTED_CLOCK}`, TEST_CLOCK_SHIFT_MS: writtenAtMs + ageMs - Date.now() };
  const argsOfRun = (input, flags) => ['run', '--lake', lake, '--input', input, ...flags];
  return {
    ...history,
    /** What the first run needs to publish. */
    acceptance: REFUSED.includes(name) ? ACCEPT : [],
    command: (command, ...args) => sparkifyOk([command, '--lake', lake, ...args], { env }),
    json: (command) => sparkifyJson([command, '--lake', lake], { env }),
    run: (input, flags = []) => sparkifyOk(argsOfRun(input, flags), { env }),
    assertRunIsRefused: (input, pattern) => assertRefused(argsOfRun(input, []), 3, pattern, { env }),
    assertHolds: async (tables) => assert.deepEqual(await readEveryFormat(lake), asOfToday(tables, name)),
    assertIsUnchanged: async () => assert.deepEqual(await readEveryFormat(lake), history.tables.frozen),
    /** The tables in the first of the lake's formats. */
    read: async () => Object.values(await readEveryFormat(lake))[0],
  };
}

function emptyInput() {
  const input = tempFolder();
  for (const folder of ['song_data', 'log_data']) mkdirSync(join(input, folder));
  return input;
}

/** The days of November 2018 that have plays. Each log of these lakes covers one. */
const daysWithPlays = ({ time }) => [...new Set(time.map(({ day }) => day))];

const hasUser = (rows, id) => rows.some(({ user_id }) => user_id === id);

function assertNoRowIsLost(before, after) {
  for (const [format, tables] of Object.entries(asOfToday(before))) {
    for (const [table, rows] of Object.entries(tables)) {
      const lost = rows.filter((row) => !after[format][table].some((other) => isDeepStrictEqual(row, other)));
      assert.deepEqual(lost, [], `The ${format} table ${table} lost rows.`);
    }
  }
}

for (const name of NAMES) {
  const hasCommit = name !== 'first-run-refused';

  describe(`the older lake ${name}`, () => {
    if (hasCommit) {
      it('opens in status, log, query and verify, which leave its tables as they are @long', async () => {
        const history = await open(name);
        const { lastCommit, tables } = history;
        assert.equal((await history.json('status')).commit.number, lastCommit);
        const everyCommit = Array.from({ length: lastCommit }, (_, index) => lastCommit - index);
        const logged = (await history.json('log')).map(({ commit }) => commit);
        assert.deepEqual(logged, everyCommit);
        const [{ songplays }] = Object.values(tables.frozen);
        const counted = await history.command('query', '--format', 'csv', 'SELECT count(*) AS n FROM songplays');
        assert.equal(counted, `n\n${songplays.length}\n`);
        assert.deepEqual((await history.json('verify')).damage, []);
        await history.assertIsUnchanged();
      });

      it('can be rolled back to its last commit @long', async () => {
        const history = await open(name);
        await history.run(history.later, history.acceptance);
        await history.command('rollback', '--to', history.lastCommit);
        await history.assertHolds(history.tables.frozen);
      });
    }

    it('keeps its rows and its settings in a first run on unrelated input', async () => {
      const history = await open(name);
      await history.run(history.later, history.acceptance);
      await history.assertHolds(history.tables.carriedOn);
      if (name !== 'requests') assertNoRowIsLost(history.tables.frozen, await readEveryFormat(history.lake));
    });

    it('keeps its rows in a first run on empty input, and is whole afterwards @long', async () => {
      const history = await open(name);
      await history.run(emptyInput(), history.acceptance);
      await history.assertHolds(history.tables.settled);
      assert.deepEqual((await history.json('verify')).damage, []);
    });

    it('doubles nothing when its input comes again at another path, and loses nothing when that goes @long', async () => {
      const history = await open(name);
      // Rows that a repair took from the tables belong to no file, so new logs of their days have to be accepted.
      const beside = name === 'repaired' ? ['--accept', 'restored_rows'] : [];
      await history.run(history.again, [...history.acceptance, ...beside]);
      await history.assertHolds(history.tables.settled);
      await history.run(history.later);
      await history.assertHolds(history.tables.carriedOn);
    });

    it('has no trace of a user who is erased before any run, and keeps the others @long', async () => {
      const history = await open(name);
      assert.notDeepEqual(await filesThatMention(history.lake, /Quinn/), []);
      await history.command('erase', '--user', 39);
      assert.deepEqual(await filesThatMention(history.lake, /Quinn/), []);
      await history.run(history.later, history.acceptance);
      assert.deepEqual(await filesThatMention(history.lake, /Quinn/), []);
      const [expected] = Object.values(asOfToday(history.tables.carriedOn, name));
      const { songplays, users } = await history.read();
      const others = (rows) => rows.filter(({ user_id }) => user_id !== 39);
      assert.deepEqual([songplays, users], [others(expected.songplays), others(expected.users)]);
    });
  });
}

describe('the older lakes', () => {
  it('have every state of a file between them', async () => {
    const histories = await Promise.all(NAMES.map((name) => unpackedHistory(name)));
    assert.deepEqual(
      new Set(histories.flatMap(({ states }) => states)),
      new Set(['present', 'kept', 'pinned', 'held', 'removed', 'setAside', 'waiting', 'void']),
    );
  });

  for (const name of ['states', 'settings', 'refused']) {
    it(`lose nothing when ${name} is first opened a year later @long`, async () => {
      const history = await open(name, 365 * DAY_MS);
      await history.run(history.later, history.acceptance);
      await history.assertHolds(history.tables.carriedOn);
    });
  }
});

for (const name of ['default-policy', 'format-2-held']) {
  describe(`the older lake ${name}, which dropped the rows of an expired log`, () => {
    it('gets them back with the name of their user, and keeps every row from then on', async () => {
      const history = await open(name);
      assert.deepEqual(daysWithPlays(await history.read()), [2, 3, 4]);
      await history.run(history.later);
      await history.run(emptyInput());
      const tables = await history.read();
      assert.deepEqual(daysWithPlays(tables), [1, 2, 3, 4, 9]);
      assert.equal(tables.users.find(({ user_id }) => user_id === 101).last_name, 'Last1');
    });
  });
}

describe('a file that an older release set aside', () => {
  it('stays out until it is readmitted, while corrected and forgotten ones stay out for good', async () => {
    const history = await open('states');
    await history.run(history.later);
    assert.deepEqual(daysWithPlays(await history.read()), [1, 2, 3, 4, 9]);
    await history.run(history.later, ['--readmit', '/srv/sparkify/states/input/log_data/6.json']);
    assert.deepEqual(daysWithPlays(await history.read()), [1, 2, 3, 4, 6, 9]);
    await history.assertHolds(history.tables.readmitted);
  });
});

describe('rows that an older release restored from its tables', () => {
  it('hold up new logs of their days, also after the run that upgrades them @long', async () => {
    const history = await open('repaired');
    await history.run(history.later);
    await history.assertRunIsRefused(history.again, /restored_rows failed/);
  });
});

describe('a night that an older release refused', () => {
  for (const name of REFUSED) {
    it(`is refused again in ${name}, and is published from the stored rows once it is accepted`, async () => {
      const history = await open(name);
      await history.assertRunIsRefused(history.later, /near_repeats/);
      await history.assertIsUnchanged();
      await history.run(history.later, ACCEPT);
      assert.deepEqual(daysWithPlays(await history.read()), [1, 2, 3, 9]);
      await history.assertHolds(history.tables.carriedOn);
    });
  }
});

describe('the requests that an older release left waiting', () => {
  it('are met by the first run, which forgets day 1 and rolls back day 5', async () => {
    const history = await open('requests');
    assert.deepEqual(daysWithPlays(await history.read()), [1, 2, 3, 4, 5]);
    await history.run(history.later);
    assert.deepEqual(daysWithPlays(await history.read()), [2, 3, 4, 9]);
  });
});

describe('what an older release kept out', () => {
  it('stays out: the erased user, the excluded user and the omitted field', async () => {
    const history = await open('settings');
    await history.run(history.later);
    const { events } = await history.read();
    assert.deepEqual([hasUser(events, 109), hasUser(events, 7), hasUser(events, 8)], [true, false, false]);
    assert.deepEqual(await filesThatMention(history.lake, /Erskine|192\.0\.2\.44/), []);
  });

  it('stays out of a refused night that is accepted @long', async () => {
    const history = await open('refused-in-commit');
    await history.run(history.again, ACCEPT);
    assert.ok(hasUser((await history.read()).users, 103));
    assert.deepEqual(await filesThatMention(history.lake, /Erskine/), []);
  });

  it('comes back when the user is no longer excluded @long', async () => {
    const history = await open('settings');
    await history.run(emptyInput(), ['--unset', 'excludeUsers']);
    const { songplays } = await history.read();
    assert.equal(songplays.filter(({ user_id }) => user_id === 8).length, 2);
  });
});

describe('kept records that the --field of an older release did not fit', () => {
  it('come back under one that fits', async () => {
    const history = await open('unfit');
    assert.deepEqual(daysWithPlays(await history.read()), [2, 3]);
    await history.run(history.later, ['--field', 'sessionId=visit.number']);
    const { songplays } = await history.read();
    assert.equal(songplays.filter(({ session_id }) => session_id === 501).length, 4);
    await history.assertHolds(history.tables.fitted);
  });
});

describe('a lake whose logs an older release took as rotated', () => {
  it('still keeps each version of a log @long', async () => {
    const history = await open('rotated');
    const input = tempFolder();
    for (const day of [4, 5]) {
      writeFiles({ 'log_data/app.json': [play({ ts: Date.UTC(2018, 10, day, 12) })] }, input);
      await history.run(input);
    }
    assert.deepEqual(daysWithPlays(await history.read()), [1, 2, 3, 4, 5]);
  });
});
