import assert from 'node:assert/strict';
import { deltaFaultSuite } from '../../support/delta/fault-suite.js';
import { lakeOf, night, plainTablesOf } from '../../support/delta/nights.js';
import { readDelta, snapshotOf } from '../../support/delta/replay.js';
import { tableFilesIn } from '../../support/files.js';
import { ON_DISK } from '../../support/places.js';

const SHORT_LOCK = { 'lock.expirySeconds': 1 };

/** Starts a run that stops dead, heartbeat and all, just before the operation that `isMoment` picks. */
async function pausedRun(run, flags, isMoment) {
  let wake, reached, asleep;
  const atMoment = new Promise((resolve) => (reached = resolve));
  const around = async (call, proceed) => {
    if (!asleep && isMoment(call)) {
      asleep = new Promise((resolve) => (wake = resolve));
      reached();
    }
    await asleep;
    return proceed();
  };
  const ended = run(night(20), { ...SHORT_LOCK, ...flags }, { around }).catch((error) => error);
  await atMoment;
  return () => (wake(), ended);
}

describe('Delta tables under faults', () => {
  deltaFaultSuite(
    () => ON_DISK,
    [{ title: 'every store operation in turn', formats: 'parquet,delta', when: 'after', version: 10 }],
  );

  const isOn = (wanted, key) => (call) => call.method === wanted && call.key.startsWith(key);
  const MOMENTS = {
    'looking for outside writers': { isMoment: isOn('list', 'delta'), before: 1, commits: 3 },
    'writing a log entry': { isMoment: isOn('create', 'delta/users/'), before: 1, commits: 4 },
    'writing a checkpoint': { isMoment: isOn('put', 'delta/users/'), before: 10, commits: 13 },
  };
  for (const [moment, { isMoment, before, commits }] of Object.entries(MOMENTS)) {
    it(`come to no harm from a run that was paused before ${moment}`, async () => {
      const { input, output, run } = await lakeOf(before, { formats: 'delta', 'delta.retainDays': 0 });
      const wake = await pausedRun(run, { overwrite: true }, isMoment);
      for (const number of [21, 22]) await run(night(number), SHORT_LOCK);
      await wake();
      assert.deepEqual(await readDelta(output), await plainTablesOf(input));
      assert.equal((await snapshotOf(output, 'users')).txn.version, commits);
      assert.equal((await run()).commit, commits);
    });
  }

  it('do not come back through a paused run once the format is dropped', async () => {
    const { output, run } = await lakeOf(1);
    const wake = await pausedRun(run, {}, isOn('create', 'delta/users/'));
    await run({}, { ...SHORT_LOCK, formats: 'parquet' });
    await wake();
    assert.deepEqual(
      tableFilesIn(output).filter((path) => path.startsWith('delta/')),
      [],
    );
  });
});
