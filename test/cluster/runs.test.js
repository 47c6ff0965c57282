import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openKubernetesRunner } from '#src/runner/kubernetes/runner.js';
import { listAll } from '#src/store/store.js';
import { readTag } from '../support/answers.js';
import { quote, readLake, sql } from '../support/duckdb.js';
import { assertOutlivesItsLogs } from '../support/expiry.js';
import { filesIn, tableFilesIn, tempFolder, writeFiles } from '../support/files.js';
import { storeAt } from '../support/history.js';
import { KAFKA_USER, startKafka } from '../support/kafka-broker.js';
import { runJob } from '../support/pipeline.js';
import { sparkifyJson, until } from '../support/process.js';
import { s3Error } from '../support/proxy.js';
import { withRealData } from '../support/real-data.js';
import { play, plays, song } from '../support/records.js';
import { runnerSuite } from '../support/runner-suite.js';
import { cluster } from './harness/release.js';
import {
  assertLakeIsRight,
  install,
  input,
  isRunning,
  isSpill,
  isStagedFile,
  noWorkers,
  output,
  proxy,
  s3,
  setScene,
  space,
  succeed,
  tuned,
} from './harness/scene.js';

const stagesWithJobs = (log) => [...log.matchAll(/Created Job \S+ with \d+ (\w+) tasks/g)].map(([, stage]) => stage);

/** Starts `run --lake LAKE`. The chart's settings lose their locations, and so say only how the work is run. */
async function startWithOnlyTheLake(name, lake) {
  const { data } = await space.get('configmap', 'sparkify-etl');
  const settings = JSON.stringify({ ...JSON.parse(data['settings.json']), input: undefined, output: undefined });
  const patch = JSON.stringify({ data: { 'settings.json': settings } });
  await space.kubectl(['patch', 'configmap', 'sparkify-etl', '--patch', patch]);
  await startWithArgs(name, (args) => [...args, '--lake', lake]);
}

/** @param edit Takes the arguments of the nightly run. */
async function startWithArgs(name, edit) {
  const create = ['create', 'job', '--from=cronjob/sparkify-etl', name, '--dry-run=client', '--output', 'json'];
  const job = JSON.parse(await space.kubectl(create));
  const [container] = job.spec.template.spec.containers;
  container.args = edit(container.args);
  await space.apply(job);
}

