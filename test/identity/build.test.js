import assert from 'node:assert/strict';
import { appendFileSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { ROOT } from '../support/process.js';

describe('the digest of the build', () => {
  let [copy, loads] = ['', 0];
  const digest = async () =>
    (await import(`${pathToFileURL(join(copy, 'dist/identity/build.js'))}?${++loads}`)).buildDigest();
  beforeEach(() => {
    copy = tempFolder();
    for (const name of ['dist', 'package.json']) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  });

  it('changes with each module that shapes rows', async () => {
    const shapesRows = /^(columns|controller|input|formats|mapper|parquet|reducer|stored-rows|tables|worker)\/.*\.js$/;
    const modules = filesIn(join(copy, 'dist')).filter((path) => shapesRows.test(path));
    const digests = new Set([await digest()]);
    for (const path of modules) {
      appendFileSync(join(copy, 'dist', path), '\n');
      digests.add(await digest());
    }
    assert.ok(modules.length > 50);
    assert.equal(digests.size, modules.length + 1);
  });

  it('takes in new folders at any depth, and leaves out the commands', async () => {
    const before = await digest();
    writeFiles({ 'dist/cli/new.js': '' }, copy);
    assert.equal(await digest(), before);
    writeFiles({ 'dist/new/deep/module.js': '' }, copy);
    assert.notEqual(await digest(), before);
  });
});
