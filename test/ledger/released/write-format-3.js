// Wrote format-3.tar.gz and the archives in histories/ and wrong-values/, with the real programs of commits 47aa92e (format 3) and
// 0d9063b (format 2). It stays as the record of what happened to each lake, and to add a lake. An archive that exists
// is never made again.
//
//   node test/ledger/released/write-format-3.js FORMAT_3/dist/cli/main.js FORMAT_2/dist/cli/main.js
//
// A lake stores the paths of its input, so each is written under /srv/sparkify, and removed from there afterwards.
//
// An archive in either folder holds:
// - `lake`.
// - `again`: an input with the songs and logs whose rows count, whether or not they had expired.
// - `later`: an input with one log that the lake has never seen, and no songs.
// - `facts.json`: `writtenAtMs`, the `lastCommit`, the `states` of the ledger's entries, and `tables`.
//
// `tables.frozen` is what the tables held. The other keys of `tables` are what the release of format 3 made of a copy
// of the lake, when it was given `--missing-input keep` and all the lake's flags again: `settled` after a run on
// `again`, `carriedOn` after a run on `later`, and others that single lakes add.
import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { lines, messages } from '../../support/drained.js';
import { writeFiles } from '../../support/files.js';
import { FORMATS, readEveryFormat } from '../../support/formats.js';
import { exec, start } from '../../support/process.js';
import { play, plays, song } from '../../support/records.js';

assert.equal(process.argv.length, 4, 'Give the main.js of the release of format 3, and then that of format 2.');
const [FORMAT_3, FORMAT_2] = process.argv.slice(2).map((path) => resolve(path));

const PLACE = '/srv/sparkify';
const KEEP = ['--missing-input', 'keep'];
const REFUSE = [...KEEP, '--checks', 'refuse'];
const ACCEPT = ['--accept', 'near_repeats'];
const REFUSED = 3;
const LATER_DAY = 9;

const SONGS = [
  song({ genre: 'folk' }),
  song({
    artist_id: 'AR2',
    artist_latitude: 59.91,
    artist_location: 'Oslo',
    artist_longitude: 10.75,
    artist_name: 'Night Ferry',
    duration: 187.31,
    genre: 'jazz',
    song_id: 'SO2',
    title: 'Slow Crossing',
    year: 1998,
  }),
];

const QUINN = { userId: '39', firstName: 'Ada', lastName: 'Quinn' };
const ERASED = { userId: '7', firstName: 'Eli', lastName: 'Erskine' };
const EXCLUDED = { userId: '8', firstName: 'Tess', lastName: 'Tester' };

/** Each day of November 2018 has a user of its own, so `users` shows which logs count. */
const userOfDay = (day) => ({ userId: String(100 + day), firstName: `First${day}`, lastName: `Last${day}` });

/** No two events share a time, and none falls on a whole minute. */
function event(day, index, changes) {
  return play({
    ts: Date.UTC(2018, 10, day, 12, index, 7, 123),
    auth: 'Logged In',
    sessionId: day,
    itemInSession: index,
    experiment: { arm: index % 2 === 0 ? 'a' : 'b' },
    context: { ip: '192.0.2.44', locale: 'en-GB' },
    plan: 'student',
    ...changes,
  });
}

/** Four plays and a page view. Quinn, whom the tests erase, is in every log but the later one. */
function logOfDay(day) {
  const own = userOfDay(day);
  return [
    event(day, 0, own),
    event(day, 1, { ...own, artist: 'Night Ferry', song: 'Slow Crossing', length: 187.31 }),
    event(day, 2, { ...own, artist: 'Nobody Known', song: 'Unlisted', length: 99.9 }),
    event(day, 3, day === LATER_DAY ? own : QUINN),
    event(day, 4, { ...own, page: 'Home', artist: null, song: null, length: null }),
  ];
}

/** Eight plays that arrive twice, the second time with durations that have passed through 32-bit floats. */
function doubledLog(day) {
  const users = [QUINN, ...Array(7).fill(userOfDay(day))];
  const once = users.map((user, index) => event(day, index, { ...user, length: 201.37 }));
  return [...once, ...once.map((record) => ({ ...record, length: Math.fround(record.length) }))];
}

