import assert from 'node:assert/strict';
import { cpSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { eraseFromDrain } from '#src/drain/erase.js';
import { JobError } from '#src/errors.js';
import { FORMAT } from '#src/ledger/commits/own-files.js';
import { ArchivedError } from '#src/store/store.js';
import { drainContext, drainJob, framed, message, readCsv, readRaw, readRejects } from '../support/drained.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { assertRefused, sparkifyJson, sparkifyOk } from '../support/process.js';
import { sweep } from '../support/sweep.js';

const TOPIC = 'listen_events';
const ID = 26;
const NAME = 'Hildegard';
const hers = (changes) => message({ userId: ID, firstName: NAME, ...changes });

/** Every form that a message of hers can take. Four become clean rows with her id. */
const HERS = [
  hers(),
  hers({ userId: '26', ts: null }),
  framed(hers()),
  hers().replace('"userId":26', '"USER_ID":26.0'),
  hers({ sessionId: NAME }),
  hers({ artist: NAME.repeat(200), zip: {} }),
  hers().slice(0, -5),
  `[${hers()}]`,
  Buffer.from(hers(), 'latin1'),
  Buffer.from(hers(), 'utf16le'),
];
const OTHERS = [
  message({ song: 'a\r\n"b",', artist: '+44', sessionId: ID }),
  message({ userId: 260, ts: Date.UTC(2023, 0, 1) }),
  message({ userId: undefined }),
  framed(message({ userId: 2 })),
  message({ sessionId: 'x' }),
];

const fileOf = (values) => Buffer.concat(values.flatMap((value) => [Buffer.from(value), Buffer.from('\n')]));
const pathsIn = ({ raw, clean }) => [raw, clean].flatMap((root) => filesIn(root).map((path) => join(root, path)));
const contentsOf = (places) => Object.fromEntries(pathsIn(places).map((path) => [path, readFileSync(path, 'latin1')]));

/** Also in packed files, in base64 cells and in UTF-16. */
function filesThatName(places, name = NAME) {
  return pathsIn(places).filter((path) => {
    const text = (path.endsWith('.gz') ? gunzipSync(readFileSync(path)) : readFileSync(path)).toString('latin1');
    const decoded = [...text.matchAll(/,base64,([\w+/=]*)/g)].map(([, cell]) => atob(cell));
    return [text, ...decoded].join().replaceAll('\0', '').includes(name);
  });
}

async function assertOnlyOthers(places, others = OTHERS) {
  assert.deepEqual(filesThatName(places), []);
  const values = (await readRaw(places.raw, TOPIC)).map(({ value }) => value);
  assert.deepEqual(
    values,
    others.map((value) => Buffer.from(value)),
  );
}

describe('sparkify-etl erase --raw --clean', () => {
  let places;
  const args = (...more) => ['erase', '--raw', places.raw, '--clean', places.clean, '--user', ID, ...more];
  const erase = (options, mode = 'now') => eraseFromDrain(drainContext(places, options), { ids: [ID], mode });
  const drain = (values, options) => {
    writeFiles({ [TOPIC]: fileOf(values) }, places.from);
    return drainJob(places, options);
  };
  const newPlaces = () => ({ from: tempFolder(), raw: tempFolder(), clean: tempFolder() });
  const ALL = [...OTHERS, ...HERS];

  beforeEach(async () => {
    places = newPlaces();
    await drain(ALL);
  });

  it('leaves clean as if the user had never been, and offsets as they were', async () => {
    assert.equal(filesThatName(places).length, 4);
    const before = await readRaw(places.raw, TOPIC);
    const { drain: result } = await sparkifyJson(args());
    assert.deepEqual([result.found.removed.raw, result.found.removed.clean], [HERS.length, 4]);
    await assertOnlyOthers(places);
    assert.deepEqual(await readRaw(places.raw, TOPIC), before.slice(0, OTHERS.length));
    assert.match(readRejects(places.raw).find(({ offset }) => offset === 4).text, /"sessionId":"x"/);
    assert.equal((await drain(ALL)).topics[TOPIC].messages, 0);

    const erased = places;
    places = newPlaces();
    await drain(OTHERS);
    const rowsIn = ({ clean }) =>
      filesIn(join(clean, TOPIC))
        .map((path) => readFileSync(join(clean, TOPIC, path), 'utf8'))
        .filter((text) => !text.endsWith('second\r\n'));
    assert.deepEqual(rowsIn(erased), rowsIn(places));
  });

  it('rewrites only the files that hold the user, under their own names', async () => {
    const inodes = () =>
      pathsIn(places)
        .filter((path) => path.includes('/part-'))
        .map((path) => [path, statSync(path).ino]);
    const holders = filesThatName(places);
    const before = new Map(inodes());
    await erase();
    assert.deepEqual(
      inodes().map(([path]) => path),
      [...before.keys()],
    );
    const rewritten = inodes().filter(([path, inode]) => before.get(path) !== inode);
    assert.deepEqual(
      rewritten.map(([path]) => path),
      holders,
    );
    assert.equal((await erase()).found.files.rewritten, 0);
  });

  it('keeps the user out of later drains and rebuilds, and counts them', async () => {
    const backup = tempFolder();
    cpSync(join(places.raw, TOPIC), backup, { recursive: true });
    await erase();
    const envelope = `{"payload":${hers()}}`;
    const { topics } = await drain([...ALL, ...HERS, envelope, message()]);
    assert.deepEqual(topics[TOPIC], { messages: HERS.length + 2, clean: 1, rejected: 0, erased: HERS.length + 1 });
    await assertOnlyOthers(places, [...OTHERS, message()]);
    cpSync(backup, join(places.raw, TOPIC), { recursive: true });
    assert.equal((await drainJob(places, { isRebuild: true })).topics[TOPIC].erased, HERS.length);
    assert.deepEqual(
      filesThatName(places).filter((path) => !path.startsWith(join(places.raw, TOPIC))),
      [],
    );
  });

  it('says with --dry-run what would go, and writes nothing', async () => {
    const before = contentsOf(places);
    assert.match(await sparkifyOk(args('--dry-run')), /^Erasing 1 user would remove 10 messages of .*, 4 rows of/);
    assert.deepEqual(contentsOf(places), before);
  });

  it('leaves the files with --later to the next drain, and to that one alone', async () => {
    assert.match(await sparkifyOk(args('--later')), /Nothing is removed yet/);
    assert.equal(filesThatName(places).length, 4);
    const { commit } = await drain(ALL);
    await assertOnlyOthers(places);
    assert.equal((await drain(ALL)).commit, commit);
  });

  it('is carried on by the next drain from near where it was killed', async () => {
    const flags = { 'drain.flushBytes': 1 };
    const isRawRead = (call) => call.method === 'read' && call.location === places.raw && call.key.startsWith(TOPIC);
    const killAtRaw = (call, proceed) => (isRawRead(call) ? Promise.reject(new JobError('killed')) : proceed());
    await assert.rejects(erase({ flags, around: killAtRaw }), /killed/);
    const read = [];
    const noteReads = (call, proceed) => {
      if (call.method === 'read') read.push(call.location);
      return proceed();
    };
    await drain(ALL, { flags, around: noteReads });
    await assertOnlyOthers(places);
    assert.ok(!read.includes(places.clean));
  });

  it('reaches staging, half-written files, old reports and topics that are no longer set', async () => {
    const killBeforeCommit = (call, proceed) =>
      call.key?.includes('drain-commits') && call.method === 'create'
        ? Promise.reject(new JobError('killed'))
        : proceed();
    await assert.rejects(drain([...ALL, hers()], { around: killBeforeCommit }), /killed/);
    assert.ok(filesThatName(places).some((path) => path.includes('drain-staging')));
    const error = { message: `Cannot read x: it is not whole CSV (Invalid Opening Quote: value is "${NAME}")` };
    writeFiles(
      { '_sparkify/tmp/half': hers(), '_sparkify/drains/1.json': JSON.stringify({ format: 1, error }) },
      places.raw,
    );
    cpSync(join(places.raw, TOPIC), join(places.raw, 'former_topic'), { recursive: true });
    await sparkifyOk(args());
    await assertOnlyOthers(places);
    assert.deepEqual(await readRaw(places.raw, 'former_topic'), await readRaw(places.raw, TOPIC));
  });

  it('says what it cannot reach, and keeps no text of a reject that may be theirs', async () => {
    await drain([...ALL, framed(`\u0012${NAME}`)]);
    writeFiles({ 'export.csv': 'mine' }, places.clean);
    const words = await sparkifyOk(args());
    assert.match(
      words,
      /cannot reach:\n- Kafka[^]*- 1 message in raw whose user cannot be read[^]*- 1 file .* no drain wrote/,
    );
    await drainJob(places, { isRebuild: true });
    assert.equal(filesThatName(places).length, 1);
    assert.equal(readRejects(places.raw).find(({ reason }) => reason === 'binary_format').text, null);
  });

  it('erases what it can beside a damaged file, which fails it and makes drains warn until it is mended', async () => {
    const path = filesThatName(places).find((path) => path.startsWith(join(places.raw, TOPIC)));
    const whole = readFileSync(path);
    writeFileSync(path, Buffer.concat([whole, Buffer.from(`0,99,,utf8,${NAME}"x\r\n`)]));
    const { stdout, stderr } = await assertRefused(args(), 3, /may remain in 1 file .*part-.*not whole CSV/);
    assert.doesNotMatch(stdout + stderr, new RegExp(NAME));
    await assertRefused(['drain', '--rebuild', '--raw', places.raw, '--clean', places.clean], 3, /not whole CSV\. /);
    assert.deepEqual(filesThatName(places), [path]);
    assert.match((await drain(ALL)).warnings[0], /may remain in 1 damaged or archived file/);
    writeFileSync(path, whole);
    await erase();
    assert.deepEqual((await drain(ALL)).warnings, []);
    await assertOnlyOthers(places);
  });

  it('names archived files, and goes on', async () => {
    const around = (call, proceed) =>
      call.method === 'read' && call.location === places.clean
        ? Promise.reject(new ArchivedError(call.key))
        : proceed();
    const { removed, files } = (await erase({ around })).found;
    assert.equal(removed.raw, HERS.length);
    assert.deepEqual(
      files.unreadable.map(({ cause }) => cause),
      Array(3).fill('it is archived'),
    );
  });

  it('stops a drain that lost the lock from committing the user', async () => {
    let isOvertaken = false;
    const around = async (call, proceed) => {
      if (call.key?.includes('drain-staging') && call.method === 'put' && !isOvertaken) {
        isOvertaken = true;
        writeFiles({ '_sparkify/lock/00000009.json': 'a claim that has lapsed' }, places.raw);
        await erase({}, 'later');
      }
      return proceed();
    };
    const flags = { 'lock.expirySeconds': 600 };
    await assert.rejects(drain([...ALL, hers()], { around, flags }), /Another run made commit 2/);
    await drainJob(places);
    await assertOnlyOthers(places);
  });

  it('waits for the lock', async () => {
    const expiresAt = new Date(Date.now() + 600_000).toISOString();
    const claim = { format: 1, runId: 'other', host: 'elsewhere', token: 't', expiresAt, expirySeconds: 600 };
    writeFiles({ '_sparkify/lock/00000009.json': JSON.stringify(claim) }, places.raw);
    await assertRefused(args('--lock-wait', 0), 1, /is still locked/);
    assert.equal(filesThatName(places).length, 4);
  });

  it('is finished by a repeat, wherever it is killed, and shuts older releases out before it remembers anyone', async () => {
    const drained = places;
    const flags = { 'drain.flushBytes': 3000 };
    const csvOf = (somewhere) =>
      Object.entries(contentsOf(somewhere))
        .filter(([path]) => path.includes('/part-'))
        .map(([, content]) => content);
    const copyOfDrained = () => {
      const copy = newPlaces();
      for (const output of ['raw', 'clean']) cpSync(drained[output], copy[output], { recursive: true });
      return copy;
    };
    places = copyOfDrained();
    await erase({ flags });
    await assertOnlyOthers(places);
    const expected = csvOf(places);
    // A kill leaves the same files whether it comes just after one operation or just before the next.
    const points = await sweep(async (point) => {
      places = copyOfDrained();
      let operations = 0;
      const around = (call, proceed) => {
        if (call.key?.startsWith('_sparkify/lock')) return proceed();
        return operations++ >= point ? Promise.reject(new JobError('killed')) : proceed();
      };
      await erase({ flags, around }).catch((error) => assert.equal(error.message, 'killed'));
      const isRemembered = filesIn(places.raw).some((path) => path.startsWith('_sparkify/erased/'));
      if (isRemembered) assert.equal(lockFormat(places.raw), FORMAT);
      await erase({ flags });
      assert.deepEqual([csvOf(places), filesThatName(places)], [expected, []], `killed at operation ${point}`);
      return operations;
    });
    assert.ok(points >= 50);
  });

  it('refuses locations that no drain wrote, or that are swapped', async () => {
    await assertRefused(args('--raw', tempFolder(), '--clean', tempFolder()), 2, /No drain has written to .* --raw/);
    await assertRefused(args('--clean', tempFolder()), 2, /No drain has written to .* --clean/);
    await assertRefused(args('--raw', places.clean, '--clean', places.raw), 2, /swapped/);
    await assertRefused(args('--user=-404'), 2, /stands for a missing id/);
  });

  for (const archive of ['format-1.tar.gz', 'format-2.tar.gz']) {
    it(`erases from the locations in ${archive}, which older releases then refuse`, async () => {
      const { raw, clean } = await unpacked(archive);
      places = { from: tempFolder(), raw, clean };
      assert.equal(filesThatName(places, 'Ada').length, 2);
      await sparkifyOk(args('--user', 730));
      assert.deepEqual([lockFormat(raw), filesThatName(places, 'Ada')], [FORMAT, []]);
      assert.equal(storedFormat(raw, '_sparkify/drain-published.json'), FORMAT);
      await drain([message(), message({ userId: 1, firstName: 'Bo' })]);
      assert.deepEqual(
        (await readCsv(clean, TOPIC)).map(({ user_id }) => user_id),
        ['1'],
      );
    });
  }
});

function storedFormat(raw, key) {
  return JSON.parse(readFileSync(join(raw, key), 'utf8')).format;
}

/** Every release reads the newest claim on the lock before it writes, and refuses a format that it does not know. */
function lockFormat(raw) {
  const claims = filesIn(raw).filter((key) => key.startsWith('_sparkify/lock/'));
  return storedFormat(raw, claims.at(-1));
}
