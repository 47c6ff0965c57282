import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { ROOT } from '../../support/process.js';
import { chartWith, KAFKA, notesOf, PLACES, render } from './render.js';

const DIGEST = `sha256:${'a'.repeat(64)}`;
const imageOf = ({ spec }) => spec.containers[0].image;

describe('the chart, rendered', () => {
  it('gives settings that the program accepts', async () => {
    const { settings } = await render({
      ...PLACES,
      worker: { retries: 0, parallelism: 9 },
      settings: { plan: { partitionRows: 268435456 } },
    });
    assert.deepEqual(
      [
        settings.runner,
        settings.output,
        settings.kubernetes.retries,
        settings.kubernetes.parallelism,
        settings.plan.partitionRows,
      ],
      ['kubernetes', 's3://out/lake', 0, 9, 268435456],
    );
  });

  it("takes the recommended settings by the README's flag", async () => {
    const file = join(ROOT, 'config/production.json');
    const { settings } = await render(PLACES, { flags: ['--set-json', `settings=${readFileSync(file, 'utf8')}`] });
    const chosen = ({ missingInput, events, checks, formats, catalog }) => [
      missingInput,
      events,
      checks,
      formats,
      catalog,
    ];
    assert.deepEqual(chosen(settings), chosen(loadSettings({ file })));
  });

  it("sets each variable once, and adds the heap's size to the NODE_OPTIONS that it is given", async () => {
    const envWith = async (...extraEnv) => {
      const values = {
        ...PLACES,
        controller: { heapMib: 768 },
        checks: { sql: { none: 'SELECT 1 LIMIT 0' } },
        extraEnv,
      };
      const { env } = (await render(values)).controller.spec.containers[0];
      assert.equal(new Set(env.map(({ name }) => name)).size, env.length);
      return Object.fromEntries(env.map(({ name, value, valueFrom }) => [name, value ?? valueFrom]));
    };
    const tmp = (value) => ({ name: 'TMPDIR', value });
    const given = await envWith({ name: 'NODE_OPTIONS', value: '--use-openssl-ca' }, tmp('/a'), tmp('/b'));
    assert.deepEqual([given.NODE_OPTIONS, given.TMPDIR], ['--use-openssl-ca --max-old-space-size=768', '/b']);
    const valueFrom = { configMapKeyRef: { name: 'node', key: 'options' } };
    const { NODE_OPTIONS, EXTRA_NODE_OPTIONS } = await envWith({ name: 'NODE_OPTIONS', valueFrom });
    assert.deepEqual([NODE_OPTIONS, EXTRA_NODE_OPTIONS], ['$(EXTRA_NODE_OPTIONS) --max-old-space-size=768', valueFrom]);
  });

  it('refuses a heap that leaves SQL checks no memory', async () => {
    const withLimit = (memory) =>
      render({
        ...PLACES,
        checks: { sql: { none: 'SELECT 1' } },
        controller: { heapMib: 1536, resources: { limits: { memory } } },
      });
    for (const memory of ['1.5Gi', '1700M', 1_700_000_000]) await assert.rejects(withLimit(memory), /256 MiB below/);
    for (const memory of ['2Gi', null]) await withLimit(memory);
  });

  it('limits the size of every emptyDir', async () => {
    const extraVolumes = [
      { name: 'a', emptyDir: {} },
      { name: 'b', emptyDir: { sizeLimit: '1Mi' } },
    ];
    const values = { demo: { enabled: true }, checks: { sql: { none: 'SELECT 1' } }, extraVolumes, scratchSize: '5Gi' };
    const { controller, worker, one } = await render(values);
    const limitsOf = ({ spec }) =>
      spec.volumes.filter(({ emptyDir }) => emptyDir).map(({ emptyDir }) => emptyDir.sizeLimit);
    assert.deepEqual([controller, worker, one('Deployment').spec.template].map(limitsOf), [
      ['5Gi', '5Gi', '1Mi'],
      ['5Gi', '1Mi'],
      ['5Gi', '1Gi'],
    ]);
  });

  it('keeps every secret in a Secret, from which the program gets it', async () => {
    const address = (host) => `https://etl:hunter2@${host}`;
    const tokenEndpoint = 'https://login/token?key=hunter2';
    const { all, one, drain, worker, settings } = await render({
      ...PLACES,
      aws: { endpoint: address('lake') },
      metrics: { pushgateway: address('gateway') },
      settings: { s3: { input: { endpoint: address('input') } }, catalog: { glue: { endpoint: address('glue') } } },
      kafka: { ...KAFKA, tls: { enabled: true }, sasl: { mechanism: 'OAUTHBEARER', tokenEndpoint } },
      sidecars: { quitUrls: ['http://127.0.0.1:1/quit?key=hunter2'] },
      extraEnv: [
        { name: 'https_proxy', value: 'etl:hunter2@proxy:3128' },
        { name: 'AWS_SECRET_ACCESS_KEY', value: 'hunter2' },
        { name: 'HTTP_PROXY', value: 'http://etl:$(AWS_SECRET_ACCESS_KEY)@proxy' },
      ],
    });
    assert.doesNotMatch(JSON.stringify([all, settings]), /hunter2/);
    const { metadata, data } = one('Secret');
    const resolve = ({ name, value, valueFrom }) => {
      if (value === undefined) assert.equal(valueFrom.secretKeyRef.name, metadata.name);
      return [name, value ?? atob(data[valueFrom.secretKeyRef.key])];
    };
    const [env, ofWorker] = [drain, worker].map(({ spec }) => Object.fromEntries(spec.containers[0].env.map(resolve)));
    const { s3, metrics, catalog, kafka } = loadSettings({ env });
    assert.deepEqual(
      [s3.endpoint, s3.input.endpoint, metrics.pushgateway, catalog.glue.endpoint, kafka.sasl.tokenEndpoint],
      [...['lake', 'input', 'gateway', 'glue'].map(address), tokenEndpoint],
    );
    assert.deepEqual(
      [ofWorker.SPARKIFY_S3_ENDPOINT, ofWorker.SPARKIFY_METRICS_PUSHGATEWAY, ofWorker.https_proxy, ofWorker.HTTP_PROXY],
      [address('lake'), undefined, 'etl:hunter2@proxy:3128', 'http://etl:$(AWS_SECRET_ACCESS_KEY)@proxy'],
    );
    await assert.rejects(render({ ...PLACES, input: 's3://key:hunter/2@bucket' }), /input/);
  });

  it('gives the login of a REST catalogue to the controller and the check alone, from a Secret', async () => {
    const tokenEndpoint = 'https://login/token?key=hunter2';
    const rest = { url: 'https://catalog', token: 'hunter2', clientId: 'etl', clientSecret: 'hunter2', tokenEndpoint };
    const { all, one, settings, controller, worker, drain } = await render({
      ...PLACES,
      kafka: KAFKA,
      catalog: { existingSecret: 'login' },
      settings: { catalog: { rest } },
    });
    assert.doesNotMatch(JSON.stringify([all, settings]), /hunter2/);
    assert.deepEqual([settings.catalog.rest.url, settings.catalog.rest.clientId], [rest.url, rest.clientId]);
    const { data } = one('Secret');
    function loginOf({ spec }) {
      const [{ env, envFrom }] = spec.containers;
      const secrets = env.filter(({ name }) => name in data).map(({ name }) => [name, atob(data[name])]);
      const { token, clientSecret } = loadSettings({ env: Object.fromEntries(secrets) }).catalog.rest;
      return [token, clientSecret, envFrom ?? []];
    }
    const whole = ['hunter2', 'hunter2', [{ secretRef: { name: 'login' } }]];
    const none = ['', '', []];
    assert.deepEqual([controller, one('Pod'), worker, drain].map(loginOf), [whole, whole, none, none]);
  });

  it('refuses a login that sends its secret in the clear, unless that is meant', async () => {
    const plain = { sasl: { mechanism: 'PLAIN', existingSecret: 'user' } };
    const token = { tls: { enabled: true }, sasl: { mechanism: 'OAUTHBEARER', tokenEndpoint: 'http://login' } };
    for (const kafka of [plain, token]) {
      await assert.rejects(render({ kafka: { ...KAFKA, ...kafka } }), /in the clear/);
      const { settings } = await render({
        kafka: { ...KAFKA, ...kafka, sasl: { ...kafka.sasl, allowPlaintext: true } },
      });
      assert.equal(settings.kafka.sasl.allowPlaintext, true);
    }
  });

  it('takes the name of an encoding in capitals, as the program does', async () => {
    const { settings } = await render({ ...PLACES, settings: { read: { legacyEncoding: 'Windows-1252' } } });
    assert.equal(settings.read.legacyEncoding, 'Windows-1252');
  });

  it('gives the columns, and tells a setting that is cleared from one that is left out', async () => {
    const columns = ['songplays.arm:string=experiment.arm'];
    const set = await render({ ...PLACES, settings: { events: true, columns } });
    assert.deepEqual([set.settings.columns, set.settings.given], [columns, ['input', 'events', 'columns']]);
    const cleared = await render({ ...PLACES, settings: { columns: [], retention: { months: '' } } });
    assert.deepEqual(cleared.settings.given, ['input', 'columns', 'retention.months']);
  });

  it("gives the checks, with the team's queries as files and a folder in which to run them", async () => {
    const sql = '-- "{{ x }}": $HOME\nSELECT * FROM songplays\nWHERE duration < 0;\n';
    const checks = { onFailure: 'refuse', maxAgeHours: 36, sql: { negative: sql, cleared: '' } };
    const more = {
      checks: { files: '/mnt/other.sql', maxShareChange: 0.5 },
      excludeUsers: [1000000, '9007199254740993'],
    };
    const { settings, one, controller, worker } = await render({ ...PLACES, checks, settings: more });
    assert.deepEqual(settings.checks, {
      ...settings.checks,
      onFailure: 'refuse',
      maxAgeHours: 36,
      maxShareChange: 0.5,
      files: ['/mnt/other.sql', '/etc/sparkify-etl/negative.sql'],
    });
    assert.deepEqual(settings.excludeUsers, more.excludeUsers);
    assert.equal(one('ConfigMap').data['negative.sql'], sql);
    const [{ env, volumeMounts }] = controller.spec.containers;
    assert.equal(env.find(({ name }) => name === 'TMPDIR').value, volumeMounts.at(-1).mountPath);
    assert.deepEqual([controller.spec.volumes.length, worker.spec.volumes.length], [2, 1]);
    assert.deepEqual((await render(PLACES)).settings.given, ['input']);
  });

  it("sizes the controller's heap, and no worker's, when asked to", async () => {
    const optionsOf = ({ spec }) => spec.containers[0].env.find(({ name }) => name === 'NODE_OPTIONS')?.value;
    const { controller, worker } = await render({ ...PLACES, controller: { heapMib: 1536 } });
    assert.deepEqual([optionsOf(controller), optionsOf(worker)], ['--max-old-space-size=1536', undefined]);
    assert.equal(optionsOf((await render(PLACES)).controller), undefined);
  });

  it('takes no check as accepted for good', () =>
    assert.rejects(render({ ...PLACES, settings: { checks: { accept: 'volume' } } }), /accept/));

  it('recommends refuse with a freshness limit until both are set', async () => {
    const advice = /checks\.onFailure=refuse --set checks\.maxAgeHours=36/;
    assert.match(await notesOf({ ...PLACES, checks: { onFailure: 'refuse' } }), advice);
    assert.doesNotMatch(
      await notesOf({ ...PLACES, checks: { onFailure: 'refuse' }, settings: { checks: { maxAgeHours: 9 } } }),
      advice,
    );
  });

  it('takes placement, labels, variables and secrets to every pod', async () => {
    const placement = {
      nodeSelector: { pool: 'batch' },
      tolerations: [{ key: 'spot', operator: 'Exists' }],
      affinity: { podAntiAffinity: {} },
      imagePullSecrets: [{ name: 'registry' }],
      priorityClassName: 'low',
    };
    const variable = { name: 'NO_PROXY', value: 'a: "b" #c' };
    const extras = { podLabels: { team: 'data' }, extraEnv: [variable], aws: { existingSecret: 'keys' } };
    const { controller, worker, drain } = await render({ ...PLACES, ...placement, ...extras, kafka: KAFKA });
    for (const { metadata, spec } of [controller, worker, drain]) {
      assert.deepEqual({ ...spec, ...placement }, spec);
      assert.equal(metadata.labels.team, 'data');
      assert.deepEqual(spec.containers[0].env.at(-1), variable);
      assert.deepEqual(spec.containers[0].envFrom, [{ secretRef: { name: 'keys' } }]);
      assert.equal(spec.containers[0].securityContext.readOnlyRootFilesystem, true);
    }
  });

  it('gives an API token to the controller alone, and only the verbs that it uses', async () => {
    const { all, controller, worker, drain } = await render({
      ...PLACES,
      kafka: KAFKA,
      serviceAccount: { annotations: { role: 'arn' } },
    });
    assert.deepEqual(
      [controller, worker, drain].map(({ spec }) => spec.automountServiceAccountToken),
      [true, false, false],
    );
    assert.deepEqual(all.find(({ kind }) => kind === 'ServiceAccount').metadata.annotations, { role: 'arn' });
    assert.deepEqual(all.find(({ kind }) => kind === 'Role').rules, [
      { apiGroups: ['batch'], resources: ['jobs'], verbs: ['create', 'get', 'list', 'delete'] },
      { apiGroups: [''], resources: ['pods', 'events'], verbs: ['list'] },
    ]);
  });

  it("keeps CronJobs' names within 52 characters, and apart", async () => {
    const names = [];
    for (const end of 'ab')
      names.push(
        ...(await render({ ...PLACES, kafka: KAFKA }, { release: `${'x'.repeat(52)}${end}` })).cronJobs.map(
          ({ metadata }) => metadata.name,
        ),
      );
    assert.equal(new Set(names.filter((name) => name.length <= 52)).size, 4);
  });

  it('passes lists, nested settings and the policy for missing input on', async () => {
    const [logs, s3] = [['s3://a/logs', 's3://b/logs'], { kmsKeyId: 'alias/k', input: { anonymous: true } }];
    const { settings } = await render({ ...PLACES, logs, missingInput: 'keep', settings: { s3 } });
    assert.deepEqual(
      [settings.logs, settings.missingInput, settings.s3.kmsKeyId, settings.s3.input.anonymous],
      [logs, 'keep', 'alias/k', true],
    );
  });

  it('takes a fraction and a tag of digits, from --set and from a file', async () => {
    const { settings, worker } = await render(PLACES, {
      flags: ['--set', 'settings.maxRejectRatio=0.05,image.tag=1234567'],
    });
    assert.deepEqual([settings.maxRejectRatio, imageOf(worker)], [0.05, 'sparkify-etl:1234567']);
    assert.equal(imageOf((await render({ ...PLACES, image: { tag: 1234567 } })).worker), 'sparkify-etl:1234567');
  });

  it("runs a released chart's image by its digest, unless the values name another", async () => {
    const head = `{ apiVersion: v2, name: sparkify-etl, version: 1.0.0, annotations: { sparkify-etl/image-digest: "${DIGEST}" } }`;
    const chart = chartWith({ 'Chart.yaml': head });
    const imageWith = async (image) => imageOf((await render({ ...PLACES, image }, { chart })).controller);
    const other = DIGEST.replace(/a{64}/, 'b'.repeat(64));
    assert.equal(await imageWith({}), `sparkify-etl@${DIGEST}`);
    assert.equal(await imageWith({ tag: 'mine' }), 'sparkify-etl:mine');
    assert.equal(await imageWith({ digest: other }), `sparkify-etl@${other}`);
  });

  it("adds each role's own placement to the shared one, for that role alone", async () => {
    const own = (role) => ({
      nodeSelector: { pool: role },
      tolerations: [{ key: role }],
      affinity: { nodeAffinity: { role } },
      priorityClassName: role,
      podLabels: { role },
      podAnnotations: { role },
    });
    const shared = { ...own('shared'), nodeSelector: { pool: 'shared', os: 'linux' }, podAnnotations: { a: 'b' } };
    const pods = await render({
      ...PLACES,
      ...shared,
      controller: own('controller'),
      worker: own('worker'),
      kafka: { ...KAFKA, ...own('drain') },
    });
    for (const role of ['controller', 'worker', 'drain']) {
      const { metadata, spec } = pods[role];
      assert.deepEqual(spec.nodeSelector, { pool: role, os: 'linux' });
      assert.deepEqual(spec.tolerations, [{ key: 'shared' }, { key: role }]);
      assert.deepEqual(spec.affinity, { nodeAffinity: { role } });
      assert.deepEqual(
        [spec.priorityClassName, metadata.labels.role, metadata.annotations],
        [role, role, { a: 'b', role }],
      );
    }
    const { controller, drain } = await render({ ...PLACES, worker: own('spot'), kafka: KAFKA });
    assert.doesNotMatch(JSON.stringify([controller, drain]), /spot/);
  });

  it('puts its name and the common labels on every object, Job and pod', async () => {
    const extras = {
      demo: { enabled: true },
      networkPolicy: { enabled: true },
      metrics: { prometheusRule: { enabled: true } },
    };
    const { all, one, cronJobs, worker } = await render({
      ...extras,
      kafka: KAFKA,
      fullnameOverride: 'etl',
      commonLabels: { owner: 'data' },
    });
    const jobs = cronJobs.map(({ spec }) => spec.jobTemplate);
    const pods = [...jobs, one('Deployment'), one('Job')].map(({ spec }) => spec.template);
    for (const { metadata } of [...all, ...jobs, ...pods, worker]) assert.equal(metadata.labels.owner, 'data');
    for (const { metadata } of all) assert.match(metadata.name, /^etl(-|$)/);
  });

  it('is switched on as a sub-chart, under any alias', async () => {
    const dependency = { name: 'sparkify-etl', version: '*', alias: 'my_Etl', condition: 'my_Etl.enabled' };
    const head = JSON.stringify({ apiVersion: 'v2', name: 'parent', version: '1.0.0', dependencies: [dependency] });
    const chart = chartWith({ 'Chart.yaml': head }, 'charts/sparkify-etl');
    const { cronJobs } = await render(
      { global: { a: 1 }, my_Etl: { ...PLACES, enabled: true } },
      { release: 'r', chart },
    );
    assert.equal(cronJobs[0].metadata.name, 'r-my-etl');
  });

  it("names no user of its own, and on OpenShift none for the demo's server or a volume either", async () => {
    assert.deepEqual(Object.keys((await render(PLACES)).controller.spec.securityContext), [
      'runAsNonRoot',
      'seccompProfile',
    ]);
    const values = { demo: { enabled: true }, extraVolumes: [{ name: 'extra', emptyDir: {} }] };
    const plain = await render(values);
    assert.equal(plain.one('Deployment').spec.template.spec.securityContext.runAsUser, 1000);
    assert.equal(plain.worker.spec.securityContext.fsGroup, 1000);
    const { all } = await render(values, { flags: ['--api-versions', 'security.openshift.io/v1'] });
    assert.doesNotMatch(JSON.stringify(all), /runAsUser|runAsGroup|fsGroup/);
  });

  it("has each pod end its sidecars, but not before the demo's controller has run", async () => {
    const { one, worker, drain } = await render({ demo: { enabled: true }, kafka: KAFKA });
    const { initContainers, containers } = one('Job').spec.template.spec;
    const endsSidecars = ({ env }) =>
      (env ?? []).some(({ value }) => /15020\/quitquitquit,.*4191\/shutdown/.test(value));
    const all = [initContainers[0], containers[0], worker.spec.containers[0], drain.spec.containers[0]];
    assert.deepEqual(all.map(endsSidecars), [false, true, true, true]);
  });

  it('lets nothing in under its NetworkPolicy, and out only DNS and what is named, once anything is', async () => {
    const policyOf = async (networkPolicy) => (await render({ ...PLACES, networkPolicy })).one('NetworkPolicy')?.spec;
    assert.equal(await policyOf({}), undefined);
    const open = await policyOf({ enabled: true });
    assert.deepEqual([open.policyTypes, open.ingress, open.egress], [['Ingress', 'Egress'], [], [{}]]);
    const { egress } = await policyOf({ enabled: true, egress: [{ ports: [{ port: 443 }] }] });
    assert.deepEqual(
      egress.flatMap(({ ports }) => ports.map(({ port }) => port)),
      [53, 53, 5353, 5353, 443],
    );
  });

  it('says in its notes what is still to do, and only that', async () => {
    const notes = await notesOf({ ...PLACES, serviceAccount: { create: false } });
    assert.match(notes, /must be built first[^]*create the service account sparkify-etl/);
    const done = await notesOf({ ...PLACES, image: { repository: 'example.com/etl' } });
    assert.doesNotMatch(done, /WARNING|missingInput/);
  });

  it('gives nothing by default that would clear or override what the lake remembers', async () => {
    const given = JSON.parse((await render(PLACES)).one('ConfigMap').data['settings.json']);
    assert.deepEqual(Object.keys(given), ['input', 'kubernetes', 'metrics', 'output', 'runner']);
    assert.deepEqual(Object.keys(given.metrics), ['instance']);
  });

  for (const [values, complaint] of [
    [{ input: 's3://in', kafka: KAFKA }, /missing property 'output'/],
    [{ ...PLACES, kafka: { ...KAFKA, sasl: { mechanism: 'OAUTHBEARER' } } }, /tokenFile[^]*tokenEndpoint/],
    [{ ...PLACES, settings: { maxRejectRatio: 'few' } }, /maxRejectRatio/],
    [{}, /missing property 'output'[^]*missing property 'input'/],
    [{ ...PLACES, shedule: '* * * * *' }, /'shedule' not allowed/],
    [{ ...PLACES, settings: { parquet: { compresion: 'gzip' } } }, /'compresion' not allowed/],
    [{ ...PLACES, output: '/tmp/lake' }, /at '\/output'/],
    [{ ...PLACES, kafka: { enabled: true } }, /missing properties 'brokers', 'raw', 'clean'/],
    [{ ...PLACES, kafka: { ...KAFKA, sasl: { mechanism: 'PLAIN' } } }, /kafka\/sasl\/existingSecret/],
  ]) {
    it(`refuses ${JSON.stringify(values)}`, () => assert.rejects(render(values), complaint));
  }
});
