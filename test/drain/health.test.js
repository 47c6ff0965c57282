import assert from 'node:assert/strict';
import { loadSettings } from '#src/config/load.js';
import { Health } from '#src/drain/health.js';
import { newDrainReport } from '#src/telemetry/report.js';
import { SILENT } from '../support/pipeline.js';

const MINUTE_MS = 60_000;

describe('the health of a drain that follows', () => {
  let report, health;
  function drained(minute, messages, rejected) {
    report.topics.t.messages += messages;
    report.topics.t.rejected += rejected;
    health.updateReport({}, minute * MINUTE_MS);
    return report.recent;
  }
  beforeEach(() => {
    report = { ...newDrainReport(), topics: { t: { messages: 0, clean: 0, rejected: 0 } } };
    health = new Health({ settings: loadSettings({ flags: { 'drain.follow': true } }), log: SILENT, report });
  });

  it('sees new rejects past any number of old messages, and warns once each time that they rise', () => {
    assert.equal(drained(1, 1e9, 0).rejectRatio, 0);
    assert.equal(drained(20, 10, 10).rejectRatio, 1);
    assert.equal(drained(21, 10, 0).rejectRatio, 0.5);
    assert.equal(report.warnings.length, 1);
    assert.equal(drained(40, 10, 0).rejectRatio, 0);
    drained(41, 30, 30);
    assert.equal(report.warnings.length, 2);
  });

  it('shows an accepted loss for 15 minutes', () => {
    report.losses.push('some offsets');
    assert.deepEqual(
      [1, 15, 16].map((minute) => drained(minute, 0, 0).losses),
      [1, 1, 0],
    );
  });

  it('counts as lag what is there and not committed', () => {
    const partitions = [
      { start: 0n, end: 5n, highWatermark: 9n },
      { start: 100n, end: 103n, highWatermark: 103n },
    ];
    health.see([{ name: 'source', topic: 't', partitions }], {});
    health.updateReport({ source: { next: { 0: '5' } } });
    assert.deepEqual(report.lag, { t: 7 });
  });
});