/** A log that needs `--field userId=account.id` and `--play-page Played`. */
function inOtherWords(records) {
  return records.map(({ userId, page, ...rest }) => ({
    ...rest,
    account: { id: userId },
    page: page === 'NextSong' ? 'Played' : page,
  }));
}

const OTHER_WORDS = ['--field', 'userId=account.id', '--play-page', 'Played'];
const COLUMNS = ['songplays.arm:string=experiment.arm', 'users.plan:string=plan', 'songs.genre:string=genre'].flatMap(
  (column) => ['--column', column],
);

async function command(main, args, { code = 0, nodeFlags = [] } = {}) {
  const result = await start(process.execPath, [...nodeFlags, main, ...args]);
  assert.equal(result.code, code, `${args.join(' ')}\n${result.stderr}`);
}

const readZipped = (path) => JSON.parse(gunzipSync(readFileSync(path)));

function newestCommit(lake) {
  const folder = join(lake, '_sparkify/commits');
  const names = existsSync(folder) ? readdirSync(folder).filter((name) => /^\d+\.json\.gz$/.test(name)) : [];
  return names.length === 0 ? undefined : readZipped(join(folder, names.sort().at(-1)));
}

function entriesOfCommit(lake) {
  const manifests = newestCommit(lake)?.history.pages ?? [];
  return manifests.flatMap(({ key }) => readZipped(join(lake, key)).segments).flatMap(({ files }) => files);
}

const hasRefusal = (lake) => readdirSync(lake, { recursive: true }).some((path) => path.includes('/refusal-'));

async function pack(archive, folder, members) {
  mkdirSync(dirname(archive), { recursive: true });
  // A lock names the machine that took it, so locks are left out.
  const neutral = ['--exclude=_sparkify/lock', '--sort=name', '--owner=0', '--group=0', '--numeric-owner'];
  await exec('tar', ['--create', '--gzip', ...neutral, '--file', archive, '--directory', folder, ...members]);
}

class History {
  /** What each run is given. */
  flags = [];
  /** What a run needs besides, to publish what waits. */
  acceptance = [];
  main = FORMAT_3;
  tables = {};

  constructor(folder) {
    this.folder = folder;
    [this.lake, this.input, this.again, this.later] = ['lake', 'input', 'again', 'later'].map((name) =>
      join(folder, name),
    );
    for (const input of [this.input, this.again]) writeFiles({ 'song_data/songs.json': SONGS }, input);
    this.writeLater(logOfDay(LATER_DAY));
  }

  pathOf(log) {
    return join(this.input, `log_data/${log}.json`);
  }

  write(log, content) {
    for (const input of [this.input, this.again]) writeFiles({ [`log_data/${log}.json`]: content }, input);
  }

  writeDays(...days) {
    for (const day of days) this.write(day, logOfDay(day));
  }

  writeLater(records) {
    writeFiles({ 'log_data/later.json': records }, this.later);
  }

  expire(...logs) {
    for (const log of logs) rmSync(this.pathOf(log));
  }

  /** For logs whose rows are not meant to count. */
  leaveOutOfAgain(...logs) {
    for (const log of logs) rmSync(join(this.again, `log_data/${log}.json`));
  }

  run(options) {
    const args = ['run', '--input', this.input, '--output', this.lake, '--workers', 1, ...this.flags];
    return command(this.main, args, options);
  }

  command(name, ...args) {
    return command(this.main, [name, '--lake', this.lake, ...args]);
  }

  assertStates(...states) {
    assert.deepEqual(this.states(), states.sort());
  }

  states() {
    return [...new Set(entriesOfCommit(this.lake).map(({ state }) => state))].sort();
  }

  /** Notes the tables after a run on a copy of the lake. */
  async noteOutcome(name, input, flags = this.flags) {
    const copy = join(this.folder, 'copy');
    cpSync(this.lake, copy, { recursive: true, preserveTimestamps: true });
    const args = ['run', '--input', input, '--output', copy, '--workers', 1, ...flags, ...KEEP, ...this.acceptance];
    await command(FORMAT_3, args);
    this.tables[name] = await readEveryFormat(copy);
    rmSync(copy, { recursive: true });
  }

