import assert from 'node:assert/strict';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './files.js';
import { ROOT } from './process.js';

/** A copy of this build, to stand for another release. `edits` has a function for each module that differs. */
export function patchedBuild(edits = {}) {
  const copy = tempFolder();
  for (const name of ['dist', 'package.json']) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  for (const [module, edit] of Object.entries(edits)) {
    const path = join(copy, 'dist', module);
    const code = readFileSync(path, 'utf8');
    assert.notEqual(edit(code), code, `The edit leaves ${module} as it is.`);
    writeFileSync(path, edit(code));
  }
  return copy;
}
