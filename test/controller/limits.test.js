import assert from 'node:assert/strict';
import { cpSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { daysLater } from '../support/clock.js';
import { readLake } from '../support/duckdb.js';
import { filesIn, jsonLines, tempFolder, writeFiles } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { filesThatMention, startNights } from '../support/history.js';
import { naiveLake } from '../support/naive.js';
import { runJob } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

const KEEP = { missingInput: 'keep' };
const OTHERS = { 'log_data/others.json': plays(2, 1.6e12), 'song_data/s.json': [song()] };

let nights;
const mentions = (pattern) => filesThatMention(nights.job.output, pattern);

describe('--omit-field', () => {
  const SECRET = /10\.9\.8\.7|Portland, ME/;
  const omitted = { 'read.omitFields': ['client_ip', 'hops.ip', 'location'] };
  const log = [
    play({ clientIp: '10.9.8.7', hops: [{ ip: '10.9.8.7', ms: 3 }] }),
    { page: 'Home', ts: NOON, CLIENT_IP: '10.9.8.7' },
  ];
  const rejects = `${jsonLines([play({ ts: 'x', clientIp: '10.9.8.7' })])}{"clientIp":"10.9.8.7",\n`;
  const flags = {
    ...KEEP,
    formats: 'parquet,delta',
    maxRejectRatio: 1,
    events: true,
    columns: 'users.ip:string=clientIp',
  };
  const assertScrubbed = async () => {
    assert.deepEqual(await mentions(SECRET), []);
    const { events } = await nights.tables();
    assert.deepEqual(
      events.map(({ extra }) => extra),
      [null, '{"hops":[{"ms":3}]}', null, null],
    );
  };
  beforeEach(async () => {
    nights = await startNights(ON_DISK, { ...OTHERS, 'log_data/a.json': log, 'log_data/bad.json': rejects }, flags);
  });

  it('stores the field nowhere', async () => {
    await nights.run(omitted);
    await assertScrubbed();
  });

  it('scrubs kept files, rejects and old versions when it is given later', async () => {
    await nights.run();
    await nights.remove('log_data/a.json');
    await nights.run();
    await nights.run(omitted);
    await assertScrubbed();
  });

  it('scrubs the columns of plays that format 2 kept', async () => {
    const { lake } = await unpacked('format-2.tar.gz');
    await runJob({ input: writeFiles({ 'log_data/b.json': plays(1, 1.6e12) }), output: lake, ...omitted });
    assert.deepEqual(await filesThatMention(lake, SECRET), []);
    const expected = [...plays(3), ...plays(1, 1.6e12)].map((one) => ({ ...one, location: null }));
    assert.deepEqual(await readLake(lake), naiveLake([song()], expected));
  });

  it('refuses a field that the job cannot do without', async () => {
    await assert.rejects(nights.run({ 'read.omitFields': 'user_id' }), {
      exitCode: 2,
      message: /takes userId from it/,
    });
    await nights.run({ 'read.fields': 'ts=at.ms' });
    await assert.rejects(nights.run({ 'read.omitFields': 'at' }), { exitCode: 2, message: /at\.ms.*takes ts/ });
  });
});

describe('--retain-months', () => {
  const now = new Date();
  const monthsAgo = (months) => Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - months);
  const old = [play({ ts: monthsAgo(5), userId: 1, firstName: 'Ancient' }), { page: 'Ancient', ts: monthsAgo(5) }];
  const recent = [play({ ts: monthsAgo(0) })];
  beforeEach(async () => {
    nights = await startNights(
      ON_DISK,
      { 'log_data/a.json': [...old, ...old, ...recent] },
      { allowShrink: true, events: true },
    );
  });
  const assertHolds = (events) => nights.assertHolds([], events, { events: true });

  it("keeps the clock's month and that many before it, to the millisecond", async () => {
    await nights.write({ 'log_data/edge.json': [play({ ts: monthsAgo(2) - 1 }), play({ ts: monthsAgo(2) })] });
    assert.equal((await nights.run({ 'retention.months': 2 })).records.expired, 3);
    await assertHolds([play({ ts: monthsAgo(2) }), ...recent]);
    await nights.run({ 'retention.months': 0 });
    await assertHolds(recent);
  });

  it('takes rows from the tables at once and from the stored rows after a week, and no file brings them back', async () => {
    await nights.run();
    const { records, warnings } = await nights.run({ 'retention.months': 2 });
    assert.match(warnings.join(), /leave the tables\. They stay stored for 7 days/);
    assert.deepEqual([records.read, records.expired], [5, 2]);
    await assertHolds(recent);
    assert.deepEqual(
      (await mentions(/Ancient/)).map((path) => path.split('/')[1]),
      ['rows'],
    );
    for (const flags of [{}, { full: true }]) {
      assert.deepEqual((await daysLater(8, () => nights.run(flags))).records, records);
      assert.deepEqual(await mentions(/Ancient/), []);
      await assertHolds(recent);
    }
  });

  it('can be taken back within that week without the input, and later from it', async () => {
    await nights.write({ 'log_data/gone.json': [play({ ts: monthsAgo(4) })] });
    await nights.run();
    await nights.remove('log_data/gone.json');
    await nights.run({ 'retention.months': 2 });
    await daysLater(6, () => nights.run({ 'retention.months': '' }));
    await assertHolds([...old, play({ ts: monthsAgo(4) }), ...recent]);
    await daysLater(6, () => nights.run({ 'retention.months': 2 }));
    await daysLater(14, () => nights.run());
    await daysLater(14, () => nights.run({ 'retention.months': '' }));
    await assertHolds([...old, ...recent]);
  });

  it('follows the clock, and to the last row only when that is accepted', async () => {
    await nights.run({ 'retention.months': 0 });
    const later = (flags) => daysLater(62, () => nights.run(flags));
    await assert.rejects(later(), { exitCode: 3, message: /check clock failed/ });
    assert.equal((await later({ 'checks.accept': 'clock' })).records.expired, 3);
    await assertHolds([]);
  });

  it('counts the plays that format 2 kept', async () => {
    const { lake } = await unpacked('format-2.tar.gz');
    const job = {
      input: writeFiles({ 'log_data/b.json': recent }),
      output: lake,
      'retention.months': 1,
      allowShrink: true,
    };
    assert.ok((await runJob(job)).records.expired >= 3);
    assert.deepEqual(await readLake(lake), naiveLake([song()], recent));
  });
});