  async freeze(archive) {
    const writtenAtMs = Date.now();
    this.tables.frozen = await readEveryFormat(this.lake);
    await this.noteOutcome('settled', this.again);
    await this.noteOutcome('carriedOn', this.later);
    const lastCommit = newestCommit(this.lake)?.number ?? null;
    const facts = { writtenAtMs, lastCommit, states: this.states(), tables: this.tables };
    writeFiles({ 'facts.json': JSON.stringify(facts) }, this.folder);
    await pack(archive, this.folder, ['lake', 'again', 'later', 'facts.json']);
  }
}

/** Days 1 and 2 are published. Day 3 is refused, and its log then expires. */
async function refuseThirdNight(history) {
  history.flags = REFUSE;
  history.acceptance = ACCEPT;
  history.writeDays(1);
  history.write(2, [...logOfDay(2), event(2, 5, ERASED)]);
  await history.run();
  history.write(3, [...doubledLog(3), event(3, 9, ERASED)]);
  await history.run({ code: REFUSED });
  history.expire(3);
}

/** The log of day 1 expires after the first run, as that of day 4 arrives. */
async function expireFirstLog(history) {
  history.writeDays(1, 2, 3);
  await history.run();
  history.expire(1);
  history.writeDays(4);
  await history.run();
}

