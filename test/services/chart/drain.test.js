import assert from 'node:assert/strict';
import { KAFKA, render } from './render.js';

describe("the chart's drain, rendered", () => {
  const renderDrain = (kafka, values = {}) => render({ ...values, kafka: { ...KAFKA, ...kafka } });

  it('is installed alone, with no rights, and with a test of its own', async () => {
    const { all } = await renderDrain({});
    assert.deepEqual(all.map(({ kind, metadata }) => `${kind} ${metadata.name}`).sort(), [
      'ConfigMap sparkify-etl',
      'CronJob sparkify-etl-drain',
      'Pod sparkify-etl-check-drain',
      'ServiceAccount sparkify-etl',
    ]);
  });

  for (const [kafka, expected] of [
    [{}, [840, 'Replace']],
    [{ schedule: '* * * * *' }, [840, 'Forbid']],
    [{ schedule: '*/30 * * * *' }, [21_600, 'Replace']],
    [{ schedule: '@daily' }, [21_600, 'Replace']],
    [{ activeDeadlineSeconds: 600 }, [600, 'Forbid']],
  ]) {
    it(`bounds a stuck drain by ${expected.join(' s and ')} with ${JSON.stringify(kafka)}`, async () => {
      const [{ spec }] = (await renderDrain(kafka)).cronJobs;
      assert.deepEqual([spec.jobTemplate.spec.activeDeadlineSeconds, spec.concurrencyPolicy], expected);
    });
  }

  it('offers a rebuild that is never scheduled and has the long deadline', async () => {
    const { cronJobs, rebuild } = await renderDrain({ rebuild: true });
    const { spec } = cronJobs.find(({ metadata }) => metadata.name === 'sparkify-etl-rebuild');
    assert.deepEqual([spec.suspend, spec.jobTemplate.spec.activeDeadlineSeconds], [true, 21_600]);
    assert.equal(rebuild.spec.containers[0].args.at(-1), '--rebuild');
  });

  it("takes a Strimzi user's certificate, with the authority from the cluster's Secret", async () => {
    const tls = { existingSecret: 'user', clientCertificate: true, certKey: 'user.crt', keyKey: 'user.key' };
    const { settings, drain } = await renderDrain({ tls: { ...tls, caSecret: 'cluster-ca-cert' } });
    function sourceOf(file) {
      const mount = drain.spec.containers[0].volumeMounts.find(({ mountPath }) => file.startsWith(`${mountPath}/`));
      const { secret } = drain.spec.volumes.find(({ name }) => name === mount.name);
      return file.replace(mount.mountPath, secret.secretName);
    }
    const { caFile, certFile, keyFile } = settings.kafka.tls;
    assert.deepEqual([caFile, certFile, keyFile].map(sourceOf), [
      'cluster-ca-cert/ca.crt',
      'user/user.crt',
      'user/user.key',
    ]);
    assert.equal((await renderDrain({ tls: { ...tls, caKey: '' } })).settings.kafka.tls.caFile, '');
  });

  it('asks a Secret only for the password when the user is a value', async () => {
    const sasl = { mechanism: 'OAUTHBEARER', tokenEndpoint: 'https://login', scope: 'kafka', username: 'etl' };
    const { settings, drain } = await renderDrain({
      tls: { enabled: true },
      sasl: { ...sasl, existingSecret: 'client', passwordKey: 'secret' },
    });
    assert.deepEqual({ ...settings.kafka.sasl, ...sasl }, settings.kafka.sasl);
    assert.deepEqual(
      drain.spec.containers[0].env.filter(({ valueFrom }) => valueFrom),
      [{ name: 'SPARKIFY_KAFKA_SASL_PASSWORD', valueFrom: { secretKeyRef: { name: 'client', key: 'secret' } } }],
    );
  });

  it('needs no Secret for MSK IAM or a token file', async () => {
    const msk = await renderDrain({ sasl: { mechanism: 'AWS_MSK_IAM' } }, { aws: { region: 'eu-west-1' } });
    assert.equal(msk.settings.kafka.sasl.region, 'eu-west-1');
    const file = await renderDrain({ tls: { enabled: true }, sasl: { mechanism: 'OAUTHBEARER', tokenFile: '/token' } });
    assert.equal(file.settings.kafka.sasl.tokenFile, '/token');
  });
});
