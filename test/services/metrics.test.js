import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { pushMetrics } from '#src/telemetry/metrics.js';
import { newRunReport } from '#src/telemetry/run-report.js';
import { lines, messages } from '../support/drained.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { freePorts, sparkify, sparkifyJson, startServer, until } from '../support/process.js';
import { startProxy } from '../support/proxy.js';
import { NOON, play, plays } from '../support/records.js';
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
  /** One installation's gauges, as `name` or `name{value}` for one with a label of its own. */
  async function scrape(instance = '') {
    const { data } = await (await fetch(`${address}/api/v1/metrics`)).json();
    const group = data.find(({ labels }) => (labels.instance ?? '') === instance) ?? {};
    const gauges = {};
    for (const [name, { metrics }] of Object.entries(group).filter(([name]) => name.startsWith('sparkify_'))) {
      for (const { labels, value } of metrics) {
        const own = labels.table ?? labels.reason ?? labels.topic ?? labels.kind ?? labels.fate ?? labels.check;
        gauges[name.replace('sparkify_', '') + (own ? `{${own}}` : '')] = Number(value);
      }
    }
    return gauges;
  }
  async function assertGauges(instance, expected) {
    const gauges = await scrape(instance);
    assert.deepEqual(Object.fromEntries(Object.keys(expected).map((name) => [name, gauges[name]])), expected);
  }
  const as = (instance) => ['--set', `metrics.instance=${instance}`];
  function drainOf(instance) {
    const from = tempFolder();
    const args = ['drain', '--from', from, '--raw', tempFolder(), '--clean', tempFolder(), '--pushgateway', address];
    return { args: [...args, ...as(instance)], write: (values) => writeFiles({ listen_events: lines(values) }, from) };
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
      [
        first.last_run_success,
        first['table_rows{songplays}'],
        first['rejected_records{missing_value}'],
        first.reject_ratio,
        first.last_run_duration_seconds,
      ],
      [1, 3, 1, 0.25, report.durationMs / 1000],
    );
    assert.ok(first.last_success_timestamp_seconds * 1000 >= Date.parse(report.startedAt));
    assert.equal((await sparkify(run([play({ page: 'Home' })], address))).code, 3);
    const second = await scrape();
    assert.deepEqual(
      [second.last_run_success, second['rejected_records{missing_value}'], second.last_success_timestamp_seconds],
      [0, undefined, first.last_success_timestamp_seconds],
    );
  });

  it('show a failed check, and the newest play that was published', async () => {
    const args = run(plays(3), address, ...as('checks'), '--severity', 'future=refuse');
    const gauges = (future, newestMs) => ({
      'check_failed{future}': future,
      'check_failed{volume}': 0,
      newest_play_timestamp_seconds: newestMs / 1000,
    });
    await sparkifyJson(args);
    await assertGauges('checks', gauges(0, NOON + 120_000));
    writeFiles({ 'log_data/f.json': [play({ ts: NOON + 600_000 }), play({ ts: Date.UTC(2100, 0) })] }, args[2]);
    assert.equal((await sparkify(args)).code, 3);
    await assertGauges('checks', gauges(1, NOON + 120_000));
    await sparkifyJson([...args, '--accept', 'future']);
    await assertGauges('checks', gauges(0, NOON + 600_000));
  });

  it('keep two installations apart', async () => {
    assert.equal((await sparkify(run([play({ page: 'Home' })], address, ...as('prod/etl')))).code, 3);
    await sparkifyJson(run(plays(1), address, ...as('staging/etl')));
    await assertGauges('prod/etl', { last_run_success: 0 });
    await assertGauges('staging/etl', { last_run_success: 1 });
  });

  it('show lost input until a run finds none, and not only until one fails before it looks', async () => {
    const push = (changes) =>
      pushMetrics({ ...newRunReport(), ...changes }, { pushgateway: address, job: 'j', instance: 'input' });
    const missingInput = { keptFiles: 1, heldFiles: 2, droppedFiles: 3, droppedRows: 40 };
    await push({
      status: 'succeeded',
      missingInput,
      findings: { byKind: { skipped: 5 } },
      records: { read: 4, rejected: 2 },
    });
    await push({ status: 'failed' });
    const gauges = (skipped, held, rows, ratio) => ({
      'input_findings{skipped}': skipped,
      'missing_input_files{held}': held,
      dropped_rows: rows,
      reject_ratio: ratio,
    });
    await assertGauges('input', gauges(5, 2, 40, 0.5));
    await push({ status: 'succeeded' });
    await assertGauges('input', gauges(undefined, 0, 0, 0));
  });

  it("show a drain's loss until a drain goes by without one", async () => {
    const { args, write } = drainOf('losses');
    write(messages(2));
    await sparkifyJson(args);
    await assertGauges('losses', { drain_losses: 0, 'drain_lag_messages{listen_events}': 0 });
    write(messages(5, 2));
    assert.equal((await sparkify(args)).code, 3);
    await assertGauges('losses', { drain_losses: 1, last_run_success: 0 });
    assert.equal((await sparkify([...args, '--from', tempFolder()])).code, 3);
    await sparkifyJson([...args, '--rebuild']);
    await assertGauges('losses', { drain_losses: 1 });
    await sparkifyJson([...args, '--accept-loss']);
    await assertGauges('losses', { drain_losses: 1, 'drained_messages{listen_events}': 5 });
    await sparkifyJson(args);
    await assertGauges('losses', { drain_losses: 0 });
  });

  it('are pushed while a drain follows, also when nothing arrives', async () => {
    const { args, write } = drainOf('following');
    write([...messages(3), 'junk']);
    const running = sparkify([...args, '--follow', '--set', 'drain.flushSeconds=1']);
    const lastSuccess = async () => (await scrape('following')).last_success_timestamp_seconds;
    try {
      const first = await until('a push', lastSuccess);
      await until('another', async () => (await lastSuccess()) > first);
      await assertGauges('following', { reject_ratio: 0.25, drain_losses: 0, 'drain_lag_messages{listen_events}': 0 });
    } finally {
      running.child.kill('SIGTERM');
    }
    assert.match((await running).stderr, /^warning: 1 of 4 messages of listen_events was rejected[^\n]*\n$/);
  });

  it('go through HTTP_PROXY, unless NO_PROXY names the gateway', async () => {
    const proxy = await startProxy(address);
    proxy.handler = ({ reply }) => reply({ status: 200 });
    try {
      for (const exempt of ['', '127.0.0.1']) {
        const env = { http_proxy: '', no_proxy: '', HTTP_PROXY: proxy.endpoint, NO_PROXY: exempt };
        await sparkifyJson(run(plays(1), address, ...as('proxy')), { env });
        assert.equal(proxy.requests.length, 1);
        await assertGauges('proxy', { last_run_success: exempt ? 1 : undefined });
      }
    } finally {
      proxy.stop();
    }
  });

  it('do not fail a run when the gateway is down, wrong or silent, nor show its password @long', async () => {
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
