// What a reader that knows nothing of commits finds in plain Parquet tables while a run publishes.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { JobError } from '#src/errors.js';
import { readLake, scan, sql, TABLE_KEYS } from './duckdb.js';
import { copyOf, restore, tableFilesIn } from './files.js';
import { unpacked } from './formats.js';
import { filesThatMention, startNights } from './history.js';
import { pausedAt, repair } from './pipeline.js';
import { DAY_MS, NOON, play, plays, song } from './records.js';

const HOUR_MS = 3_600_000;
const OCTOBER = NOON - 30 * DAY_MS;
/** What stays the same in a row from one commit to the next. */
const KEYS = { ...TABLE_KEYS, events: 'event_time' };
/** A part takes 8 plays, or 2 users, artists or songs. */
const SMALL_PARTS = { 'plan.partitionRows': 8, events: true, 'lock.expirySeconds': 1 };

const songOf = (number, changes) =>
  song({ song_id: `SO${number}`, artist_id: `AR${number}`, title: `Song ${number}`, ...changes });
const listening = (count, start, changes) => plays(count, start).map((record) => ({ ...record, ...changes }));

const FIRST_NIGHT = {
  'song_data/first.json': [song(), songOf(2)],
  'log_data/october.json': listening(8, OCTOBER, { userId: '40' }),
  'log_data/november.json': listening(6, NOON, { song: 'Late Song' }),
};

/** Each is the files that arrive, and the settings of both nights. */
const NIGHTS = {
  'all that a night can bring': [
    {
      'song_data/late.json': [song({ song_id: 'SO9', title: 'Late Song' }), ...[3, 4, 5].map((id) => songOf(id))],
      'log_data/late.json': listening(3, OCTOBER + 30_000, { userId: '12' }),
      'log_data/later-that-day.json': listening(7, NOON + HOUR_MS, { userId: '50', level: 'paid' }),
      'log_data/december.json': listening(2, NOON + 20 * DAY_MS, { level: 'paid' }),
    },
  ],
  'a new day that fills the newest part @long': [{ 'log_data/new.json': plays(20, NOON + DAY_MS) }],
  'late logs on both sides of a full part @long': [
    { 'log_data/late.json': [...plays(9, OCTOBER - HOUR_MS), ...plays(9, OCTOBER + 2 * DAY_MS)] },
  ],
  'many new users @long': [
    { 'log_data/new.json': plays(9, NOON + DAY_MS).map((record, index) => ({ ...record, userId: 15 + index * 7 })) },
  ],
  'new songs, in folders by year @long': [
    { 'song_data/new.json': [3, 4, 5, 6, 7].map((id) => songOf(id)) },
    { 'parquet.songPartitions': 'year' },
  ],
};

async function keysByTable(lake) {
  const keys = {};
  for (const table of Object.keys(KEYS).filter((name) => existsSync(join(lake, name)))) {
    const rows = await sql(`SELECT ${KEYS[table]}::TEXT AS key FROM ${scan(lake, table)} ORDER BY key`);
    keys[table] = rows.map(({ key }) => key);
  }
  return keys;
}

async function assertEachRowOnce(lake, old, where) {
  const found = await keysByTable(lake);
  for (const table of Object.keys(old)) {
    const keys = found[table];
    assert.deepEqual(keys, [...new Set(keys)], `${table} has a row twice ${where}`);
    assert.deepEqual(
      old[table].filter((key) => !keys.includes(key)),
      [],
      `${table} lacks a row ${where}`,
    );
  }
}

/** Lets a run make this many changes to the tables' folders. Each file of a move or a removal is one. */
function killedAfter(changes) {
  const state = { left: changes, isKilled: false };
  const isInTable = (item) => !(item.to ?? item).startsWith('_sparkify/');
  state.around = async ({ method, key, args }, proceed) => {
    if (key?.includes('/lock')) return proceed(); // Spares waiting for the lock to expire.
    if (state.isKilled) throw new JobError('killed');
    if (!['put', 'putFresh', 'create', 'move', 'remove'].includes(method)) return proceed();
    const items = [args[0]].flat().filter(isInTable);
    if (items.length <= state.left) {
      state.left -= items.length;
      return proceed();
    }
    state.isKilled = true;
    if (key === undefined) {
      args[0] = items.slice(0, state.left);
      await proceed();
    }
    throw new JobError('killed');
  };
  return state;
}

