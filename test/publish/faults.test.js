import assert from 'node:assert/strict';
import { pausedAt } from '../support/pipeline.js';
import { publishFaultSuite } from '../support/publish-faults.js';
import { lakeOf, night, plainTablesOf } from '../support/small-lake.js';
import { VERSIONED_FORMATS } from '../support/versioned-formats.js';
import { tableFilesIn } from '../support/files.js';
import { ON_DISK } from '../support/places.js';

const SHORT_LOCK = { 'lock.expirySeconds': 1 };

const pausedRun = (run, flags, isMoment) =>
  pausedAt(isMoment, (options) => run(night(20), { ...SHORT_LOCK, ...flags }, options));

const isOn = (wanted, key) => (call) => call.method === wanted && call.key.startsWith(key);

/** Where a run is paused, after how many commits, and how many the lake has in the end. */
const MOMENTS = {
  delta: {
    'looking for outside writers': { isMoment: isOn('list', 'delta'), before: 1, commits: 3 },
    'writing a log entry': { isMoment: isOn('create', 'delta/users/'), before: 1, commits: 4 },
    'writing a checkpoint': { isMoment: isOn('put', 'delta/users/'), before: 10, commits: 13 },
  },
  iceberg: {
    'looking for outside writers': { isMoment: isOn('list', 'iceberg'), before: 1, commits: 3 },
    'putting lost files back': { isMoment: isOn('list', 'iceberg/users/metadata'), before: 1, commits: 3 },
    'writing a manifest': { isMoment: isOn('put', 'iceberg/users/'), before: 1, commits: 4 },
    'writing a metadata file': { isMoment: isOn('create', 'iceberg/users/'), before: 1, commits: 4 },
    'writing the hint': { isMoment: isOn('put', 'iceberg/users/metadata/version-hint'), before: 1, commits: 4 },
  },
};

/** Delta's tenth version has a checkpoint. */
const SWEPT = { delta: { formats: 'parquet,delta', commit: 11 }, iceberg: { formats: 'iceberg', commit: 2 } };

for (const [format, { read, commitOf }] of Object.entries(VERSIONED_FORMATS))
  describe(`${format} tables under faults`, () => {
    publishFaultSuite(() => ON_DISK, [{ title: 'every store operation in turn', when: 'after', ...SWEPT[format] }]);

    for (const [moment, { isMoment, before, commits }] of Object.entries(MOMENTS[format])) {
      it(`come to no harm from a run that was paused before ${moment}`, async () => {
        const { input, output, run } = await lakeOf(before, { formats: format, [`${format}.retainDays`]: 0 });
        const wake = await pausedRun(run, { overwrite: true }, isMoment);
        for (const number of [21, 22]) await run(night(number), SHORT_LOCK);
        await wake();
        assert.deepEqual(await read(output), await plainTablesOf(input));
        assert.equal(await commitOf(output, 'users'), commits);
        assert.equal((await run()).commit, commits);
      });
    }

    it('do not come back through a paused run once the format is dropped', async () => {
      const { output, run } = await lakeOf(1, { formats: format });
      const wake = await pausedRun(run, {}, isOn('create', `${format}/users/`));
      await run({}, { ...SHORT_LOCK, formats: 'parquet', 'checks.accept': 'dropped_format' });
      await wake();
      assert.deepEqual(
        tableFilesIn(output).filter((path) => path.startsWith(`${format}/`)),
        [],
      );
    });
  });
