import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesIn } from './support/files.js';
import { ROOT } from './support/process.js';

const SOURCE = join(ROOT, 'src');
const sources = filesIn(SOURCE)
  .filter((path) => !path.endsWith('.d.ts'))
  .map((path) => ({ path, text: readFileSync(join(SOURCE, path), 'utf8') }));

describe('the source', () => {
  it('declares no name of a type twice', () => {
    const declaredIn = new Map();
    const twice = [];
    for (const { path, text } of sources) {
      for (const [, name] of text.matchAll(/^(?:export )?(?:abstract )?(?:interface|type|class|enum) (\w+)/gm)) {
        if (declaredIn.has(name)) twice.push(`${name} is in ${declaredIn.get(name)} and ${path}`);
        declaredIn.set(name, path);
      }
    }
    assert.ok(declaredIn.size > 100);
    assert.deepEqual(twice, []);
  });

  it('has a main file for each folder, which opens with a comment and is linked from the docs', () => {
    const docs = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
    const isMain = ({ path, text }) => docs.includes(`(../src/${path})`) && /^(#!.*\n)?\/\/ /.test(text);
    const hasMain = (folder) => sources.some((source) => source.path.startsWith(`${folder}/`) && isMain(source));
    assert.deepEqual(
      readdirSync(SOURCE).filter((name) => !name.endsWith('.ts') && !hasMain(name)),
      [],
    );
  });
});