/** @param hasPacks Whether small files are staged together there, as on S3. */
export function plainSuite(getPlace, { hasPacks = false } = {}) {
  /** Kills `work` at each write to the tables. Resolves to the number of those writes. */
  async function killAtEachWrite(nights, work, afterKill) {
    const template = copyOf(await nights.download());
    for (let changes = 0; ; changes++) {
      nights.job.output = await getPlace().upload(copyOf(template));
      const kill = killedAfter(changes);
      await work({ around: kill.around }).catch((error) => assert.equal(error.message, 'killed'));
      await afterKill(`after ${changes} writes`);
      if (!kill.isKilled) return changes;
    }
  }

  async function assertSafeNight(nights, flags) {
    const old = await keysByTable(await nights.download());
    const output = await getPlace().upload(copyOf(await nights.download()));
    await nights.run({ ...flags, output, full: true, 'plan.partitionRows': 1000 });
    const updated = await readLake(await getPlace().download(output));
    const writes = await killAtEachWrite(
      nights,
      (options) => nights.run(flags, options),
      async (where) => {
        await assertEachRowOnce(await nights.download(), old, where);
        assert.deepEqual(await nights.verify(), [], where);
        await nights.run(flags);
        assert.deepEqual(await nights.tables(), updated, where);
      },
    );
    assert.ok(writes >= 3);
  }

  async function afterFirstNight(flags) {
    const nights = await startNights(getPlace(), FIRST_NIGHT, { ...SMALL_PARTS, ...flags });
    await nights.run();
    return nights;
  }

  for (const [title, [files, flags]] of Object.entries(NIGHTS)) {
    it(`show each old row once, wherever a run is killed: ${title}`, async function () {
      this.timeout(600_000);
      const nights = await afterFirstNight(flags);
      await nights.write(files);
      await assertSafeNight(nights);
    });
  }

  it('show no row twice when the first ones replace the empty files @long', async function () {
    this.timeout(600_000);
    const files = {
      'song_data/none.json': [],
      'log_data/guest.json': [play({ page: 'Home', userId: '', ts: NOON - HOUR_MS })],
    };
    const nights = await startNights(getPlace(), files, SMALL_PARTS);
    await nights.run({ 'checks.accept': 'no_plays' });
    await nights.write(FIRST_NIGHT);
    await assertSafeNight(nights);
  });

  for (const flags of [{ full: true }, { 'parquet.compression': 'gzip' }]) {
    it(`show each row once while all files are written again, by ${Object.keys(flags)} @long`, async function () {
      this.timeout(600_000);
      const nights = await afterFirstNight();
      await nights.write({ 'log_data/new.json': plays(5, NOON + DAY_MS) });
      await nights.run();
      await assertSafeNight(nights, flags);
    });
  }

  for (const format of [1, 2, 3]) {
    it(`show each row once while a lake of format ${format} is upgraded @long`, async function () {
      this.timeout(600_000);
      const files = {
        'song_data/s.json': [song(), song({ song_id: 'SO2', title: 'New' })],
        'log_data/e.json': plays(4),
      };
      const nights = await startNights(getPlace(), files, { 'lock.expirySeconds': 1 });
      const { lake } = await unpacked(`format-${format}.tar.gz`);
      await repair({ output: lake }); // This only publishes the archive's last commit.
      nights.job.output = await getPlace().upload(lake);
      await assertSafeNight(nights);
    });
  }

  it('keep no file of an erased user, wherever the erasure was killed @long', async function () {
    this.timeout(600_000);
    const nights = await afterFirstNight();
    await nights.write({ 'log_data/hers.json': listening(2, NOON + 30_000, { userId: 7654321, firstName: 'Evelyn' }) });
    await nights.run();
    await killAtEachWrite(
      nights,
      (options) => nights.erase([7654321], options),
      async (where) => {
        await nights.erase([7654321]);
        assert.deepEqual(await filesThatMention(await nights.download(), /7654321|Evelyn/), [], where);
      },
    );
  });

  /** A play in December, which sets its user's level. */
  const nightOf = (day, level) => ({ [`log_data/${day}.json`]: [play({ ts: NOON + (20 + day) * DAY_MS, level })] });

  const placesFile = ({ method, key }) => ['put', 'create'].includes(method) && key.endsWith('.parquet');
  const MOMENTS = { 'moving its files': ({ method }) => method === 'move' };
  if (hasPacks) MOMENTS['writing the files of a pack'] = placesFile;

  for (const [moment, isMoment] of Object.entries(MOMENTS)) {
    it(`get no older file from a run that loses its lock before ${moment}, and is killed after`, async () => {
      const nights = await afterFirstNight();
      await nights.write(nightOf(1, 'paid'));
      const killAfterIt = (call, proceed) => (isMoment(call) ? proceed() : Promise.reject(new JobError('killed')));
      const wake = await pausedAt(isMoment, (options) => nights.run({}, options), killAfterIt);
      await nights.write(nightOf(2, 'free'));
      await nights.run();
      const newest = await nights.tables();
      assert.equal((await wake()).message, 'killed');
      assert.deepEqual(await nights.tables(), newest);
      assert.deepEqual(await nights.verify(), []);
    });
  }

  it('are written again where a staged file vanished, though the old one has its size', async () => {
    const nights = await afterFirstNight({ 'parquet.compression': 'none' });
    await nights.write(nightOf(1, 'paid'));
    await assert.rejects(nights.run({}, killedAfter(0)), /killed/);
    await nights.removeFromLake('_sparkify/staging');
    await nights.run();
    assert.equal((await nights.tables()).users.find((user) => user.user_id === 39).level, 'paid');
    assert.deepEqual(await nights.verify(), []);
  });

  it('are not overwritten from a backup that was made before its commit was published', async () => {
    const nights = await afterFirstNight();
    await nights.write({ 'log_data/second.json': [play({ ts: NOON + HOUR_MS })] });
    await assert.rejects(nights.run({}, { around: killedAfter(0).around }), /killed/);
    const backup = copyOf(await nights.download());
    await nights.write({ 'log_data/third.json': [play({ ts: NOON + 2 * HOUR_MS })] });
    await nights.run();
    await nights.remove('log_data/third.json');
    const lake = await nights.download();
    const { songplays } = await readLake(lake);
    restore(join(backup, '_sparkify'), join(lake, '_sparkify'));
    nights.job.output = await getPlace().upload(lake);
    await assert.rejects(nights.run(), { exitCode: 3, message: /an older backup of it was restored/ });
    await nights.repair();
    await nights.run();
    assert.deepEqual((await nights.tables()).songplays, songplays);
  });

  it('keep a few users with many records in their file during a full rebuild @long', async () => {
    const nights = await afterFirstNight({ 'plan.partitionRows': 500_000, events: false });
    const visits = (day) =>
      Array.from({ length: 5000 }, (_, user) => ({ page: 'Home', userId: user * 200, ts: NOON + day * DAY_MS }));
    for (const firstDay of [0, 20]) {
      for (let day = firstDay; day < firstDay + 20; day++)
        await nights.write({ [`log_data/${day}.json`]: visits(day) });
      await nights.run();
    }
    assert.equal((await nights.run({ full: true })).tables.users.files, 1);
  });

  it('are not overwritten from an older backup of the commits, though their names are all in it', async () => {
    const nights = await afterFirstNight();
    const backup = copyOf(await nights.download());
    await nights.write({ 'log_data/new.json': [play({ ts: NOON + HOUR_MS })] });
    await nights.run();
    await nights.remove('log_data/new.json');
    const lake = await nights.download();
    const tables = await readLake(lake);
    restore(join(backup, '_sparkify'), join(lake, '_sparkify'));
    nights.job.output = await getPlace().upload(lake);
    await assert.rejects(nights.run(), { exitCode: 3, message: /an older backup of it was restored/ });
    await nights.repair();
    await nights.run();
    assert.deepEqual((await nights.tables()).songplays, tables.songplays);
    assert.deepEqual(await nights.verify(), []);
  });

  it('keep their names from night to night', async () => {
    const nights = await afterFirstNight();
    const names = tableFilesIn(await nights.download());
    await nights.write({ 'log_data/new.json': [play({ ts: NOON + HOUR_MS, level: 'paid' })] });
    assert.equal((await nights.run()).tables.songplays.filesWritten, 1);
    assert.deepEqual(tableFilesIn(await nights.download()), names);
  });
}
