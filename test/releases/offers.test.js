import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/process.js';
import { offersOf } from './offers.js';

const RELEASES = join(ROOT, 'test/releases');

describe('flags, settings, chart values, report fields and columns', () => {
  let today;
  before(async () => (today = new Set(await offersOf(ROOT))));

  for (const release of readdirSync(RELEASES).filter((name) => name.endsWith('.txt'))) {
    it(`include all of ${release}`, () => {
      const offered = readFileSync(join(RELEASES, release), 'utf8').trimEnd().split('\n');
      assert.deepEqual(
        offered.filter((offer) => !today.has(offer)),
        [],
      );
    });
  }
});
