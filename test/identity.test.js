import assert from 'node:assert/strict';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildDigest } from '#src/identity.js';
import { patchedBuild } from './support/patched-build.js';

const digestOf = async (build) => (await import(pathToFileURL(join(build, 'dist/identity.js')))).buildDigest();

describe('the digest of the build', () => {
  it('is the same wherever the code lies, and changes with a module', async () => {
    assert.equal(await digestOf(patchedBuild()), buildDigest());
    assert.notEqual(await digestOf(patchedBuild({ 'reducer/join.js': (code) => `${code}\n` })), buildDigest());
  });
});
