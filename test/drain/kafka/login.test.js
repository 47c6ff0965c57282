import assert from 'node:assert/strict';
import { loadSettings } from '#src/config/load.js';
import { clientOptions } from '#src/drain/kafka/login.js';

function optionsFor(sasl) {
  const flags = Object.fromEntries(Object.entries(sasl).map(([name, value]) => [`kafka.sasl.${name}`, value]));
  return clientOptions(loadSettings({ flags: { 'kafka.brokers': '127.0.0.1:1', ...flags } }).kafka);
}

describe('logging in to Kafka', () => {
  it('gives MSK a request to connect, signed for its region, as a token over TLS', async () => {
    const { sasl, tls } = optionsFor({ mechanism: 'AWS_MSK_IAM', region: 'eu-west-2' });
    const { host, searchParams } = new URL(Buffer.from(await sasl.token(), 'base64url').toString());
    assert.deepEqual(
      [sasl.mechanism, Boolean(tls), host, searchParams.get('Action')],
      ['OAUTHBEARER', true, 'kafka.eu-west-2.amazonaws.com', 'kafka-cluster:Connect'],
    );
    const scope = new RegExp(`^${process.env.AWS_ACCESS_KEY_ID}/\\d{8}/eu-west-2/kafka-cluster/aws4_request$`);
    assert.match(searchParams.get('X-Amz-Credential'), scope);
  });

  it('sends no secret in the clear, unless that is meant', () => {
    const user = { username: 'etl', password: 'hunter2' };
    for (const sasl of [
      { mechanism: 'PLAIN', ...user },
      { mechanism: 'OAUTHBEARER', tokenFile: 'token' },
    ]) {
      assert.throws(() => optionsFor(sasl), { exitCode: 2, message: /without TLS.*allowPlaintext/ });
      assert.equal(optionsFor({ ...sasl, allowPlaintext: true }).sasl.mechanism, sasl.mechanism);
    }
    assert.equal(optionsFor({ mechanism: 'SCRAM-SHA-256', ...user }).tls, undefined);
    const sasl = { mechanism: 'OAUTHBEARER', tokenEndpoint: 'http://127.0.0.1:1', ...user };
    assert.throws(
      () =>
        clientOptions({ brokers: '127.0.0.1:1', tls: { enabled: true, caFile: '', certFile: '', keyFile: '' }, sasl }),
      /Use https/,
    );
  });

  it('needs one source of tokens for OAUTHBEARER', () => {
    for (const sources of [{}, { tokenFile: 'token', tokenEndpoint: 'http://127.0.0.1:1' }])
      assert.throws(() => optionsFor({ mechanism: 'OAUTHBEARER', ...sources }), { exitCode: 2, message: /either/ });
  });
});