const HISTORIES = {
  /** Day 1 is present, 2 is kept, 3 was corrected, 4 is pinned, 5 is void, 6 is set aside, and 7 was forgotten. */
  async states(history) {
    history.flags = KEEP;
    history.writeDays(1, 2, 4, 5, 7);
    const anHourEarly = logOfDay(3).map((record) => ({ ...record, ts: record.ts - 3_600_000 }));
    history.write(3, anHourEarly);
    await history.run();
    history.expire(5);
    await history.command('forget', '--file', history.pathOf(5));
    history.flags = [...KEEP, '--set', 'undo.days=0'];
    await history.run();
    history.flags = [...KEEP, '--set', 'undo.days=7'];
    history.expire(2, 4, 7);
    history.writeDays(3);
    await history.command('forget', '--file', history.pathOf(4), '--file', history.pathOf(7));
    await history.run();
    history.writeDays(6);
    await history.run();
    await history.command('rollback', '--to', 2, '--file', history.pathOf(4), '--file', history.pathOf(6));
    history.expire(6);
    history.leaveOutOfAgain(5, 6, 7);
    history.assertStates('present', 'kept', 'pinned', 'removed', 'setAside', 'void');
    await history.noteOutcome('readmitted', history.later, ['--readmit', history.pathOf(6)]);
  },

  /** No run had a flag, so only plays are stored, and day 1 is held. */
  async 'default-policy'(history) {
    await expireFirstLog(history);
    history.assertStates('present', 'held');
  },

  /** Only plays are stored, with declared columns and other names. There are no plain Parquet tables. */
  async 'default-policy-columns'(history) {
    history.flags = ['--formats', 'delta,iceberg', ...COLUMNS, ...OTHER_WORDS];
    for (const day of [1, 2]) history.write(day, inOtherWords(logOfDay(day)));
    history.writeLater(inOtherWords(logOfDay(LATER_DAY)));
    await history.run();
    history.assertStates('present');
  },

  /** It has every table format, most settings, an erasure, and rejects in a kept file and in a present one. */
  async settings(history) {
    history.flags = [
      ...KEEP,
      ...COLUMNS,
      ...OTHER_WORDS,
      ...['--formats', 'parquet,delta,iceberg', '--events', '--omit-field', 'context.ip'],
      ...['--exclude-user', EXCLUDED.userId, '--max-reject-ratio', 0.2],
    ];
    const logWithAllUsers = (day) => inOtherWords([...logOfDay(day), event(day, 5, ERASED), event(day, 6, EXCLUDED)]);
    const asText = (records) => lines(records.map((record) => JSON.stringify(record)));
    history.write(1, [...logWithAllUsers(1), ...inOtherWords([event(1, 7, { ...QUINN, length: 'long' })])]);
    history.write(2, `${asText(logWithAllUsers(2))}{"lastName":"Quinn",broken}\n`);
    history.writeLater(logWithAllUsers(LATER_DAY));
    await history.run();
    history.expire(1);
    await history.run();
    await history.command('erase', '--user', ERASED.userId);
    assert.equal(entriesOfCommit(history.lake).filter(({ counts }) => counts.rejected).length, 2);
  },

  /** The rejects still have their text, which an erasure or an omitted field would have taken. */
  async rejects(history) {
    history.flags = [...KEEP, '--max-reject-ratio', 0.2];
    history.write(1, [...logOfDay(1), event(1, 5, { ...QUINN, length: 'long' })]);
    history.write(2, `${lines(logOfDay(2).map((record) => JSON.stringify(record)))}{"lastName":"Quinn",broken}\n`);
    await history.run();
    history.expire(1);
    await history.run();
    assert.equal(entriesOfCommit(history.lake).filter(({ counts }) => counts.rejected).length, 2);
  },

  /** The refused night is in a refusal file after the last commit. */
  async refused(history) {
    await refuseThirdNight(history);
    history.assertStates('present');
    assert.ok(hasRefusal(history.lake));
  },

  /** An erasure has taken the refused night into its commit. */
  async 'refused-in-commit'(history) {
    await refuseThirdNight(history);
    await history.command('erase', '--user', ERASED.userId);
    history.assertStates('present', 'waiting');
    assert.ok(!hasRefusal(history.lake));
  },

  /** It has stored rows, and no commit. */
  async 'first-run-refused'(history) {
    history.flags = REFUSE;
    history.acceptance = ACCEPT;
    history.writeDays(1, 2);
    history.write(3, doubledLog(3));
    await history.run({ code: REFUSED });
    assert.ok(hasRefusal(history.lake) && !newestCommit(history.lake));
  },

  /** The records of day 1 are kept, and out of the tables, as a later `--field` takes a text for their session. */
  async unfit(history) {
    history.flags = KEEP;
    const withVisit = logOfDay(1).map((record) => ({ ...record, visit: { token: 'f3a9-c2', number: 501 } }));
    history.write(1, withVisit);
    history.writeDays(2, 3);
    await history.run();
    history.expire(1);
    history.leaveOutOfAgain(1);
    await history.run();
    history.flags = [...KEEP, '--field', 'sessionId=visit.token'];
    await history.run();
    assert.ok(entriesOfCommit(history.lake).some(({ counts }) => counts.unfit >= 4));
    await history.noteOutcome('fitted', history.later, ['--field', 'sessionId=visit.number']);
  },

  /** Days 1, 2 and 3 each arrived as app.json. */
  async rotated(history) {
    history.flags = [...KEEP, '--overwritten-input', 'keep'];
    for (const day of [1, 2, 3]) {
      history.write('app', logOfDay(day));
      await history.run();
    }
    assert.equal(entriesOfCommit(history.lake).filter(({ isRotated }) => isRotated).length, 2);
  },

  /** The stored rows were lost, and a repair took them from the tables. No run has followed. */
  async repaired(history) {
    history.flags = [...KEEP, '--events', ...COLUMNS];
    await expireFirstLog(history);
    const before = await readEveryFormat(history.lake);
    rmSync(join(history.lake, '_sparkify/rows'), { recursive: true });
    await history.command('verify', '--repair');
    assert.deepEqual(await readEveryFormat(history.lake), before);
  },

  /** Two requests wait: to forget day 1, and to roll back the commit that brought day 5. */
  async requests(history) {
    history.flags = KEEP;
    await expireFirstLog(history);
    history.writeDays(5);
    await history.run();
    history.expire(5);
    history.leaveOutOfAgain(1, 5);
    await history.command('rollback', '--to', 2, '--later');
    await history.command('forget', '--file', history.pathOf(1));
  },

  // No policy of format 2 leaves kept and held files side by side, so it takes two lakes.
  async 'format-2-kept'(history) {
    history.main = FORMAT_2;
    history.flags = KEEP;
    await expireFirstLog(history);
    history.assertStates('present', 'kept');
  },

  async 'format-2-held'(history) {
    history.main = FORMAT_2;
    await expireFirstLog(history);
    history.assertStates('present', 'held');
  },
};

/**
 * Both its logs have expired. One has garbled text, a downgrade, and three plays that differ only in a track, of which
 * one came twice. The other has a play in a batch, whose fields those releases did not store.
 */
