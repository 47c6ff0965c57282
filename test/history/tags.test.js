import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { rowsOf } from '../support/answers.js';
import { daysLater } from '../support/clock.js';
import { readLake } from '../support/duckdb.js';
import { copyOf, filesIn, flipBit, restore, tempFolder } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { filesThatMention, startNights } from '../support/history.js';
import { metadataOf, readIceberg } from '../support/iceberg/scan.js';
import { naiveLake } from '../support/naive.js';
import { ON_DISK } from '../support/places.js';
import { assertRefused, CLI, exec, ROOT, sparkifyJson, sparkifyOk } from '../support/process.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

const SONGS = [song(), song({ song_id: 'SO2', title: 'Second', artist_id: 'AR2', year: 2010 })];
const hers = (changes) => play({ userId: '7654321', firstName: 'Evelyn', location: 'Her Town', ...changes });
const HERS = [hers({ ts: NOON + 5 }), hers({ ts: NOON + 6, page: 'Home' }), hers({ ts: NOON + 40 * DAY_MS })];
const OTHERS = [...plays(6), ...plays(4, NOON + 40 * DAY_MS), play({ ts: NOON + 7, userId: '8', song: 'Late' })];
const FIRST = { 'song_data/s.json': SONGS, 'log_data/a.json': [...OTHERS, ...HERS] };
const EVENTS = { events: true };

async function taggedLake(flags, files = FIRST) {
  const nights = await startNights(ON_DISK, files, flags);
  await nights.run();
  await nights.tag('closed');
  return nights;
}

const tagFilesIn = ({ job }) => filesIn(job.output).filter((path) => path.startsWith('_sparkify/tags/'));

