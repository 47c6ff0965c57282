import assert from 'node:assert/strict';
import { deflateSync, gzipSync } from 'node:zlib';
import { jsonLines } from '../support/files.js';
import { plays, song } from '../support/records.js';
import { BZIP2, PACKED_TEXT as TEXT, tar, zip, ZSTD } from './archives.js';
import { causesOf, fileOf, kindsOf, readBytes, readFile } from './reading.js';

const { rows: ROWS } = await readBytes('a.json', TEXT);
const MANY = jsonLines(plays(3000));
const NAMES = ['b.json', 'b.json.gz', 'b.log.gz', 'b.zst', 'b.bz2', 'b.zip', 'b.txt', 'b'];
/** What is not JSON at all is skipped, unless its name says that it is JSON. */
const notJson = (name) => ({ kinds: [name.includes('.json') ? 'unreadable' : 'skipped'] });
const repeat = (count, pack, bytes) => (count === 0 ? bytes : repeat(count - 1, pack, pack(bytes)));

describe('judging a file by its content', () => {
  const PACKINGS = {
    plain: () => TEXT,
    'UTF-16': () => Buffer.from(`\ufeff${TEXT}`, 'utf16le'),
    gzip: () => gzipSync(TEXT),
    'gzip twice': () => repeat(2, gzipSync, TEXT),
    zlib: () => deflateSync(TEXT),
    zstd: () => ZSTD,
    bzip2: () => BZIP2,
    'framing whose schema id is not valid UTF-8': () =>
      Buffer.from(Buffer.from(TEXT).toString('latin1').replace(/^\{/gm, '\0\0\0\0\xba{'), 'latin1'),
    tar: () => tar({ './a/b.json': TEXT }),
    'a tar whose first name starts like JSON': () => tar({ '{"a': TEXT }).then((bytes) => bytes.subarray(512)),
    'a tar whose first name starts like a bitmap': () => tar({ BMW: TEXT }).then((bytes) => bytes.subarray(512)),
    'tar in gzip': async () => gzipSync(await tar({ 'a.log': TEXT })),
    zip: () => zip({ 'a.json': TEXT }),
    'zip with ./ in its names': () => zip({ './a.json': TEXT }),
    'zip as jar writes it': () => zip({ 'META-INF/MANIFEST.MF': '', 'a.json': TEXT }),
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
    const found = await readBytes('a.tar', await tar({ 'a.bin': Buffer.alloc(3e6, 1), '._b': MANY, c: MANY, d: TEXT }));
    assert.deepEqual([found.rows.length, found.files, found.skipped], [3003, 2, 2]);
  });

  const junk = (count) => 'upstream timed out\n'.repeat(count);
  const [ONE, TWO] = [1, 2].map((count) => jsonLines(plays(count)));
  const manifest = Array.from({ length: 500 }, (_, index) => ({ url: `s3://raw/${index}.json.gz`, bytes: 9 }));
  const PACKAGE = JSON.stringify({ name: 'logs', version: '1.0.0', files: ['a.json'] }, null, 2);
  const otherKeys = jsonLines(Array(50).fill({ track: 'Harbour Light', at: 1, from: 'a.json' }));
  for (const [title, content, expected, kind = 'logs'] of [
    ['a log with a banner', `Connected\n${TEXT}`, { rows: 3, rejects: 1 }],
    ['a log that is mostly junk', junk(40) + TWO + junk(40), { rows: 2, rejects: 80, kinds: ['mostly_rejected'] }],
    [
      'a log of broken records',
      `up\n${'{"ts":1,}\n'.repeat(9)}${ONE}`,
      { rows: 1, rejects: 10, kinds: ['mostly_rejected'] },
    ],
    ['a README with an example', `Logs\nOne event a line:\n${ONE}`, notJson],
    ['a README with several', `# Logs\nOne event a line:\n\`\`\`\n${TEXT}\`\`\`\n`, notJson],
    ['a list of tasks', '[ ] Rotate the logs\n', notJson],
    ['events with other keys', otherKeys, { notPlays: 50, kinds: ['not_events'] }],
    ['songs with other keys', otherKeys, { rejects: 50, kinds: ['mostly_rejected'] }, 'songs'],
    ['package.json among logs', PACKAGE, { notPlays: 1, kinds: ['not_events'] }],
    ['package.json among songs', PACKAGE, { rejects: 1, kinds: ['mostly_rejected'] }, 'songs'],
    [
      'a manifest in one object',
      JSON.stringify({ entries: manifest }),
      { rejects: 1, kinds: ['mostly_rejected'] },
      'songs',
    ],
    ['a manifest in an array', JSON.stringify(manifest), { kinds: ['skipped'] }, 'songs'],
    ['a manifest in lines', jsonLines(manifest), { kinds: ['skipped'] }],
    ['garbage', Buffer.alloc(5000, 'fe019c', 'hex'), notJson],
    ['NULs', Buffer.alloc(5000), { kinds: ['unreadable'] }],
    ['an empty tar', gzipSync(Buffer.alloc(10_240)), notJson],
    ['white space', ' \n\n', {}],
    ['an empty array', '[]\n', {}],
  ]) {
    const rule =
      expected === notJson ? `skips ${title}, unless it is named .json` : `makes the same of ${title} under any name`;
    it(rule, async () => {
      const bytes = Buffer.from(content);
      for (const name of NAMES) {
        const streamed = fileOf(bytes, name);
        for (const [file, cuts] of [[streamed], [streamed, [1]], [{ ...streamed, bytes }]]) {
          const found = await readFile(file, { kind, cuts });
          const { rows, notPlays, rejects } = found;
          assert.deepEqual(
            { rows: rows.length, notPlays, rejects: rejects.length, kinds: [...new Set(kindsOf(found))] },
            { rows: 0, notPlays: 0, rejects: 0, kinds: [], ...(expected === notJson ? notJson(name) : expected) },
          );
        }
      }
    });
  }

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
    ['app.log', 'INFO {"level":"info","ts":1.5,"msg":"up"}\n', /not events; their keys are "level", "ts", "msg"/],
    ['README.md', `# Logs\nOne event a line,\nsuch as:\n${TEXT.split('\n')[0]}\n`, /mostly other text/],
    ['a.csv', 'a,b\n1,2\n', /no events in JSON/],
    ['a.json.xz', Buffer.from('fd377a585a000004', 'hex'), /it is xz, which is not read/],
    ['a.parquet', 'PAR1\x15\0\0', /it is parquet/],
    ['a.sz', Buffer.from(`\xff\x06\0\0sNaPpY\n${TEXT}`, 'latin1'), /it is snappy/],
    ['a.snappy', Buffer.from(`\x82SNAPPY\0\n${TEXT}`, 'latin1'), /it is snappy/],
    ['a.lzo', Buffer.from(`\x89LZO\0\n${TEXT}`, 'latin1'), /it is lzo/],
    ['b.html', '<html>', /no events in JSON/],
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

  for (const [name, content, cause] of [
    ['a.json', 'PAR1\x15\0\0', /it is parquet/],
    ['b.jsonl', '<html>', /no events in JSON/],
  ]) {
    it(`finds ${name} unreadable, as it holds no JSON, and names it once with its size and the reason`, async () => {
      const found = await readBytes(name, content, { cuts: [5] });
      assert.deepEqual([found.rows, found.rejects, found.files, found.skipped], [[], [], 0, 0]);
      assert.deepEqual(
        found.findings.map(({ kind, file, bytes }) => [kind, file, bytes]),
        [['unreadable', name, Buffer.byteLength(content)]],
      );
      assert.match(found.findings[0].cause, cause);
    });
  }

  it('names the leftovers and hidden files in an archive, but not what is a marker or empty', async () => {
    const found = await readBytes(
      'a.zip',
      await zip({ 'a.json.bak': TEXT, '_old/a': TEXT, '._a.json': 'x', b: '', 'c.gz': gzipSync('') }),
    );
    assert.deepEqual(
      [found.rows, found.skipped, found.findings.map(({ file }) => file)],
      [[], 5, ['a.zip!/a.json.bak', 'a.zip!/_old/a']],
    );
  });

  it('lists 100 findings of an archive, and counts the rest', async () => {
    const entries = Object.fromEntries(Array.from({ length: 130 }, (_, index) => [`${index}.png`, 'x']));
    const causes = causesOf(await readBytes('a.zip', await zip(entries)));
    assert.equal(causes.length, 101);
    assert.match(causes[100], /^skipped a\.zip!\/…: 30 more files/);
  });
});
