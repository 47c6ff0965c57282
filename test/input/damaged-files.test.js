import assert from 'node:assert/strict';
import { appendFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { UsageError } from '#src/errors.js';
import { openInput } from '#src/input/files/source-file.js';
import { FolderStore } from '#src/store/folder.js';
import { ArchivedError } from '#src/store/store.js';
import { jsonLines, writeFiles } from '../support/files.js';
import { plays } from '../support/records.js';
import { BZIP2, PACKED_TEXT as TEXT, tar, zip, ZSTD } from './archives.js';
import { causesOf, kindsOf, readBytes, readFile } from './reading.js';

const { rows: ROWS } = await readBytes('a.json', TEXT);
const MANY = jsonLines(plays(3000));
const NAMES = ['b.json', 'b.json.gz', 'b.log.gz', 'b.zst', 'b.bz2', 'b.zip', 'b.txt', 'b'];
const repeat = (count, pack, bytes) => (count === 0 ? bytes : repeat(count - 1, pack, pack(bytes)));
const timesOf = ({ rows }) => rows.map((row) => row.start_time);

describe('a damaged file', () => {
  const hugeWindow = Buffer.from(ZSTD).fill(0xa0, 5, 6);
  const DAMAGED = {
    'not whole gzip': () => gzipSync(MANY).subarray(0, -200),
    'not whole zstd': () => Buffer.concat([...Array(20).fill(ZSTD), ZSTD.subarray(0, -20)]),
    'not whole bzip2': () => Buffer.concat([BZIP2, BZIP2.subarray(0, -20)]),
    'not whole tar': async () => (await tar({ a: TEXT, b: MANY })).subarray(0, -5000),
    'not whole zip': async () => (await zip({ a: TEXT })).subarray(0, -5),
    'window is over 128 MiB': () => hugeWindow,
    'packed over 8 times': () => repeat(9, gzipSync, TEXT),
    'read.maxExpansionRatio': async () =>
      repeat(2, gzipSync, await tar({ a: TEXT, '._b': Buffer.alloc(70 * 2 ** 20) })),
  };
  for (const [cause, make] of Object.entries(DAMAGED)) {
    it(`is unreadable under any name when it says ${cause}`, async () => {
      const bytes = await make();
      for (const name of cause.includes('Ratio') ? ['b.log'] : NAMES) {
        const found = await readBytes(name, bytes);
        assert.deepEqual([found.files, found.findings.length], [0, 1]);
        assert.match(causesOf(found)[0], new RegExp(`^unreadable ${name}: .*${cause}`));
        assert.equal(found.damaged.length > 0, found.rows.length + found.rejects.length > 0);
      }
    });
  }

  it('is not named as damaged if it breaks off before its first record', async () => {
    const found = await readBytes('a', gzipSync(TEXT).subarray(0, 30));
    assert.deepEqual([kindsOf(found), found.damaged], [['unreadable'], []]);
  });

  it('is unreadable even if what it starts with would be skipped', async () => {
    const found = await readBytes('a', gzipSync('Some prose.\n'.repeat(300_000)).subarray(0, -20));
    assert.deepEqual(kindsOf(found), ['unreadable']);
  });

  it('costs an archive only itself', async () => {
    const found = await readBytes('a.tar', await tar({ a: gzipSync(MANY).subarray(0, -200), b: TEXT }));
    assert.deepEqual([found.rows.slice(-3), found.damaged, found.files], [ROWS, ['a.tar!/a'], 1]);
    assert.match(causesOf(found).join(), /^unreadable a\.tar!\/a: it is not whole gzip \(unexpected end of file\)$/);
  });

  it('spoils every document of an archive that fails its checksum, and their findings go', async () => {
    const bytes = gzipSync(await tar({ a: TEXT, b: '{"other":1}', notes: 'x', empty: '[]', c: MANY }));
    bytes[bytes.length - 6] ^= 1;
    const found = await readBytes('t', bytes);
    assert.deepEqual(
      [found.damaged.sort(), found.files, kindsOf(found)],
      [['t!/a', 't!/b', 't!/c', 't!/empty'], 0, ['unreadable']],
    );
  });

  it('may be an array that is cut off', async () => {
    const found = await readBytes('a.log', JSON.stringify(plays(3)).slice(0, -30));
    assert.deepEqual([found.damaged, causesOf(found)], [['a.log'], ['unreadable a.log: its array is cut off']]);
  });
});

describe('a file that the store withholds', () => {
  const open = (key, size, error) => {
    const store = {
      location: 's3://b',
      read: () => ({ [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(error) }) }),
    };
    return openInput(store, { key, size, version: '1' });
  };

  const DENIED = new UsageError('Denied.', { cause: Object.assign(new Error(), { code: 'EACCES' }) });
  for (const [cause, error] of [
    ['it is archived; restore it', new ArchivedError('s3://b/a.json')],
    ['permission to read it is denied', DENIED],
  ]) {
    it(`is unreadable for now when ${cause}`, async () => {
      for (const bytes of [10, 1e6]) {
        const finding = { kind: 'unreadable', file: 's3://b/a.json', bytes, cause, mayPass: true };
        const file = await open('a.json', bytes, error);
        assert.deepEqual((await readFile(file)).findings, [finding]);
        assert.deepEqual((await readFile(file, { cuts: [5] })).findings, [finding, finding]);
      }
    });
  }

  it('fails the run for any other cause', async () => {
    const error = new UsageError('The keys have expired.');
    await assert.rejects(readFile(await open('a.log', 10, error)), (thrown) => thrown === error);
  });
});

describe('a file that is still growing', () => {
  async function readAfter(change, name, listedBytes, options) {
    const store = new FolderStore(writeFiles({ [name]: listedBytes }));
    const listed = await store.stat(name);
    change(join(store.location, name));
    return readFile(await openInput(store, listed), options);
  }

  for (const [count, cuts] of [[3], [3000], [3000, [400_000, 800_000]]]) {
    it(`is read to the last whole record of the ${count} listed, ${cuts ? 'in pieces' : 'whole'}`, async () => {
      const text = jsonLines(plays(count + 2));
      const listedEnd = jsonLines(plays(count)).length + 40;
      const found = await readAfter(
        (path) => appendFileSync(path, text.slice(listedEnd)),
        'a.json',
        text.slice(0, listedEnd),
        { cuts },
      );
      assert.deepEqual(
        timesOf(found),
        plays(count).map(({ ts }) => ts),
      );
      assert.deepEqual([found.rejects, found.findings.map(({ kind }) => kind)], [[], ['growing']]);
    });
  }

  it('is not refused for a gzip or an array that has no end yet', async () => {
    for (const bytes of [gzipSync(MANY), Buffer.from(JSON.stringify(plays(3000)))]) {
      const found = await readAfter(
        (path) => appendFileSync(path, bytes.subarray(-99)),
        'a.json',
        bytes.subarray(0, -99),
      );
      assert.ok(found.rows.length > 1000);
      assert.deepEqual([found.rejects, found.findings.map(({ kind }) => kind)], [[], ['growing']]);
    }
  });

  it('is still refused if it shrank or was replaced', async () => {
    const replace = (path) => (writeFileSync(`${path}.new`, MANY), renameSync(`${path}.new`, path));
    for (const change of [(path) => writeFileSync(path, '{}'), replace]) {
      await assert.rejects(readAfter(change, 'a.json', TEXT), { exitCode: 1, message: /changed or vanished/ });
    }
  });
});
