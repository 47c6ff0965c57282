import assert from 'node:assert/strict';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { loadSettings } from '#src/config/load.js';
import { writeFiles } from '../support/files.js';
import { exec, ROOT, start } from '../support/process.js';
import { goTools } from '../support/tools.js';

const PLACES = { input: 's3://in/raw', output: 's3://out/lake' };
const KAFKA = { enabled: true, brokers: 'k:9092', raw: 's3://raw', clean: 's3://clean' };

describe('the chart, rendered', () => {
  let helm;
  before(async () => {
    helm = (await start('sh', ['-c', 'command -v helm'])).stdout.trim() || join(await goTools('helm'), 'helm');
  });

  async function render(values, release = 'sparkify-etl') {
    const text = await exec(helm, ['template', release, join(ROOT, 'helm'), '--values', '-'], {
      input: JSON.stringify(values),
    });
    const all = parseAllDocuments(text).map((document) => document.toJS());
    const { data } = all.find(({ kind }) => kind === 'ConfigMap');
    const cronJobs = all.filter(({ kind }) => kind === 'CronJob');
    const [controller, drain] = cronJobs
      .sort((a, b) => a.metadata.name.length - b.metadata.name.length)
      .map(({ spec }) => spec.jobTemplate.spec.template);
    const settings = loadSettings({
      file: join(writeFiles({ 'settings.json': data['settings.json'] }), 'settings.json'),
    });
    return { all, cronJobs, controller, drain, settings, worker: JSON.parse(data['worker-pod.json']) };
  }

  it('gives settings that the program accepts', async () => {
    const { settings } = await render({
      ...PLACES,
      worker: { retries: 0, parallelism: 9 },
      settings: { plan: { sliceBytes: 268435456 } },
    });
    assert.deepEqual(
      [
        settings.runner,
        settings.output,
        settings.kubernetes.retries,
        settings.kubernetes.parallelism,
        settings.plan.sliceBytes,
      ],
      ['kubernetes', 's3://out/lake', 0, 9, 268435456],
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
    const variable = { name: 'NOTE', value: 'a: "b" #c' };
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
        ...(await render({ ...PLACES, kafka: KAFKA }, `${'x'.repeat(52)}${end}`)).cronJobs.map(
          ({ metadata }) => metadata.name,
        ),
      );
    assert.equal(new Set(names.filter((name) => name.length <= 52)).size, 4);
  });

  for (const [values, complaint] of [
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
