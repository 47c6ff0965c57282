import assert from 'node:assert/strict';
import { playHistories } from '../support/model/histories.js';

describe('any history of nights, accidents and commands', () => {
  for (const [title, plan] of Object.entries({
    'with no flags': { histories: 3, maxCommands: 60, firstSeed: 0 },
    'in Parquet and Delta @long': { formats: 'parquet,delta', histories: 10, maxCommands: 80, firstSeed: 1000 },
  })) {
    it(`loses, doubles and leaks no row ${title}`, async function () {
      this.timeout(900_000);
      const effects = await playHistories(plan);
      if (process.env.TEST_EFFECTS) console.table(effects);
      assert.deepEqual(
        Object.keys(effects).filter((kind) => effects[kind] === 0),
        [],
        'These operations never had an effect.',
      );
    });
  }
});
