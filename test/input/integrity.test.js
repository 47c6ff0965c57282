// Packed files give the bytes that went in, or the run says that they do not.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { deflateSync, gzipSync } from 'node:zlib';
import { zipEntries } from '#src/input/unpack/zip.js';
import { jsonLines } from '../support/files.js';
import { plays } from '../support/records.js';
import * as archives from './archives.js';
import { causesOf, fileOf, readBytes, readFile } from './reading.js';

const { BZIP2, PACKED_TEXT: TEXT, plainZip, tar, zip, ZSTD } = archives;
const { rows: ROWS } = await readBytes('a.json', TEXT);
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const COMPRESSED = { gzip: gzipSync(TEXT), zlib: deflateSync(TEXT), zstd: ZSTD, bzip2: BZIP2 };
const ARCHIVED = { zip: await zip({ 'a.json': TEXT }), tar: await tar({ 'a.json': TEXT }) };

async function assertSameRows(name, bytes, expected = ROWS) {
  for (const sizes of [[65_536], [1030, 1, 7, 4096]]) {
    const { rows, rejects, findings } = await readFile(fileOf(bytes, name, sizes));
    assert.deepEqual({ rows, rejects, findings }, { rows: expected, rejects: [], findings: [] });
  }
}

async function assertUnreadable(name, bytes, cause) {
  assert.match(causesOf(await readBytes(name, bytes)).join(), new RegExp(`^unreadable .*${cause.source}`));
}

describe('a flipped bit', () => {
  const CHECKED = { ...COMPRESSED, zip: ARCHIVED.zip, 'tar in gzip': gzipSync(ARCHIVED.tar) };
  for (const [format, bytes] of Object.entries(CHECKED)) {
    it(`anywhere in ${format} gives the right rows, or a finding and none that can be trusted`, async () => {
      let noticed = 0;
      for (let at = 0; at < bytes.length; at++) {
        const flipped = Buffer.from(bytes);
        flipped[at] ^= 1 << (at % 8);
        const { rows, findings, damaged } = await readBytes('a.log', flipped);
        if (findings.length > 0) noticed++;
        assert.deepEqual({ at, rows: damaged.length > 0 ? [] : rows }, { at, rows: findings.length > 0 ? [] : ROWS });
      }
      assert.ok(noticed > bytes.length / 2, `only ${noticed} of ${bytes.length} flips were noticed`);
    });
  }

  it("in a tar's header is noticed", async () => {
    const flipped = Buffer.from(ARCHIVED.tar);
    flipped[512 + 125] ^= 1;
    assert.match(causesOf(await readBytes('a.tar', flipped)).join(), /^unreadable a\.tar: it is not whole tar/);
  });
});

describe('zstd', () => {
  it('follows references that reach 100 MiB back', async () => {
    const flags = { 'read.maxExpansionRatio': 100_000 };
    const { rows } = await readBytes('a.json', archives.ZSTD_WITH_FAR_REPEATS, { flags });
    const titleAt = (ms) =>
      createHash('sha256')
        .update(String(ms % 10))
        .digest('hex');
    assert.equal(rows.length, 20);
    for (const row of rows) assert.equal(row.song_title, titleAt(row.start_time));
  });

  it('says that a frame needs a dictionary, or too large a window, also when it is not the first', async () => {
    const hugeWindow = Buffer.from(ZSTD).fill(0xa0, 5, 6);
    await assertUnreadable('a.json', join(ZSTD, archives.ZSTD_WITH_DICTIONARY), /needs a dictionary/);
    await assertUnreadable('a.json', join(ZSTD, hugeWindow), /window is over 128 MiB/);
  });
});

describe('what follows packed data', () => {
  for (const [format, bytes] of Object.entries({ ...COMPRESSED, ...ARCHIVED })) {
    it(`is passed over in ${format} if it is padding`, async () => {
      for (const length of [1, 700, 2 ** 20 + 3]) await assertSameRows('a.json', join(bytes, Buffer.alloc(length)));
    });

    it(`makes ${format} unreadable if it is other data, however much padding comes first`, async () => {
      for (const length of [0, 2, 2 ** 20]) {
        await assertUnreadable('a.json', join(bytes, Buffer.alloc(length), TEXT), new RegExp(format));
      }
    });
  }

  for (const [format, bytes] of Object.entries({ ...COMPRESSED, tar: ARCHIVED.tar })) {
    it(`is read in ${format} if it is more of the same`, async () => {
      for (const length of [0, 1024, 2 ** 20])
        await assertSameRows('a.json', join(bytes, Buffer.alloc(length), bytes), [...ROWS, ...ROWS]);
    });
  }

  it('is read in gzip wherever the padding and the chunks end', async () => {
    const member = gzipSync(jsonLines(plays(20)), { level: 0 });
    for (const extra of [-1, 0, 1, 4, 5, 6]) {
      const file = fileOf(join(member, Buffer.alloc(5), member), 'a.json', [member.length + extra]);
      assert.equal((await readFile(file)).rows.length, 40);
    }
  });
});