describe('an erased user', () => {
  const HERS = /7654321|Evelyn|eve@example/;
  const erasedFile = () =>
    join(
      nights.job.output,
      filesIn(nights.job.output).find((path) => path.includes('/erased/')),
    );
  const start = async (log, flags) => {
    nights = await startNights(ON_DISK, { ...OTHERS, 'log_data/a.json': log }, KEEP);
    await nights.run(flags);
  };

  for (const events of [false, true]) {
    it(`is found in events and other fields though they never played, ${events ? 'with' : 'without'} the table`, async () => {
      const log = [{ page: 'Upgrade', ts: NOON, userId: '7654321', firstName: 'Evelyn', mail: 'eve@example.com' }];
      await start(log, { events, columns: 'events.mail:string=mail' });
      assert.equal((await nights.previewErasure([7654321])).storedEvents, 1);
      assert.equal((await nights.erase([7654321])).storedEvents, 1);
      assert.deepEqual(await mentions(HERS), []);
      await nights.run({ full: true });
      assert.deepEqual(await mentions(HERS), []);
    });
  }

  it('does not return as a guest when --field is left out, or cleared', async () => {
    await start([play({ userId: undefined, uid: 7654321, firstName: 'Evelyn' })], { 'read.fields': 'userId=uid' });
    await nights.erase([7654321]);
    for (const flags of [{ full: true }, { 'read.fields': '' }, { full: true }]) {
      await nights.run(flags);
      assert.deepEqual(await mentions(HERS), []);
    }
  });

  it('stops a run when one bit of their id has flipped', async () => {
    await start([play({ userId: 7654321 })]);
    await nights.erase([7654321], { isDeferred: true });
    writeFileSync(
      erasedFile(),
      readFileSync(erasedFile(), 'utf8').replace(/\["./, (start) => (start === '["0' ? '["1' : '["0')),
    );
    await assert.rejects(nights.run(), { exitCode: 3, message: /lists erased users, is damaged/ });
    await nights.erase([7654321]);
    assert.deepEqual(await mentions(HERS), []);
  });

  it('stops a run when their id is lost, even if others have been erased since', async () => {
    await start([play({ userId: 7654321 })]);
    await nights.erase([7654321]);
    rmSync(erasedFile());
    await nights.erase([1, 2], { isDeferred: true });
    await assert.rejects(nights.run({ full: true }), { exitCode: 3, message: /lost the ids of 1 erased user/ });
    await nights.erase([7654321], { isDeferred: true });
    await nights.run({ full: true });
    assert.deepEqual(await mentions(HERS), []);
  });

  for (const formats of ['parquet', 'parquet,delta']) {
    it(`is not left in the Delta files of commits that a backup with ${formats} has undone`, async () => {
      await start([play({ userId: 7654321 })], { formats });
      const [own, backup] = [join(nights.job.output, '_sparkify'), join(tempFolder(), 'backup')];
      cpSync(own, backup, { recursive: true });
      for (const night of [1, 2, 3, 4]) {
        await nights.write({ 'log_data/more.json': plays(night, NOON + DAY_MS) });
        await nights.run({ formats: 'parquet,delta' });
      }
      rmSync(own, { recursive: true });
      renameSync(backup, own);
      await nights.run({ overwrite: true });
      await nights.erase([7654321]);
      assert.deepEqual(await mentions(HERS), []);
    });
  }

  for (const id of ['"userId":13.0', '"userId":" 13"', '"USER__ID":1.3e1', '"user\\u0049d":13', '"uid":"13"']) {
    it(`loses a reject that names them as ${id}`, async () => {
      const log = `{${id},"ts":"never","song":"Evelyn","friend":{"userId":99}}\n`;
      await start(log, { maxRejectRatio: 1, 'read.fields': 'userId=uid' });
      await nights.erase([13]);
      assert.deepEqual(await mentions(HERS), []);
    });
  }
});

describe('a correction under keep', () => {
  const [first, corrected] = [plays(6), plays(4, NOON + 1)];
  const lines = jsonLines(corrected).split(/(?<=\n)/);
  beforeEach(async () => {
    nights = await startNights(
      ON_DISK,
      { 'log_data/a.json': first },
      { overwrittenInput: 'replace', maxRejectRatio: 1 },
    );
    await nights.run();
  });

  for (const place of [0, 2, 4]) {
    it(`replaces the old rows though it has fewer, and a broken line after ${place} others`, async () => {
      await nights.write({ 'log_data/a.json': lines.toSpliced(place, 0, '{"ts":\n').join('') });
      await nights.run();
      await nights.assertHolds([], corrected);
    });
  }

  for (const [form, end] of Object.entries({
    'a line': '{"ts":15',
    'an indented record': '{\n "ts": 1,\n "song": "x",\n',
  })) {
    it(`is not what a file is that stops in the middle of ${form}`, async () => {
      await nights.write({ 'log_data/a.json': jsonLines(first.slice(0, 2)) + end });
      await nights.run();
      await nights.assertHolds([], first);
    });
  }

  it('replaces the rows of the same file under the name of a link too', async () => {
    const link = join(tempFolder(), 'link');
    symlinkSync(nights.job.input, link);
    await nights.run({ input: link });
    await nights.write({ 'log_data/a.json': corrected });
    await nights.run();
    await nights.assertHolds([], corrected);
  });
});
