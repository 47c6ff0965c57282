// Two lakes get the same input. One publishes every night, and the other is refused on most of them.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { tempFolder } from '../../support/files.js';
import { readLake } from '../../support/duckdb.js';
import { eraseUsers } from '../../support/pipeline.js';
import { play } from '../../support/records.js';
import { FIRST_DAY_MS, playsOn, refusalOf, startService } from '../../support/service.js';

const path = fc.nat(2).map((number) => `log_data/${number}.json`);
const change = fc.oneof(
  { arbitrary: fc.record({ does: fc.constant('write'), path, day: fc.nat(40), count: fc.nat(6) }), weight: 6 },
  { arbitrary: fc.record({ does: fc.constant('expire'), path }), weight: 3 },
  fc.record({ does: fc.constant('erase'), user: fc.integer({ min: 2, max: 6 }), isDeferred: fc.boolean() }),
  fc.record({ does: fc.constantFrom('addColumn', 'nothing') }),
);
const night = fc.record({ change, isRefused: fc.nat(3).map(Boolean) });

/** The plays are years old, so this fails every run. */
const TOO_OLD = { 'checks.onFailure': 'refuse', 'checks.maxAgeHours': 1 };

describe('any series of refused nights under keep', () => {
  for (const [overwrittenInput, tag] of [
    ['replace', ''],
    ['keep', ' @long'],
  ]) {
    it(`ends in the tables that publishing each would give, with --overwritten-input ${overwrittenInput}${tag}`, function () {
      this.timeout(600_000);
      const property = fc.asyncProperty(fc.array(night, { minLength: 10, maxLength: 14 }), async (series) => {
        // A large file is read in pieces.
        const flags = {
          missingInput: 'keep',
          overwrittenInput,
          events: true,
          allowShrink: true,
          'tuning.sliceBytes': 900,
        };
        const nights = await startService([], flags);
        const twin = { output: tempFolder() };
        await nights.write({ 'log_data/first.json': [play({ ts: FIRST_DAY_MS })] });
        await nights.run();
        await nights.run(twin);
        for (const [index, { change, isRefused }] of series.entries()) {
          const { does, path, day, count, user, isDeferred } = change;
          if (does === 'write')
            await nights.write({ [path]: playsOn(day, count, () => ({ arm: `${index}`, sessionId: index })) });
          if (does === 'expire') await nights.remove(path);
          if (does === 'addColumn') nights.job.columns = 'songplays.arm:string=arm';
          if (does === 'erase')
            for (const { output } of [nights.job, twin]) await eraseUsers({ output }, [user], { isDeferred });
          await nights.run(twin);
          if (isRefused && index < series.length - 1) await refusalOf(nights.run(TOO_OLD));
          else {
            await nights.run({ 'checks.onFailure': 'warn' });
            assert.deepEqual(await nights.tables(), await readLake(twin.output), `After night ${index}`);
          }
        }
        assert.deepEqual(await nights.verify(), []);
      });
      return fc.assert(property, { numRuns: Number(process.env.TEST_NIGHTS ?? 3), endOnFailure: true });
    });
  }
});