async function publishWrongValues(history) {
  const alike = (trackId, receivedAt) => event(1, 0, { ...QUINN, itemInSession: undefined, trackId, receivedAt });
  history.write(1, [
    ...[alike('a', 1), alike('b', 1), alike('c', 1), alike('c', 2)],
    event(1, 1, { ...QUINN, artist: 'ZoÃ« & the Tides', level: 'paid' }),
    event(1, 2, { ...QUINN, page: 'Home', artist: null, song: null, length: null, level: 'free' }),
  ]);
  const inBatch = event(2, 0, { ...userOfDay(2), itemInSession: undefined });
  history.write(2, [{ records: [inBatch], context: { library: 'web' } }]);
  await history.run();
  history.expire(1, 2);
  await history.run();
}

const WRONG_VALUES = {
  async 'whole-records'(history) {
    history.flags = KEEP;
    await publishWrongValues(history);
  },

  async 'only-plays'(history) {
    history.main = FORMAT_2;
    history.flags = KEEP;
    await publishWrongValues(history);
  },
};

/** A module that kills the run as it is about to move the first table file out of staging, just after its commit. */
const KILL_BEFORE_PUBLISHING = `
  import fs from 'node:fs';
  import { syncBuiltinESMExports } from 'node:module';
  for (const [owner, name] of [[fs, 'rename'], [fs, 'renameSync'], [fs.promises, 'rename']]) {
    const rename = owner[name];
    owner[name] = (from, to, ...rest) => {
      if (from.includes('/staging/') && !to.includes('/_sparkify/')) process.kill(process.pid, 'SIGKILL');
      return rename(from, to, ...rest);
    };
  }
  syncBuiltinESMExports();`;

/** It has the past of format-2.tar.gz: `keep`, a kept file, Delta tables and the erased user 7. */
async function writeFormat3(folder, archive) {
  const [input, lake, from, raw, clean] = ['input', 'lake', 'from', 'raw', 'clean'].map((name) => join(folder, name));
  const run = ['run', '--input', input, '--output', lake, '--workers', 1, '--formats', 'parquet,delta', ...KEEP];
  writeFiles({ 'song_data/s.json': [song()], 'log_data/a.json': plays(2) }, input);
  await command(FORMAT_3, run);
  writeFiles({ listen_events: lines(messages(2)) }, from);
  await command(FORMAT_3, ['drain', '--from', from, '--raw', raw, '--clean', clean]);
  await command(FORMAT_3, ['erase', '--raw', raw, '--clean', clean, '--user', 7]);
  await command(FORMAT_3, ['erase', '--lake', lake, '--user', 7, '--later']);
  rmSync(join(input, 'log_data/a.json'));
  writeFiles({ 'log_data/b.json': [plays(3)[2], play({ userId: 7 })] }, input);
  const nodeFlags = ['--import', `data:text/javascript,${encodeURIComponent(KILL_BEFORE_PUBLISHING)}`];
  await command(FORMAT_3, run, { code: 'SIGKILL', nodeFlags });
  await pack(archive, folder, ['lake', 'raw', 'clean']);
}

async function writeUnlessFrozen(name, archive, write) {
  if (existsSync(archive)) return;
  const folder = join(PLACE, name);
  mkdirSync(PLACE, { recursive: true });
  // This fails if the folder exists, so nothing is removed that the script did not write.
  mkdirSync(folder);
  try {
    await write(folder, archive);
    console.log(`Wrote ${archive}.`);
  } catch (error) {
    console.error(`Could not write ${archive}.`, error);
    process.exitCode = 1;
  } finally {
    rmSync(folder, { recursive: true });
    if (readdirSync(PLACE).length === 0) rmdirSync(PLACE);
  }
}

await writeUnlessFrozen('format-3', join(FORMATS, 'format-3.tar.gz'), writeFormat3);
for (const [group, histories] of Object.entries({ histories: HISTORIES, 'wrong-values': WRONG_VALUES })) {
  for (const [name, liveThrough] of Object.entries(histories)) {
    await writeUnlessFrozen(name, join(FORMATS, `${group}/${name}.tar.gz`), async (folder, archive) => {
      const history = new History(folder);
      await liveThrough(history);
      await history.freeze(archive);
    });
  }
}
