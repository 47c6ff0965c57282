import assert from 'node:assert/strict';
import { appendFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync, gzipSync } from 'node:zlib';
import { UsageError } from '#src/errors/job-error.js';
import { openInput } from '#src/input/input-reader.js';
import { FolderStore } from '#src/store/folder.js';
import { ArchivedError } from '#src/store/store.js';
import { jsonLines, writeFiles } from '../support/files.js';
import { plays, song } from '../support/records.js';
import { BZIP2, PACKED_TEXT as TEXT, tar, zip, ZSTD } from './archives.js';
import { causesOf, readBytes, readFile } from './reading.js';

const { rows: ROWS } = await readBytes('a.json', TEXT);
const MANY = jsonLines(plays(3000));
const ALLOWED = { flags: { 'read.allowUnreadable': true } };
const repeat = (count, pack, bytes) => (count === 0 ? bytes : repeat(count - 1, pack, pack(bytes)));
const timesOf = ({ rows }) => rows.map((row) => row.start_time);

describe('judging a file by its content', () => {
  const PACKINGS = {
    plain: () => TEXT,
    'UTF-16': () => Buffer.from(`\ufeff${TEXT}`, 'utf16le'),
    gzip: () => gzipSync(TEXT),
    'gzip twice': () => repeat(2, gzipSync, TEXT),
    zlib: () => deflateSync(TEXT),
    zstd: () => ZSTD,
    bzip2: () => BZIP2,
    tar: () => tar({ './a/b.json': TEXT }),
    'a tar whose first name starts like JSON': () => tar({ '{"a': TEXT }).then((bytes) => bytes.subarray(512)),
    'tar in gzip': async () => gzipSync(await tar({ 'a.log': TEXT })),
    zip: () => zip({ 'a.json': TEXT }),
    'zip with ./ in its names': () => zip({ './a.json': TEXT }),
    'zip in zip': async () => zip({ 'inner.zip': await zip({ 'a.json': TEXT }) }),
    'zstd in zip in tar in gzip': async () => gzipSync(await tar({ x: await zip({ '_dt=1/a.zst': ZSTD }) })),
  };
  for (const [packing, pack] of Object.entries(PACKINGS)) {
    it(`reads ${packing} under any name, whole or in pieces`, async () => {
      const bytes = await pack();
      for (const name of ['a.json', 'a', 'ID.2018-11-15.f63cf97b.gz', 'a.log', 'a.txt', 'a.zip', 'a.csv', 'a.png']) {
        for (const cuts of [undefined, [1, 90, 100]]) {
          const { rows, files, rejects, findings } = await readBytes(name, bytes, { cuts });
          assert.deepEqual(
            { name, rows, files, rejects, findings },
            { name, rows: ROWS, files: 1, rejects: [], findings: [] },
          );
        }
      }
    });
  }

  it('reads every stream of joined zstd and bzip2 files', async () => {
    const skippableFrame = Buffer.from([0x50, 0x2a, 0x4d, 0x18, 2, 0, 0, 0, 7, 7]);
    for (const parts of [
      [ZSTD, ZSTD],
      [skippableFrame, ZSTD, skippableFrame, ZSTD],
      [BZIP2, BZIP2],
    ]) {
      assert.deepEqual((await readBytes('a.json', Buffer.concat(parts))).rows, [...ROWS, ...ROWS]);
    }
  });

  it('reads on after a large entry of a tar that it skips', async () => {
    const found = await readBytes('a.tar', await tar({ 'a.bin': Buffer.alloc(3e6, 1), '.b': MANY, c: MANY, d: TEXT }));
    assert.deepEqual([found.rows.length, found.files, found.skipped], [3003, 2, 2]);
  });

  it('reads a file that starts with a banner, whose reject cannot fail the run', async () => {
    const { rows, rejects, excused } = await readBytes('e', `Connected\n${TEXT}`);
    assert.deepEqual([rows, rejects.length, excused], [ROWS, 1, 1]);
    assert.equal((await readBytes('e.json', `Connected\n${TEXT}`)).excused, 0);
  });

  it('gives each kind its own folder of an archive that holds both', async () => {
    const entries = { 'x/song_data/s.json': jsonLines([song()]), 'x/log-data/e.json': TEXT, 'loose.json': TEXT };
    for (const bytes of [await zip(entries), await tar(entries)]) {
      const logs = await readBytes('data.zip', bytes);
      const songs = await readBytes('data.zip', bytes, { kind: 'songs' });
      assert.deepEqual([logs.rows, logs.notPlays], [[...ROWS, ...ROWS], 0]);
      assert.deepEqual([songs.rows.map((row) => row.song_id), songs.rejects], [['SO1'], []]);
    }
  });

  for (const [name, content, cause] of [
    [
      'a.ipynb',
      JSON.stringify({ cells: [{ source: [TEXT] }], nbformat: 4 }, null, 1),
      /not events; their keys are "cells", "nbformat"/,
    ],
    ['app.log', '{"level":"info","ts":1541106106.5,"msg":"up"}\n', /not events; their keys are "level", "ts", "msg"/],
    ['README.md', `# Logs\nOne event a line,\nsuch as:\n${TEXT.split('\n')[0]}\n`, /more other text than events/],
    ['a.csv', 'a,b\n1,2\n', /no events in JSON/],
    ['a.json.xz', Buffer.from('fd377a585a000004', 'hex'), /it is xz, which is not read/],
    ['a.txt', jsonLines([song()]), /not events; their keys are "artist_id"/],
  ]) {
    it(`skips ${name}, and names it once with its size and the reason`, async () => {
      const found = await readBytes(name, content, { cuts: [5] });
      assert.deepEqual([found.rows, found.rejects, found.files, found.skipped], [[], [], 0, 1]);
      assert.deepEqual(
        found.findings.map(({ kind, file, bytes }) => [kind, file, bytes]),
        [['skipped', name, Buffer.byteLength(content)]],
      );
      assert.match(found.findings[0].cause, cause);
    });
  }

  it('names the leftovers in an archive, but not what is hidden or empty', async () => {
    const found = await readBytes(
      'a.zip',
      await zip({ 'a.json.bak': TEXT, '._a.json': 'x', b: '', 'c.gz': gzipSync('') }),
    );
    assert.deepEqual(
      [found.rows, found.skipped, found.findings.map(({ file }) => file)],
      [[], 4, ['a.zip!/a.json.bak']],
    );
  });

  it('lists 100 findings of an archive, and counts the rest', async () => {
    const entries = Object.fromEntries(Array.from({ length: 130 }, (_, index) => [`${index}.png`, 'x']));
    const causes = causesOf(await readBytes('a.zip', await zip(entries)));
    assert.equal(causes.length, 101);
    assert.match(causes[100], /^skipped a\.zip!\/…: 30 more files/);
  });
});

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
    'read.maxExpansionRatio': async () => repeat(2, gzipSync, await tar({ a: TEXT, '.b': Buffer.alloc(70 * 2 ** 20) })),
  };
  for (const [cause, make] of Object.entries(DAMAGED)) {
    it(`is left out whole, and fails a run only if it is named as JSON, when it says ${cause}`, async () => {
      const bytes = await make();
      await assert.rejects(readBytes('a.json', bytes), { exitCode: 3, message: new RegExp(cause) });
      for (const found of [await readBytes('a.log', bytes), await readBytes('a.json', bytes, ALLOWED)]) {
        assert.deepEqual([found.rows, found.files, found.findings.length], [[], 0, 1]);
        assert.match(causesOf(found)[0], new RegExp(`^unreadable a\\.(log|json): .*${cause}`));
      }
    });
  }

  it('fails a run if it is a gzip with no other extension, however early it breaks off', async () => {
    for (const bytes of [gzipSync(TEXT).subarray(0, 30), gzipSync(MANY).subarray(0, -200)])
      await assert.rejects(readBytes('a.gz', bytes), { exitCode: 3, message: /not whole gzip/ });
    assert.equal((await readBytes('a', ZSTD.subarray(0, 30))).findings[0].kind, 'unreadable');
  });

  it('costs an archive only itself', async () => {
    const found = await readBytes('a.tar', await tar({ a: gzipSync(MANY).subarray(0, -200), b: TEXT }));
    assert.deepEqual(found.rows, ROWS);
    assert.match(causesOf(found).join(), /^unreadable a\.tar!\/a: it is not whole gzip \(unexpected end of file\)$/);
  });

  it('keeps the whole records of a cut-off array under another name, and says so', async () => {
    const found = await readBytes('a.log', JSON.stringify(plays(3)).slice(0, -30));
    assert.deepEqual([found.rows.length, causesOf(found)], [2, ['cut_off a.log: its array is cut off']]);
  });

  it('is refused by the name of its format when that is not read', () =>
    assert.rejects(readBytes('a.json', 'PAR1\x15\0\0'), { exitCode: 3, message: /a\.json: it is Parquet/ }));
});

describe('a file that the store withholds', () => {
  const open = (key, size, error) => {
    const store = {
      location: 's3://b',
      read: () => ({ [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(error) }) }),
    };
    return openInput(store, { key, size, version: '1' });
  };

  for (const size of [10, 1e6]) {
    it(`is unreadable if it is archived and may be left out, at ${size} bytes`, async () => {
      const error = new ArchivedError('s3://b/a.json');
      await assert.rejects(readFile(await open('a.json', size, error)), (thrown) => thrown === error);
      const allowed = await readFile(await open('a.json', size, error), { ...ALLOWED, cuts: [5] });
      assert.deepEqual(
        [allowed.files, causesOf(allowed)],
        [0, ['unreadable s3://b/a.json: it is archived; restore it']],
      );
      assert.equal((await readFile(await open('old.tar.gz', size, error))).findings[0].kind, 'unreadable');
    });
  }

  it('fails the run for any other cause', async () => {
    const error = new UsageError('The keys have expired.');
    await assert.rejects(readFile(await open('a.log', 10, error), ALLOWED), (thrown) => thrown === error);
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