describe('zlib', () => {
  it('is read at every level and size of window', async () => {
    for (let level = 0; level <= 9; level++) await assertSameRows('a.json', deflateSync(TEXT, { level }));
    for (let windowBits = 9; windowBits <= 15; windowBits++)
      await assertSameRows('a', deflateSync(TEXT, { windowBits }));
  });

  it('is not mistaken for text that starts like its header', () =>
    assertSameRows('a.log', Buffer.from(TEXT.replace(/^(?=.)/gm, 'HK-web-1 '))));
});

describe('a tar', () => {
  it('is read in the v7 format', async () => assertSameRows('a.tar', await archives.v7Tar('a.json', TEXT)));

  it('is named as cut off when it stops between two entries, and gives the records before that', async () => {
    const whole = await tar({ a: TEXT, [`${'long/'.repeat(60)}b`]: TEXT });
    // After the first file, and after the extended header of the second.
    for (const cut of [3 * 512, 5 * 512]) {
      for (const pack of [(bytes) => bytes, gzipSync]) {
        const found = await readBytes('a.tar', pack(whole.subarray(0, cut)));
        assert.deepEqual([found.rows, found.findings.map(({ kind }) => kind)], [ROWS, ['cut_off']]);
      }
    }
  });

  it('is named as cut off when its last file ends in zeros', async () => {
    const found = await readBytes('a.tar', (await tar({ a: TEXT, '._b': Buffer.alloc(4096) })).subarray(0, -1024));
    assert.deepEqual([found.rows, found.findings.map(({ kind }) => kind)], [ROWS, ['cut_off']]);
  });
});

describe('a zip', () => {
  it('lists every entry though its count of them has wrapped @long', async () => {
    const names = Array.from({ length: 66_000 }, (_, index) => `${index}.json`);
    const file = fileOf(plainZip(names.map((name) => ({ name, content: '{}' }))), 'a.zip');
    const listed = [];
    for await (const { path } of zipEntries(file.size, file.read, { bytesLeft: 0 })) listed.push(path);
    assert.deepEqual(listed, names);
  });

  it('is read with zip64 records, or a comment', async () => {
    await assertSameRows('a.zip', await zip({ 'a.json': TEXT }, {}, { forceZip64Format: true }));
    await assertSameRows('a.zip', await zip({ 'a.json': TEXT }, {}, { comment: 'Logs  ' }));
  });

  it('is read whatever its entries are called', async () => {
    for (const name of ['/a.json', '../a.json', 'C:\\logs\\a.json'])
      await assertSameRows('a.zip', plainZip([{ name, content: TEXT }]));
  });

  it('is read when it packs with bzip2 or zstd', async () => {
    await assertSameRows('a.zip', plainZip([{ name: 'a.json', content: TEXT, method: 12, packed: BZIP2 }]));
    await assertSameRows('a.zip', plainZip([{ name: 'a.json', content: TEXT, method: 93, packed: ZSTD }]));
  });

  for (const [message, bytes] of [
    [/several zips that were joined/, join(ARCHIVED.zip, ARCHIVED.zip)],
    [/packs it by method 9/, plainZip([{ name: 'a.json', content: TEXT, method: 9 }])],
    [/it is encrypted/, plainZip([{ name: 'a.json', content: TEXT, method: 8, flags: 1 }])],
  ]) {
    it(`is unreadable when ${message}`, () => assertUnreadable('a.zip', bytes, message));
  }
});

describe('a Git LFS pointer', () => {
  it('is called by its name', async () => {
    const pointer = `version https://git-lfs.github.com/spec/v1\noid sha256:${'0'.repeat(64)}\nsize 9\n`;
    for (const [name, kind] of Object.entries({
      'a.json': 'unreadable',
      'a.json.gz': 'unreadable',
      'a.zip': 'skipped',
    }))
      assert.match(
        causesOf(await readBytes(name, pointer)).join(),
        new RegExp(`^${kind} .*Git LFS pointer.*git lfs pull`),
      );
  });
});
