import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { HeadObjectCommand, ListObjectsV2Command, PutBucketPolicyCommand } from '@aws-sdk/client-s3';
import pMap from 'p-map';
import { selfSigned } from '../support/certificate.js';
import { readLake } from '../support/duckdb.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { startForwardProxy } from '../support/forward-proxy.js';
import { KMS_KEY, startMinio } from '../support/minio.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, ROOT, sparkify, sparkifyOk } from '../support/process.js';
import { play, sampleInput } from '../support/records.js';
import { storeSuite } from '../support/store-suite.js';

const POLICY = JSON.parse(/```json\n([^`]+)```/.exec(readFileSync(join(ROOT, 'docs/aws.md'), 'utf8'))[1]);
const INPUT = 's3://sparkify-raw';
const NO_KEYS = { AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '' };
const set = (settings) => Object.entries(settings).flatMap(([key, value]) => ['--set', `${key}=${value}`]);

describe('on MinIO', () => {
  let minio, folder, expected;
  const assertLakeIsRight = async (output) => assert.deepEqual(await readLake(await minio.download(output)), expected);
  const setBucketPolicy = (Bucket, ...Statement) =>
    minio.client.send(
      new PutBucketPolicyCommand({ Bucket, Policy: JSON.stringify({ Version: '2012-10-17', Statement }) }),
    );

  before(async () => {
    minio = await startMinio(['places', 'sparkify-raw', 'sparkify-lake', 'public', 'secret']);
    folder = await sampleInput({ events: 500, days: 2 });
    await minio.upload(folder, INPUT);
    const output = tempFolder();
    await runJob({ input: folder, output });
    expected = await readLake(output);
  });
  after(() => minio?.stop());

  describe('the store', () => storeSuite(() => minio.open(minio.newLocation())));

  describe('under the documented policy', () => {
    const output = 's3://sparkify-lake/star';
    const locations = ['--input', INPUT, '--output', output];

    it('checks, runs, runs again and answers', async () => {
      const env = await minio.addUser('documented', POLICY);
      await sparkifyOk(['check', ...locations], { env });
      await sparkifyOk(['run', ...locations, ...set({ 's3.kmsKeyId': KMS_KEY })], { env });
      await sparkifyOk(['run', ...locations, '--full'], { env });
      await assertLakeIsRight(output);
      const query = ['query', '--lake', output, '--format', 'csv', ...set({ 'cache.folder': tempFolder() })];
      assert.equal(
        await sparkifyOk([...query, 'SELECT count(*) AS n FROM users'], { env }),
        `n\n${expected.users.length}\n`,
      );
    });

    for (const [index, { Action, Resource }] of POLICY.Statement.entries()) {
      for (const action of [Action].flat()) {
        it(`check names ${action} when it is missing for ${Resource}`, async () => {
          const statement = { Effect: 'Allow', Resource, Action: [Action].flat().filter((other) => other !== action) };
          const Statement = POLICY.Statement.with(index, statement).filter(({ Action }) => Action.length > 0);
          const env = await minio.addUser(`lacks-${index}-${action.slice(3)}`, { ...POLICY, Statement });
          await assertRefused(['check', ...locations], 2, new RegExp(`${action} was denied`), { env });
        });
      }
    }
  });

  it('reads a public bucket with no account, and says that a private one is not public', async () => {
    await minio.upload(folder, 's3://public');
    const Resource = ['arn:aws:s3:::public', 'arn:aws:s3:::public/*'];
    await setBucketPolicy('public', {
      Effect: 'Allow',
      Principal: '*',
      Action: ['s3:ListBucket', 's3:GetObject'],
      Resource,
    });
    const output = tempFolder();
    const access = set({ 's3.input.anonymous': true, 's3.input.endpoint': minio.endpoint });
    await sparkifyOk(['run', '--input', 's3://public', '--output', output, ...access], { env: NO_KEYS });
    assert.deepEqual(await readLake(output), expected);
    await assertRefused(['check', '--input', INPUT, '--output', output, ...access], 2, /is not public/, {
      env: NO_KEYS,
    });
  });

  it('encrypts every object that a run, a drain and an upload in parts leave @long', async () => {
    const encryption = { 's3.encryption': 'aws:kms', 's3.kmsKeyId': KMS_KEY };
    const messages = writeFiles({ page_view_events: [play()], listen_events: [play()], auth_events: [play()] });
    const drain = ['--from', messages, '--raw', 's3://secret/raw', '--clean', 's3://secret/clean'];
    for (const args of [
      ['run', '--input', INPUT, '--output', 's3://secret/lake'],
      ['check', ...drain],
      ['drain', ...drain],
    ]) {
      await sparkifyOk([...args, ...set(encryption)], { env: minio.env });
    }
    await (await minio.open('s3://secret', encryption)).put('large', Buffer.alloc(9 * 2 ** 20));
    const { Contents } = await minio.client.send(new ListObjectsV2Command({ Bucket: 'secret' }));
    const heads = await pMap(Contents, ({ Key }) =>
      minio.client.send(new HeadObjectCommand({ Bucket: 'secret', Key })),
    );
    assert.deepEqual(new Set(heads.map(({ SSEKMSKeyId }) => SSEKMSKeyId)), new Set([`arn:aws:kms:${KMS_KEY}`]));
    await assertLakeIsRight('s3://secret/lake');
  });

  it('takes AES256 and checksums for every kind of write, and names a KMS key that does not exist', async () => {
    const check = ['check', '--input', INPUT, '--output', minio.newLocation()];
    const env = { ...minio.env, AWS_REQUEST_CHECKSUM_CALCULATION: 'WHEN_SUPPORTED' };
    await sparkifyOk([...check, ...set({ 's3.encryption': 'AES256' })], { env });
    await assertRefused([...check, ...set({ 's3.kmsKeyId': 'absent' })], 2, /KMS did not let the key be used/, { env });
  });

  it('runs on the keys of a dl.cfg, in worker threads too, and shows and stores none', async () => {
    const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret } = process.env;
    const config = join(
      writeFiles({ 'dl.cfg': `[AWS]\nAWS_ACCESS_KEY_ID='${id}'\nAWS_SECRET_ACCESS_KEY='${secret}'` }),
      'dl.cfg',
    );
    const output = minio.newLocation();
    const args = ['run', '--config', config, '--input', INPUT, '--output', output, '--workers', 2, '--json'];
    const env = { ...minio.env, AWS_SECRET_ACCESS_KEY: 'stale', AWS_SESSION_TOKEN: 'stale' };
    const result = await sparkify(args, { env });
    assert.equal(result.code, 0, result.stderr);
    const lake = await minio.download(output);
    assert.deepEqual(await readLake(lake), expected);
    const stored = filesIn(lake).map((path) => readFileSync(join(lake, path), 'latin1'));
    assert.doesNotMatch(JSON.stringify([result, stored]), new RegExp(`${id}|${secret}`));
  });

  it('assumes a role and runs over TLS, all through the tunnels of a proxy @long', async () => {
    const { certFile, keyFile } = await selfSigned('127.0.0.1');
    let connections = 0;
    const front = createServer({ cert: readFileSync(certFile), key: readFileSync(keyFile) }, (socket) => {
      connections++;
      const onward = connect(new URL(minio.endpoint).port, '127.0.0.1').on('error', () => socket.destroy());
      socket
        .on('error', () => onward.destroy())
        .pipe(onward)
        .pipe(socket);
    });
    await once(front.listen(0, '127.0.0.1'), 'listening');
    const proxy = await startForwardProxy();
    const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret } = process.env;
    const profiles = `[default]\nrole_arn=arn:aws:iam::111122223333:role/etl\nsource_profile=user
      [profile user]\naws_access_key_id=${id}\naws_secret_access_key=${secret}`;
    const env = {
      ...NO_KEYS,
      AWS_CONFIG_FILE: join(writeFiles({ profiles }), 'profiles'),
      AWS_ENDPOINT_URL: `https://127.0.0.1:${front.address().port}`,
      NODE_EXTRA_CA_CERTS: certFile,
      https_proxy: `http://${proxy.host}`,
      no_proxy: '',
    };
    try {
      const output = minio.newLocation();
      await sparkifyOk(['run', '--input', INPUT, '--output', output], { env });
      await assertLakeIsRight(output);
      assert.equal(proxy.seen.filter(({ method }) => method === 'CONNECT').length, connections);
    } finally {
      proxy.stop();
      front.close();
    }
  });
});
