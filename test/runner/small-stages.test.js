import assert from 'node:assert/strict';
import { MIB } from '#src/config/setting.js';
import { SmallStageRunner } from '#src/runner/runner.js';
import { Stores } from '#src/store/location.js';
import { startNights } from '../support/history.js';
import { inThisThread, SILENT } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

/** A runner that notes in `events` where each stage ran, and when its thread was closed. */
function noting(events, { mostBytes = 32 * MIB, freeMib = 800, run }) {
  const runnerFor = (place) => ({
    maxTasks: 16,
    async adopt() {},
    run: (tasks) => (events.push(`${tasks.stage} in ${place}`), run(tasks)),
    close: async () => void (place === 'the controller' && events.push('closed')),
  });
  const options = {
    mostBytes,
    openThread: () => runnerFor('the controller'),
    freeMemoryMib: () => freeMib,
    log: SILENT,
  };
  return new SmallStageRunner(runnerFor('a Job'), options);
}

describe('a stage between map and reduce', () => {
  async function placeOf(bytes, options) {
    const events = [];
    await noting(events, { run() {}, ...options }).run({ stage: 'dedupe', bytes });
    return events[0].replace('dedupe in ', '');
  }

  it('gets a Job when it is large, or when the controller lacks the memory for it', async () => {
    assert.equal(await placeOf(31 * MIB), 'the controller');
    assert.equal(await placeOf(33 * MIB), 'a Job');
    assert.equal(await placeOf(0, { mostBytes: 0 }), 'a Job');
    assert.equal(await placeOf(MIB, { freeMib: 200 }), 'the controller');
    assert.equal(await placeOf(10 * MIB, { freeMib: 200 }), 'a Job');
  });

  it('ends its thread when it fails', async () => {
    const events = [];
    const runner = noting(events, { run: () => Promise.reject(new Error('stop')) });
    await assert.rejects(runner.run({ stage: 'dedupe', bytes: 1 }), /stop/);
    assert.deepEqual(events, ['dedupe in the controller', 'closed']);
  });

  it('runs in the controller on every night with new songs, a correction or a compaction', async () => {
    const nights = await startNights(ON_DISK, { 'song_data/s.json': [song()], 'log_data/0.json': plays(3) });
    const seen = new Set();
    for (let night = 1; night <= 10; night++) {
      await nights.write({
        [`song_data/${night}.json`]: [song({ song_id: `SO${night}`, title: `Song ${night}` })],
        [`log_data/${night}.json`]: plays(3, NOON + night * DAY_MS),
        ...(night === 2 && { 'log_data/0.json': [...plays(3), play({ userId: 5 })] }),
      });
      const events = [];
      const openRunner = (settings) => noting(events, inThisThread(new Stores(settings.s3)));
      await nights.run({}, { openRunner });
      assert.deepEqual(
        events.filter((event) => event.endsWith('a Job')),
        ['map in a Job', 'reduce in a Job'],
      );
      for (const event of events) seen.add(event.split(' ')[0]);
    }
    for (const stage of ['dedupe', 'impact', 'compare', 'compact']) assert.ok(seen.has(stage), stage);
  });
});
