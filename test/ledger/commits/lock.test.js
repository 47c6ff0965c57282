import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { recentReports, rejectsFolder, saveReport } from '#src/ledger/reports.js';
import { lockHolder, withLock } from '#src/ledger/commits/lock.js';
import { FolderStore } from '#src/store/folder.js';
import { newRunReport } from '#src/telemetry/run-report.js';
import { filesIn, tempFolder, writeFiles } from '../../support/files.js';
import { SILENT } from '../../support/pipeline.js';
import { until } from '../../support/process.js';

const options = (runId, settings) => ({
  runId,
  log: SILENT,
  signal: new AbortController().signal,
  settings: { waitSeconds: 30, expirySeconds: 30, ...settings },
});
const claim = (changes) =>
  JSON.stringify({
    format: 1,
    runId: 'elsewhere',
    token: 't',
    expirySeconds: 1,
    expiresAt: new Date(Date.now() + 1e9).toISOString(),
    ...changes,
  });

describe('the lock', () => {
  it('has one holder at a time', async () => {
    const [store, steps] = [new FolderStore(tempFolder()), []];
    const enter = (runId) =>
      withLock(store, options(runId), async () => {
        steps.push('in');
        await sleep(20);
        steps.push('out');
      });
    await Promise.all(['a', 'b', 'c', 'd'].map(enter));
    assert.deepEqual(steps, Array(4).fill(['in', 'out']).flat());
    assert.equal(await lockHolder(store), undefined);
  });

  it('is kept past its expiry by the heartbeat, and a waiter gives up and says for whom', async () => {
    const store = new FolderStore(tempFolder());
    await withLock(store, options('first', { expirySeconds: 2 }), async () => {
      await assert.rejects(withLock(store, options('second', { waitSeconds: 3 }), assert.fail), {
        exitCode: 1,
        message: /still locked by run first \(process \d+/,
      });
      assert.equal((await lockHolder(store)).runId, 'first');
    });
  });

  it("is taken from a silent holder, whatever that holder's clock said", async () => {
    const store = new FolderStore(writeFiles({ '_sparkify/lock/00000007.json': claim() }));
    assert.equal(await withLock(store, options('next'), async () => (await lockHolder(store)).runId), 'next');
  });

  it('keeps beating while one beat is stalled', async () => {
    const store = new FolderStore(tempFolder());
    const put = store.put.bind(store);
    let beats = 0;
    store.put = async (...args) => (++beats === 1 && (await until('later beats', () => beats > 2)), put(...args));
    await withLock(store, options('first', { expirySeconds: 1 }), () => until('later beats', () => beats > 2, 20));
    assert.equal(await lockHolder(store), undefined);
  });

  it('tells a holder that has lost it', async () => {
    const store = new FolderStore(tempFolder());
    const reason = await withLock(store, options('first', { expirySeconds: 1 }), async (signal) => {
      writeFiles({ '_sparkify/lock/00000002.json': claim() }, store.location);
      await once(signal, 'abort');
      return signal.reason;
    });
    assert.match(reason.message, /lost the lock/);
  });
});

describe('the history', () => {
  it('keeps 100 reports and 10 lists of rejects', async () => {
    const store = new FolderStore(tempFolder());
    for (let run = 0; run < 103; run++) {
      const report = {
        ...newRunReport(`r${run}`),
        startedAt: new Date(1e12 + run).toISOString(),
        rejects: { byReason: {}, location: 'here' },
      };
      await store.putFresh(`${rejectsFolder(report)}/0.jsonl`, Buffer.from('{}'));
      await saveReport(store, report);
    }
    const reports = await recentReports(store, 'run', 1000);
    assert.deepEqual(
      [reports.length, reports[0].runId, filesIn(`${store.location}/_sparkify/rejects`).length],
      [100, 'r102', 10],
    );
  });
});
