import assert from 'node:assert/strict';
import { readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { FileCache } from '#src/analytics/download.js';
import { checksumOf } from '#src/identity.js';
import { filesIn, flipBit, tempFolder, writeFiles } from '../support/files.js';
import { DAY_MS } from '../support/records.js';

const [A, B] = ['a', 'b'].map((name) => ({
  path: `users/${name}.parquet`,
  bytes: 4,
  content: name.repeat(4),
  checksum: checksumOf(name.repeat(4)),
}));

describe('the cache of table files', () => {
  let folder;
  beforeEach(() => (folder = tempFolder()));
  const open = (bytes = 100, lake = 's3://bucket/lake') => new FileCache(lake, { folder, bytes });
  const keep = (cache, file) => cache.keep(file, join(writeFiles({ file: file.content }), 'file'));
  const has = (cache, file) => cache.lend(file, join(tempFolder(), 'file'));
  function age(days) {
    const then = new Date(Date.now() - days * DAY_MS);
    for (const name of filesIn(folder)) utimesSync(join(folder, name), then, then);
  }

  it('lends a file that outlasts its entry', async () => {
    const target = join(tempFolder(), 'file');
    await keep(open(), A);
    assert.ok(await open().lend(A, target));
    await open().trim([]);
    assert.deepEqual([readFileSync(target, 'utf8'), filesIn(folder)], ['aaaa', []]);
  });

  it('lends nothing for other content, or from an entry that is damaged', async () => {
    await keep(open(), A);
    assert.equal(await has(open(), { ...A, checksum: 'other' }), false);
    flipBit(join(folder, filesIn(folder)[0]));
    assert.equal(await has(open(), A), false);
  });

  it("drops what left the lake, but not another lake's files or a stranger's", async () => {
    const other = open(100, 's3://bucket/other');
    writeFiles({ 'notes.txt': 'mine' }, folder);
    for (const cache of [open(), other]) for (const file of [A, B]) await keep(cache, file);
    await open().trim([B]);
    assert.deepEqual([await has(open(), A), await has(open(), B), await has(other, A)], [false, true, true]);
    await open(0).trim([B]);
    assert.deepEqual(filesIn(folder), ['notes.txt']);
  });

  it('drops what was used longest ago when it is full, and what a month has not used', async () => {
    for (const file of [A, B]) await keep(open(), file);
    age(1);
    await has(open(), A);
    await open(6).trim([A, B]);
    assert.deepEqual([await has(open(), A), await has(open(), B)], [true, false]);
    age(31);
    await open().trim([A, B]);
    assert.deepEqual(filesIn(folder), []);
  });

  it('does without a folder that it cannot make', async () => {
    folder = join(writeFiles({ file: '' }), 'file/below');
    await keep(open(), A);
    await open().trim([A]);
    assert.equal(await has(open(), A), false);
  });
});