describe('a tag', () => {
  for (const formats of ['parquet', 'delta', 'iceberg']) {
    /** As `--at` reads it, and as a reader of Iceberg does. */
    async function assertTag(nights, expected, name = 'closed') {
      assert.deepEqual(await nights.tagged(name), expected);
      if (formats === 'iceberg') assert.deepEqual(await readIceberg(nights.job.output, name), expected);
      assert.deepEqual(await nights.verify(), []);
    }

    it(`outlasts late songs, corrections, new columns and all old versions, in ${formats}`, async () => {
      const nights = await taggedLake({ formats, ...EVENTS });
      await nights.write({ 'song_data/late.json': [song({ song_id: 'SO3', title: 'Late' })] });
      await nights.write({ 'log_data/a.json': [...OTHERS.slice(1), ...HERS] });
      await nights.run({ columns: 'songplays.name:string=lastName', excludeUsers: '8', idType: 'string' });
      for (const days of [30, 60, 90]) {
        await nights.write({ [`log_data/${days}.json`]: plays(2, NOON + days * DAY_MS + 1) });
        await daysLater(days, () => nights.run({ full: true }));
      }
      await assertTag(nights, naiveLake(SONGS, FIRST['log_data/a.json'], EVENTS));
    });

    it(`loses an erased user and nothing else, in ${formats}`, async () => {
      const nights = await taggedLake({ formats, ...EVENTS });
      await nights.write({ 'song_data/late.json': [song({ song_id: 'SO3', title: 'Late' })] });
      await nights.run();
      assert.deepEqual((await nights.erase([7654321])).tags, { closed: 2 });
      await assertTag(nights, naiveLake(SONGS, OTHERS, EVENTS));
      assert.deepEqual(await filesThatMention(nights.job.output, /7654321|Evelyn|Her Town/), []);
    });

    it(`loses an omitted field and nothing else, in ${formats}`, async () => {
      const records = (more) => OTHERS.map((one) => ({ ...one, context: { os: 'x', ...more.context }, ...more.own }));
      const columns = ['songplays.context:string=context', 'users.ip:string=context.ip'];
      const whole = records({ context: { ip: 'ip-trace' }, own: { email: 'mail-trace', userAgent: 'agent-trace' } });
      const flags = { formats, columns, ...EVENTS };
      const nights = await taggedLake(flags, { ...FIRST, 'log_data/a.json': whole });
      const omitFields = ['context.ip', 'email', 'userAgent', 'artist_latitude'];
      await nights.run({ 'read.omitFields': omitFields });
      const fresh = await startNights(
        ON_DISK,
        { ...FIRST, 'log_data/a.json': whole },
        { ...flags, formats: 'parquet' },
      );
      await fresh.run({ 'read.omitFields': omitFields });
      await assertTag(nights, await fresh.tables());
      assert.deepEqual(await filesThatMention(nights.job.output, /-trace/), []);
    });

    it(`can name an earlier commit, with the columns that it had, in ${formats}`, async () => {
      const nights = await startNights(ON_DISK, FIRST, { formats });
      await nights.run();
      await nights.write({ 'log_data/a.json': OTHERS, 'log_data/b.json': plays(3, NOON + DAY_MS) });
      await nights.run({ columns: 'songplays.name:string=lastName', ...EVENTS });
      const { tag } = await nights.tag('first', { commit: 1 });
      assert.deepEqual([tag.commit, tag.rows.songplays], [1, 13]);
      await assertTag(nights, naiveLake(SONGS, FIRST['log_data/a.json']), 'first');
      assert.deepEqual(await rowsOf(nights.job.output, 'SELECT count(*) AS n FROM songplays'), [{ n: 14 }]);
    });

    it(`leaves no file behind once it is deleted, in ${formats}`, async () => {
      const nights = await taggedLake({ formats, 'iceberg.retainDays': 0, 'delta.retainDays': 0, 'undo.days': 0 });
      await nights.write({ 'log_data/a.json': OTHERS });
      await nights.run();
      assert.notDeepEqual(await filesThatMention(nights.job.output, /Evelyn/), []);
      await nights.untag('CLOSED');
      await nights.run();
      assert.deepEqual(await filesThatMention(nights.job.output, /Evelyn/), []);
      assert.deepEqual(tagFilesIn(nights), []);
      if (formats === 'iceberg') assert.deepEqual(Object.keys(metadataOf(nights.job.output, 'users').refs), ['main']);
    });
  }

  it('shares the files that an earlier tag has, also after an erasure', async () => {
    const nights = await taggedLake();
    const files = tagFilesIn(nights).length;
    await nights.tag('again');
    await nights.erase([7654321]);
    await nights.tag('once_more');
    assert.equal(tagFilesIn(nights).length, files);
  });

  it("keeps another user's ids and times, where an erased play had the same millisecond", async () => {
    const nights = await taggedLake({}, { ...FIRST, 'log_data/a.json': [...plays(3), hers({ userId: '1' })] });
    const before = await nights.tagged('closed');
    await nights.erase([1]);
    const others = (rows) => rows.filter(({ user_id }) => user_id !== 1);
    const expected = { ...before, songplays: others(before.songplays), users: others(before.users) };
    assert.deepEqual(await nights.tagged('closed'), expected);
  });

  it('becomes an Iceberg tag when the lake gets that format, and outlasts dropping it', async () => {
    const nights = await taggedLake();
    const expected = await nights.tables();
    await nights.write({ 'log_data/a.json': OTHERS });
    await nights.run({ formats: 'iceberg', 'checks.accept': 'dropped_format' });
    assert.deepEqual(await readIceberg(nights.job.output, 'closed'), expected);
    await nights.run({ formats: 'delta', 'checks.accept': 'dropped_format' });
    assert.deepEqual(await nights.tagged('closed'), expected);
    assert.ok(!filesIn(nights.job.output).some((path) => path.startsWith('iceberg')));
  });

  it('loses a user whom it has as a guest or under another id, as it was made before a --field', async () => {
    for (const fields of [[], ['userId=sessionId']]) {
      const rename = ({ userId, ...rest }) => ({ ...rest, uid: userId, sessionId: Number(userId) + 1000 });
      const files = { ...FIRST, 'log_data/a.json': FIRST['log_data/a.json'].map(rename) };
      const nights = await taggedLake({ ...EVENTS, 'read.fields': fields }, files);
      await nights.run({ 'read.fields': 'userId=uid' });
      await nights.erase([7654321]);
      assert.deepEqual(await filesThatMention(nights.job.output, /7654321|Evelyn|Her Town/), []);
      assert.equal((await nights.tagged('closed')).songplays.length, OTHERS.length);
    }
  });

  it('keeps the rows of whoever had the erased id before a --field, and gives them to nobody else', async () => {
    const log = [7, 8, 9].flatMap((id) =>
      [0, 1].map((at) => play({ userId: id, account: id + 1, location: `Town${id}`, ts: NOON + id + at * DAY_MS })),
    );
    const files = {
      ...FIRST,
      'log_data/a.json': log.filter((_, at) => at % 2),
      'log_data/b.json': log.filter((_, at) => at % 2 === 0),
    };
    const nights = await taggedLake({ 'undo.days': 0 }, files);
    await nights.remove('log_data/b.json');
    await nights.forget('log_data/b.json');
    await nights.run({ 'read.fields': 'userId=account', full: true });
    const exported = (await nights.export(8)).map(({ record }) => record.location).filter(Boolean);
    assert.deepEqual([...new Set(exported)], ['Town7']);
    await nights.erase([8]);
    assert.deepEqual(await nights.tagged('closed'), naiveLake(SONGS, log.slice(2)));
  });

  it('keeps the plays of others that look alike, and of 007 when 7 is erased, after a change to text ids', async () => {
    const alike = ['7', '8', '', '007'].map((userId, at) =>
      play({ userId, sessionId: null, itemInSession: null, ts: NOON + Number(at === 3) }),
    );
    const nights = await taggedLake({ idType: 'int64' }, { ...FIRST, 'log_data/a.json': alike });
    await nights.run({ idType: 'string' });
    await nights.erase(['7']);
    const { songplays } = await nights.tagged('closed');
    assert.deepEqual(
      songplays.map(({ user_id, start_time }) => `${user_id} ${start_time - NOON}`),
      ['8 0', 'null 0', '7 1'],
    );
  });

  it('gives export the values that a correction has taken from the stored rows', async () => {
    const nights = await taggedLake({ 'undo.days': 0 });
    await nights.write({
      'log_data/a.json': [...OTHERS, ...HERS.map((one) => ({ ...one, firstName: 'Eve', location: 'Bath' }))],
    });
    await nights.run();
    await nights.run({ full: true });
    const ofTag = (await nights.export(7654321)).filter(({ tag }) => tag === 'closed');
    assert.deepEqual(
      ofTag.map(({ record }) => record.location ?? record.first_name),
      ['Her Town', 'Her Town', 'Evelyn'],
    );
  });

  it('never shares the number of a column with another column', async () => {
    const nights = await startNights(ON_DISK, FIRST, { ...EVENTS, 'iceberg.retainDays': 0 });
    await nights.run({ columns: 'songplays.a:string=lastName' });
    await nights.run({ columns: 'songplays.a:int64=sessionId' });
    await nights.tag('first', { commit: 1 });
    await nights.run({ events: false });
    await nights.run({ columns: 'songplays.b:double=length', idType: 'string', formats: 'parquet,iceberg' });
    for (const table of ['songplays', 'events']) {
      const fields = metadataOf(nights.job.output, table).schemas.flatMap((schema) => schema.fields);
      const distinct = (describe) => new Set(fields.map(describe)).size;
      assert.equal(
        distinct(({ id, name, type }) => `${id} ${name} ${type}`),
        distinct(({ id }) => id),
        table,
      );
    }
  });

  it('keeps what --retain-months ends, which a run says, and which export and erase still reach', async () => {
    const nights = await taggedLake({ 'undo.days': 0 });
    await nights.write({ 'log_data/now.json': plays(2, Date.now() - 3_600_000) });
    const { warnings } = await nights.run({ 'retention.months': 1, 'checks.accept': 'shrink' });
    assert.match(warnings.join(), /These tags keep events from before .*: closed/);
    await nights.run();
    assert.deepEqual(await nights.tagged('closed'), naiveLake(SONGS, FIRST['log_data/a.json']));
    const exported = await nights.export(7654321);
    assert.deepEqual(
      exported.map(({ table, record }) => [table, record.start_time ?? record.first_name]),
      [
        ['songplays', NOON + 5],
        ['songplays', NOON + 40 * DAY_MS],
        ['users', 'Evelyn'],
      ],
    );
    await nights.erase([7654321], { isDeferred: true });
    await nights.run();
    assert.deepEqual(await nights.tagged('closed'), naiveLake(SONGS, OTHERS));
  });

  it('is whole again after damage to any one of its files', async () => {
    const nights = await taggedLake({ formats: 'iceberg' });
    await nights.write({ 'log_data/a.json': OTHERS });
    await nights.run();
    const lake = nights.job.output;
    const expected = await nights.tagged('closed');
    const files = filesIn(lake).filter((path) => /tag|list-|iceberg\/users\/data/.test(path));
    const backup = copyOf(lake);
    for (const path of files) {
      restore(backup, lake);
      flipBit(join(lake, path));
      assert.ok((await nights.verify()).includes(join(lake, path)), path);
      await nights.repair();
      assert.deepEqual(await nights.verify(), [], path);
      assert.deepEqual([await nights.tagged('closed'), await readIceberg(lake, 'closed')], [expected, expected], path);
    }
    assert.ok(files.length > 20);
  });

  it('comes back with a backup of the own files alone', async () => {
    const nights = await taggedLake({ formats: 'iceberg' });
    const expected = await nights.tagged('closed');
    rmSync(join(nights.job.output, 'iceberg'), { recursive: true });
    await nights.run();
    assert.deepEqual(await readIceberg(nights.job.output, 'closed'), expected);
  });

  it('holds up an erasure once both copies of a file are lost, until it is deleted', async () => {
    const nights = await taggedLake();
    for (const path of tagFilesIn(nights)) flipBit(join(nights.job.output, path));
    await assert.rejects(nights.repair(), { exitCode: 3, message: /Restore it from a backup, or delete the tags/ });
    await assert.rejects(nights.erase([7654321]), { exitCode: 3 });
    await nights.untag('closed');
    assert.deepEqual(await filesThatMention(nights.job.output, /7654321/), []);
  });

  for (const format of [1, 2, 3]) {
    it(`has the rows that format ${format} published`, async () => {
      const { lake } = await unpacked(`format-${format}.tar.gz`);
      const before = await rowsOf(lake, 'FROM songplays ORDER BY 1');
      await sparkifyOk(['tag', 'old', '--lake', lake]);
      assert.deepEqual(await rowsOf(lake, 'FROM old.songplays ORDER BY 1'), before);
      assert.equal((await readLake(lake)).songplays.length, before.length);
    });
  }
});

