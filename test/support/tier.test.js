import assert from 'node:assert/strict';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { writeFiles } from './files.js';
import { ROOT, start } from './process.js';

const SAMPLE = `
  import { SWEEP_STEP } from '${pathToFileURL(join(ROOT, 'test/support/tier.js'))}';
  describe('a sample', () => {
    it('steps by ' + SWEEP_STEP, () => {});
    it('takes a while @long', () => {});
    describe('with a slow service @long', () => {
      before(() => new Promise((resolve) => setTimeout(resolve, 200)));
      it('uses it', () => {});
    });
  });`;

describe('the tiers of the suites', () => {
  const file = join(writeFiles({ 'sample.test.mjs': SAMPLE }), 'sample.test.mjs');
  const mocha = (TEST_ALL, ...flags) =>
    start(process.execPath, ['node_modules/mocha/bin/mocha.js', file, '--no-color', ...flags], {
      cwd: ROOT,
      env: { TEST_ALL },
    });
  const passedIn = ({ stdout }) => [...stdout.matchAll(/✔ (.+?)( \(\d+ms\))?$/gm)].map(([, title]) => title);

  for (const [mode, flags] of Object.entries({ 'one process': [], parallel: ['--parallel', '--jobs', 2] })) {
    it(`leave the long tests out by default, in ${mode}`, async () => {
      assert.deepEqual(passedIn(await mocha('', ...flags)), ['steps by 5']);
    });

    it(`run every test when asked, and count hooks in a file's time, in ${mode}`, async () => {
      const result = await mocha('1', ...flags);
      assert.deepEqual(passedIn(result), ['steps by 1', 'takes a while @long', 'uses it']);
      const [, seconds] = /([\d.]+) s {2}\S*sample\.test\.mjs$/m.exec(result.stdout);
      assert.ok(Number(seconds) >= 0.2);
    });
  }

  it('run a long test that is asked for by its title', async () => {
    assert.deepEqual(passedIn(await mocha('', '--grep', 'takes a while')), ['takes a while @long']);
  });

  it('refuse a setting that might be meant as either', async () => {
    const { code, stderr } = await mocha('yes');
    assert.equal(code, 1);
    assert.match(stderr, /TEST_ALL must be 1 or 0/);
  });
});
