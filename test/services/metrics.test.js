import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { tempFolder, writeFiles } from '../support/files.js';
import { freePorts, sparkify, sparkifyJson, startServer } from '../support/process.js';
import { play, plays } from '../support/records.js';
import { debianTools } from '../support/tools.js';

describe('metrics, on a real Pushgateway', () => {
  let gateway, address;
  const run = (events, url, ...more) => [
    'run',
    '--input',
    writeFiles({ 'log_data/e.json': events }),
    '--output',
    tempFolder(),
    '--pushgateway',
    url,
    ...more,
  ];
  async function scrape() {
    const lines = (await (await fetch(`${address}/metrics`)).text()).matchAll(
      /^sparkify_(\w+)\{.*?(?:(?:table|reason)="(\w+)")?\} (.+)$/gm,
    );
    return Object.fromEntries([...lines].map(([, name, label, value]) => [label ?? name, Number(value)]));
  }

  before(async () => {
    await debianTools({ 'prometheus-pushgateway': 'prometheus-pushgateway' });
    const host = `127.0.0.1:${await freePorts(1)}`;
    address = `http://${host}`;
    const args = [`--web.listen-address=${host}`, '--persistence.file='];
    gateway = await startServer('prometheus-pushgateway', args, {
      log: join(tempFolder(), 'log'),
      isReady: async () => (await fetch(`${address}/-/ready`)).ok,
    });
  });
  after(() => gateway?.stop());

  it('tell of each run, and keep the last success through a failure', async () => {
    const report = await sparkifyJson(run([...plays(3), play({ ts: null })], address, '--max-reject-ratio', 1));
    const first = await scrape();
    assert.deepEqual(
      [first.last_run_success, first.songplays, first.missing_value, first.last_run_duration_seconds],
      [1, 3, 1, report.durationMs / 1000],
    );
    assert.ok(first.last_success_timestamp_seconds * 1000 >= Date.parse(report.startedAt));
    assert.equal((await sparkify(run([play({ page: 'Home' })], address))).code, 3);
    const second = await scrape();
    assert.deepEqual(
      [second.last_run_success, second.missing_value, second.last_success_timestamp_seconds],
      [0, undefined, first.last_success_timestamp_seconds],
    );
  });

  it('do not fail a run when the gateway is down, wrong or silent, nor show its password', async () => {
    const silent = createServer((socket) => socket.resume());
    await once(silent.listen(0, '127.0.0.1'), 'listening');
    try {
      for (const url of [
        'http://user:hunter2@127.0.0.1:1',
        `${address}/wrong`,
        `http://127.0.0.1:${silent.address().port}`,
      ]) {
        const report = await sparkifyJson(run(plays(1), url));
        assert.match(report.warnings.at(-1), /^The Pushgateway at 127\.0\.0\.1:\d+ took no metrics/);
        assert.doesNotMatch(JSON.stringify(report), /hunter2/);
      }
    } finally {
      silent.close();
    }
  });
});