describe('on a cluster', () => {
  setScene();

  it("makes the local runner's lake in a manual run of several map and reduce pods", async () => {
    await install();
    await space.startRun('manual');
    for (const [stage, matches] of [
      ['map', isSpill],
      ['reduce', isStagedFile],
    ]) {
      const gate = proxy.hold((exchange) => matches(exchange) || isStagedFile(exchange));
      const pods = await until(
        `three ${stage} pods`,
        async () => {
          const running = (await space.workers(stage)).filter(isRunning);
          return running.length === 3 && running;
        },
        180,
      );
      for (const { spec } of pods) assert.ok(!spec.volumes.some(({ name }) => name.startsWith('kube-api-access')));
      gate.release();
    }
    const { log, report } = await succeed('manual');
    assert.match(log, /"stage":"map","done":3,"total":3/);
    assert.deepEqual(stagesWithJobs(log), ['map', 'reduce']);
    assert.ok(report.requests.GetObject > 46, "the workers' requests are counted");
    await assertLakeIsRight();
    await noWorkers();
    assert.deepEqual(
      (await space.get('jobs')).items.map(({ metadata }) => metadata.name),
      ['manual'],
    );
    const local = await sparkifyJson(['run', '--input', input, '--output', s3.newLocation()], { env: s3.env });
    console.log(`      ${report.durationMs} ms on the cluster, ${local.durationMs} ms with the local runner`);
  });

  it('leaves nothing behind in a dry run, and has pods copy the tables for a tag @long', async () => {
    await install();
    await startWithArgs('preview', (args) => [...args, '--dry-run']);
    const { log, report } = await succeed('preview');
    assert.deepEqual(stagesWithJobs(log), ['map', 'reduce']);
    const lake = await storeAt(s3, output);
    assert.deepEqual(await listAll(lake, ''), []);

    const { tables } = await runJob({ ...s3.flags, input, output });
    assert.deepEqual(report.preview.rows.songplays, { before: 0, after: tables.songplays.rows });
    await startWithArgs('close', ([, ...flags]) => ['tag', 'closed', ...flags]);
    assert.deepEqual(stagesWithJobs((await succeed('close')).log), ['tag']);
    assert.deepEqual(await readTag(lake, 'closed'), await readLake(await s3.download(output)));
  });

  it('creates two Jobs on a night with a day of logs and new songs, and more for stages that count as large @long', async () => {
    const folder = await s3.download(input);
    const job = { ...s3.flags, input: await s3.upload(folder), output };
    await runJob(job);
    const night = async (name, day) => {
      const files = {
        [`log_data/${name}.json`]: plays(50, Date.UTC(2019, 0, day)),
        [`song_data/${name}.json`]: [song({ song_id: `SO${name}`, title: name })],
      };
      await s3.upload(writeFiles(files), job.input);
      writeFiles(files, folder);
      await space.startRun(name);
      const { log, report } = await succeed(name);
      console.log(`      ${report.durationMs} ms on the cluster`);
      return stagesWithJobs(log);
    };
    await install({ input: job.input });
    assert.deepEqual(await night('usual', 4), ['map', 'reduce']);
    await space.upgrade(tuned({ smallStageBytes: 0 }));
    assert.deepEqual(await night('large', 5), ['map', 'dedupe', 'impact', 'reduce']);

    const rebuilt = tempFolder();
    await runJob({ input: folder, output: rebuilt });
    assert.deepEqual(await readLake(await s3.download(output)), await readLake(rebuilt));
  });

  withRealData('with the real data', () =>
    it('equals the reference with no settings, before and after the logs expire @long', () =>
      assertOutlivesItsLogs(s3, {
        async load(input, output) {
          await space.install({ input, output, aws: { endpoint: proxy.endpoint, existingSecret: 'keys' } });
          await space.startRun('real');
          const { report } = await succeed('real');
          console.log(`      ${report.durationMs} ms on the cluster`);
        },
        async runAgain(lake) {
          await startWithOnlyTheLake('expired', lake);
          return (await succeed('expired')).report;
        },
      })),
  );

  it('starts a run on its schedule, and a manual run that overlaps it waits @long', async () => {
    const gate = proxy.hold(isSpill);
    await install({ schedule: '* * * * *', suspend: false });
    const { metadata } = await until(
      'a scheduled Job',
      async () => (await space.get('jobs')).items.find((job) => job.metadata.ownerReferences[0].kind === 'CronJob'),
      180,
    );
    await space.upgrade({ suspend: true });
    await until('its mappers', () => gate.held.length > 0);
    await space.startRun('manual');
    await until(
      'the manual run to wait',
      async () => (await space.logOf('manual')).includes(`Waiting for run ${metadata.uid}`),
      180,
    );
    gate.release();
    const [first, second] = [await succeed(metadata.name), await succeed('manual')];
    assert.deepEqual([first.report.files.read, second.report.files.read, second.report.commit], [46, 0, 1]);
    await assertLakeIsRight();
  });

  it('makes the same lake when a map pod is killed and a reduce pod evicted in mid-task @long', async () => {
    await install({ worker: { retries: 1 } });
    let gate = proxy.hold(isSpill);
    await space.startRun('manual');
    await until('three mappers in mid-task', () => gate.held.length === 3, 180);
    await space.kubectl(['delete', 'pod', (await space.workers('map'))[0].metadata.name, '--grace-period=1']);
    gate.release();

    // One retry is allowed, so the second eviction shows that they cost none.
    gate = proxy.hold(isStagedFile);
    const evicted = [];
    for (let count = 0; count < 2; count++) {
      const isNext = (pod) =>
        isRunning(pod) &&
        pod.metadata.annotations['batch.kubernetes.io/job-completion-index'] === '0' &&
        !evicted.includes(pod.metadata.name);
      const { metadata } = await until(
        'a reducer',
        async () => gate.held.length > 0 && (await space.workers('reduce')).find(isNext),
        240,
      );
      evicted.push(metadata.name);
      const eviction = JSON.stringify({ apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name: metadata.name } });
      await space.kubectl(
        ['create', '--raw', `/api/v1/namespaces/${space.name}/pods/${metadata.name}/eviction`, '--filename', '-'],
        { input: eviction },
      );
    }
    await until(
      'the evicted pods to go',
      async () => !(await space.workers('reduce')).some((pod) => evicted.includes(pod.metadata.name) && isRunning(pod)),
      180,
    );
    gate.release();
    const { log } = await succeed('manual');
    assert.doesNotMatch(log, /"level":"error"/);
    await assertLakeIsRight();
  });

  it("adopts the Jobs when the controller's pod is killed, and does no finished task again @long", async () => {
    await install();
    const gate = proxy.hold(isStagedFile);
    await space.startRun('manual');
    await until('reducers', async () => (await space.workers('reduce')).filter(isRunning).length === 3, 180);
    const uids = async () => (await space.workers('reduce')).map(({ metadata }) => metadata.uid).sort();
    const before = await uids();
    await space.kubectl([
      'delete',
      'pod',
      '--selector',
      'app.kubernetes.io/component=controller',
      '--force',
      '--grace-period=0',
    ]);
    await until('adoption', async () => /Adopting Job manual-reduce/.test(await space.logOf('manual')), 180);
    assert.deepEqual(await uids(), before);
    gate.release();
    const { log, report } = await succeed('manual');
    assert.doesNotMatch(log, /Created Job/);
    assert.equal(proxy.requests.filter(isSpill).length, report.tasks.slices);
    await assertLakeIsRight();
  });

  it("removes the workers when the controller's Job is deleted @long", async () => {
    await install();
    const gate = proxy.hold(isSpill);
    await space.startRun('manual');
    await until('mappers', () => gate.held.length > 0, 180);
    await space.kubectl(['delete', 'job', 'manual']);
    await noWorkers();
    assert.deepEqual((await space.get('jobs')).items, []);
  });

  it('fails with the cause when workers cannot start or run out of memory, and harms nothing @long', async () => {
    await install({ backoffLimit: 0, worker: { startTimeoutSeconds: 12, retries: 0 } });
    await space.startRun('good');
    await succeed('good');
    const published = tableFilesIn(await s3.download(output));
    const heavy = await s3.upload(
      writeFiles({
        'log_data/long.json': plays(60).map((record, index) => ({ ...record, song: `${index}`.padEnd(900_000, 'x') })),
      }),
    );
    const quota = {
      apiVersion: 'v1',
      kind: 'ResourceQuota',
      metadata: { name: 'small' },
      spec: { hard: { 'requests.cpu': '500m' } },
    };
    const cpu = (amount) => ({ image: '', resources: { requests: { cpu: amount, memory: '16Mi' } } });
    const cases = {
      image: [
        { image: '127.0.0.1:1/absent:1' },
        /Index 0 cannot get its image 127\.0\.0\.1:1\/absent:1.*connection refused.*worker\.image/,
      ],
      node: [cpu('900'), /Index 0 fits no node.*Insufficient cpu.*worker\.resources/],
      memory: [
        { resources: { ...cpu('50m').resources, limits: { memory: '64Mi' } } },
        /index 0 \(.*long\.json\), was killed for memory \(limit 64Mi\)\. Raise worker\.resources\.limits\.memory/,
      ],
      quota: [cpu('600m'), /could start in 12 s.*exceeded quota/],
    };
    for (const [name, [worker, cause]] of Object.entries(cases)) {
      if (name === 'quota') await space.apply(quota);
      await space.upgrade({ input: heavy, worker, ...tuned({ sliceBytes: 2 ** 26 }) });
      await space.startRun(name);
      const { outcome, log } = await space.finish(name);
      assert.equal(outcome, 'Failed', log);
      assert.match(log, cause);
      await noWorkers();
    }
    assert.deepEqual(tableFilesIn(await s3.download(output)), published);
    await assertLakeIsRight();
  });

  it('follows an upgrade, and leaves nothing but the lake when uninstalled @long', async () => {
    const everything = async () =>
      (await space.get('all,configmaps,secrets,serviceaccounts,roles,rolebindings')).items.map(
        ({ kind, metadata }) => `${kind}/${metadata.name}`,
      );
    const before = await everything();
    await install();
    await space.startRun('first');
    await succeed('first');
    await space.upgrade({ settings: { parquet: { songPartitions: 'year' } } });
    await space.startRun('second');
    await succeed('second');
    await space.helm(['test', 'sparkify-etl']);
    await space.helm(['uninstall', 'sparkify-etl']);
    await until('an empty namespace', async () => (await everything()).every((name) => before.includes(name)), 180);
    const songs = tableFilesIn(await s3.download(output)).filter((path) => path.startsWith('songs/year'));
    assert.ok(songs.length > 0 && songs.every((path) => /^songs\/year=\d+\/part-/.test(path)));
    await assertLakeIsRight();
  });

  it("keeps a failed Job with its workers' logs, and gives the retry a Job of its own @long", async () => {
    const settings = { s3: { retries: 0 }, log: { stackTrace: true } };
    await install({ settings, backoffLimit: 1, worker: { keepFailedJobs: true, retries: 0, maxTasks: 1 } });
    proxy.handler = (exchange) =>
      isSpill(exchange) ? exchange.reply(s3Error(500, 'InternalError')) : proxy.pass(exchange);
    await space.startRun('manual');
    const [, kept] = await until('the failure', async () => /Job (\S+) is kept/.exec(await space.logOf('manual')), 180);
    proxy.handler = proxy.pass;
    await succeed('manual');
    assert.match(await space.kubectl(['logs', '--selector', `job-name=${kept}`]), /"stack":".*InternalError/);
    await assertLakeIsRight();
  });

  it('keeps the plays of a log that has left S3, with workers that share the publishing @long', async () => {
    const own = await s3.upload(await s3.download(input));
    await install({ input: own, ...tuned({ publishFiles: 1 }) });
    await space.startRun('first');
    assert.match((await succeed('first')).log, /Created Job \S+ with 3 publish tasks/);
    const store = await s3.open(own);
    const [{ key }] = await listAll(store, 'log_data');
    await store.remove([key]);
    await space.startRun('second');
    const { missingInput } = (await succeed('second')).report;
    assert.deepEqual([missingInput.keptFiles, missingInput.droppedRows], [1, 0]);
    await assertLakeIsRight();
  });

  it('fails helm test when the input cannot be read @long', async () => {
    await install({ input: 's3://no-such-bucket/raw' });
    await assert.rejects(space.helm(['test', 'sparkify-etl']));
    assert.match(await space.kubectl(['logs', 'sparkify-etl-check']), /no-such-bucket\/raw: the bucket does not exist/);
  });

  it('gives a lake from one install in demo mode, and passes helm test @long', async () => {
    const notes = await space.install({
      demo: {
        enabled: true,
        events: 2000,
        ...(process.env.CLUSTER_S3_IMAGE && { image: process.env.CLUSTER_S3_IMAGE }),
      },
    });
    assert.match(notes, /create job --from=cronjob\/sparkify-etl/);
    const { report } = await succeed('sparkify-etl-demo-1');
    assert.deepEqual([report.records.read, report.tables.songs.rows, report.commit], [2050, 50, 1]);
    assert.match(await space.helm(['test', 'sparkify-etl']), /Phase:\s+Succeeded/);
  });

  it('drains Kafka over TLS and SCRAM when the drain is installed alone, tests its login and rebuilds @long', async () => {
    const kafka = await startKafka(cluster.hostAddress());
    try {
      for (const topic of ['page_view_events', 'listen_events', 'auth_events']) await kafka.tell('create', topic, 2);
      // The image's Node reads zstd, which Node 20 does not.
      await kafka.send(
        'listen_events',
        plays(50).map((record) => JSON.stringify(record)),
        { partitions: [0, 1], compression: 'zstd' },
      );
      await kafka.send('auth_events', [JSON.stringify(play({ success: true }))]);
      // As Strimzi lays them out.
      const secrets = {
        user: { password: KAFKA_USER.password },
        ca: { 'ca.crt': readFileSync(kafka.certFile, 'utf8') },
      };
      for (const [name, stringData] of Object.entries(secrets))
        await space.apply({ apiVersion: 'v1', kind: 'Secret', metadata: { name }, stringData });
      const [raw, clean] = [s3.newLocation(), s3.newLocation()];
      const access = {
        tls: { enabled: true, caSecret: 'ca' },
        sasl: { mechanism: 'SCRAM-SHA-512', existingSecret: 'user', username: KAFKA_USER.username },
      };
      await space.install({
        aws: { endpoint: proxy.endpoint, existingSecret: 'keys' },
        kafka: { enabled: true, suspend: true, rebuild: true, brokers: kafka.secure, raw, clean, ...access },
      });
      await space.helm(['test', 'sparkify-etl']);
      for (const [job, messages] of [
        ['drain-1', 50],
        ['drain-2', 0],
      ]) {
        await space.startRun(job, 'sparkify-etl-drain');
        assert.equal((await succeed(job)).report.topics.listen_events.messages, messages);
      }
      await space.startRun('rebuild', 'sparkify-etl-rebuild');
      assert.equal((await succeed('rebuild')).report.topics.listen_events.clean, 50);
      await space.upgrade({ kafka: { sasl: { username: 'nobody' } } });
      await assert.rejects(space.helm(['test', 'sparkify-etl']));
      assert.match(
        await space.kubectl(['logs', 'sparkify-etl-check-drain']),
        /"level":"error".*refused the credentials/,
      );
      const folder = await s3.download(clean);
      assert.equal(filesIn(join(folder, 'auth_events')).length, 1);
      assert.deepEqual(
        await sql(`SELECT count(DISTINCT timestamp) AS n FROM ${quote(`${folder}/listen_events/**/*.csv`)}`),
        [{ n: 50 }],
      );
    } finally {
      await kafka.stop();
    }
  });

  describe('the Kubernetes runner @long', () => {
    let podTemplate;
    beforeEach(async () => {
      await install();
      const { data } = await space.get('configmap', 'sparkify-etl');
      podTemplate = join(writeFiles({ 'pod.json': data['worker-pod.json'] }), 'pod.json');
    });
    runnerSuite(() => ({
      ...s3,
      open: openKubernetesRunner,
      flags: {
        's3.endpoint': proxy.endpoint,
        'kubernetes.kubeconfig': cluster.kubeconfig(),
        'kubernetes.namespace': space.name,
        'kubernetes.podTemplate': podTemplate,
        'kubernetes.maxTasks': 2,
      },
    }));
  });

  // Only a cluster that this suite started may have its API server stopped.
  if (process.env.CLUSTER_STATE) {
    describe('with the API server away @long', () => {
      it('rides out the outage', async () => {
        await install({ backoffLimit: 0 });
        const gate = proxy.hold(isSpill);
        await space.startRun('manual');
        await until('mappers', () => gate.held.length > 0, 180);
        await globalThis.interruptApiServer(() => (gate.release(), sleep(8000)));
        assert.match((await succeed('manual')).log, /The Kubernetes API failed to .*trying again/);
        await assertLakeIsRight();
      });
    });
  }
});
