import assert from 'node:assert/strict';
import { daysLater } from '../support/clock.js';
import { readDelta } from '../support/delta/replay.js';
import { TABLE_KEYS } from '../support/duckdb.js';
import { metadataOf, readIcebergTable } from '../support/iceberg/scan.js';
import { DAY_MS } from '../support/records.js';
import { lakeOf, night } from '../support/small-lake.js';

const BOTH = { formats: 'delta,iceberg' };
const DAYS_TO_2020 = (Date.UTC(2020, 5) - Date.now()) / DAY_MS;

/** The times of a table's snapshots, which must be in the order that Iceberg's readers demand. */
function snapshotTimes(lake, table) {
  const metadata = metadataOf(lake, table);
  const times = metadata['snapshot-log'].map((entry) => entry['timestamp-ms']);
  assert.deepEqual(
    metadata.snapshots.map((snapshot) => snapshot['timestamp-ms']),
    times,
  );
  assert.deepEqual(
    times,
    [...new Set(times)].sort((a, b) => a - b),
  );
  assert.ok(metadata['last-updated-ms'] >= times.at(-1));
  return times;
}

/** Each commit adds one play. */
async function assertReadable(lake, commits) {
  for (const commit of commits) {
    assert.equal((await readIcebergTable(lake, 'songplays', commit)).length, commit);
    assert.equal((await readDelta(lake, commit - 1)).songplays.length, commit);
  }
}

/** Runs a night with the right clock, which must give its own time to Iceberg, and leave no table in the future. */
async function assertRightNight({ output, run }, number) {
  const startedMs = Date.now();
  await run(night(number));
  const timeMs = snapshotTimes(output, 'songplays').at(-1);
  assert.ok(startedMs <= timeMs && timeMs <= Date.now());
  assert.equal(metadataOf(output, 'songplays')['last-updated-ms'], timeMs);
  for (const table of Object.keys(TABLE_KEYS)) {
    assert.ok(snapshotTimes(output, table).at(-1) <= timeMs, table);
    assert.ok(metadataOf(output, table)['last-updated-ms'] <= timeMs, table);
  }
}

describe('Delta and Iceberg tables, under a wrong clock', () => {
  for (const wrongCommits of [[2], [2, 3]]) {
    it(`have the right time again once commit ${wrongCommits.join(' and ')} had a clock a year ahead`, async () => {
      const lake = await lakeOf(1, BOTH);
      for (const commit of wrongCommits) await daysLater(365 + commit, () => lake.run(night(commit)));
      await assertRightNight(lake, 4);
      await assertReadable(lake.output, [...wrongCommits, wrongCommits.at(-1) + 1]);
    });
  }

  it('have the right time again after a first commit a year ahead, also where no row changes', async () => {
    const lake = await daysLater(365, () => lakeOf(1, BOTH));
    await assertRightNight(lake, 1);
    const times = snapshotTimes(lake.output, 'songplays');
    await assertRightNight(lake, 2);
    assert.deepEqual(snapshotTimes(lake.output, 'songplays').slice(0, 2), times);
    await assertReadable(lake.output, [1, 2, 3]);
  });

  it('keep their times and their versions through a commit made in 2020', async () => {
    const { output, run } = await lakeOf(2, BOTH);
    const times = snapshotTimes(output, 'songplays');
    await daysLater(DAYS_TO_2020, () => run(night(2)));
    assert.deepEqual(snapshotTimes(output, 'songplays'), [...times, times.at(-1) + 1]);
    await assertReadable(output, [1, 2, 3]);
  });

  it('still have those versions once the clock is right again', async () => {
    const lake = await lakeOf(2, BOTH);
    await daysLater(DAYS_TO_2020, () => lake.run(night(2)));
    await assertRightNight(lake, 3);
    await assertReadable(lake.output, [1, 2, 3, 4]);
  });
});