describe('the command tag', () => {
  it('makes, lists and deletes tags, which query, ask and report read', async () => {
    const nights = await startNights(ON_DISK, FIRST, EVENTS);
    await nights.run();
    const lake = ['--lake', nights.job.output];
    const rows = async (...args) => JSON.parse(await sparkifyOk([...args, ...lake, '--format', 'json']));
    assert.match(await sparkifyOk(['tag', 'March', ...lake]), /The tag March names commit 1 of .*, with 13 plays/);
    await sparkifyOk(['tag', 'March', ...lake]);
    await sparkifyOk(['tag', '2018-11', '--commit', '1', ...lake]);
    await nights.write({ 'log_data/b.json': [play({ ts: NOON + 9, userId: '5' })] });
    await nights.run();

    const changed = await rows('query', 'SELECT user_id FROM (FROM songplays EXCEPT ALL FROM march.songplays)');
    assert.deepEqual(changed, [{ user_id: 5 }]);
    assert.deepEqual(await rows('query', 'SELECT count(*) AS n FROM "2018-11".sessions'), [{ n: 3 }]);
    assert.deepEqual(await rows('ask', 'listeners', '--at', 'march'), [{ listeners: 3 }]);
    await sparkifyOk(['report', ...lake, '--at', '2018-11', '--out', join(tempFolder(), 'tagged.html')]);
    const listed = await sparkifyJson(['tag', '--list', ...lake]);
    assert.deepEqual(
      listed.map(({ name, commit }) => `${name} ${commit}`),
      ['March 1', '2018-11 1'],
    );
    assert.match(await sparkifyOk(['status', ...lake]), /March +1 +\S+ +13\n/);

    await assertRefused(['tag', 'march', ...lake], 2, /already names commit 1, and a tag never moves/);
    await assertRefused(['tag', 'later', '--commit', '9', ...lake], 2, /no commit 9/);
    await assertRefused(['tag', ...lake], 2, /Give the name of a new tag/);
    for (const name of ['7', '2018-11-30', 'main', 'a"b', '../x', ''])
      await assertRefused(['tag', name, ...lake], 2, /as the name of a tag/);
    assert.match(await sparkifyOk(['tag', '--delete', 'march', ...lake]), /Deleted the tag March/);
    await assertRefused(['query', 'FROM users', '--at', 'march', ...lake], 2, /no tag march. Its tags are 2018-11/);
  });
});

describe('the manual on tags', () => {
  it('has commands that work', async () => {
    const cwd = tempFolder();
    await sparkifyOk(['run', '--input', join(ROOT, 'data'), '--lake', 'lake'], { cwd });
    const [, commands] = /```sh\n([^`]*)```/.exec(readFileSync(join(ROOT, 'docs/tags.md'), 'utf8'));
    const printed = await exec('bash', ['-ec', commands.replaceAll('sparkify-etl', `"${process.execPath}" "${CLI}"`)], {
      cwd,
    });
    assert.match(printed, /names commit 1[^]*Wrote \S+november\.xlsx[^]*november +1 [^]*Deleted the tag november/);
  });
});
