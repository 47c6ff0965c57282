import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { listAll } from '#src/store/store.js';
import { tempFolder, writeFiles } from '../../support/files.js';
import { startForwardProxy } from '../../support/forward-proxy.js';
import { awsError, SUCCESS, useScriptedAws } from '../../support/scripted-aws.js';

const BODY = Buffer.from('body');
const ROLE = 'arn:aws:iam::111122223333:role/etl';
const EMPTY_LISTING = { status: 200, body: '<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>' };
const fileWith = (text) => join(writeFiles({ file: text }), 'file');
const isSts = ({ body }) => String(body).includes('Action=AssumeRole');

function dropKeys() {
  delete process.env.AWS_ACCESS_KEY_ID;
  delete process.env.AWS_SECRET_ACCESS_KEY;
}

function useProfiles(text) {
  dropKeys();
  process.env.AWS_CONFIG_FILE = fileWith(text);
}

function useWebIdentity() {
  dropKeys();
  Object.assign(process.env, { AWS_ROLE_ARN: ROLE, AWS_WEB_IDENTITY_TOKEN_FILE: fileWith('token') });
}

function stsGrant(key) {
  const expiration = new Date(Date.now() + 3_600_000).toISOString();
  const credentials = `<AccessKeyId>${key}</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken><Expiration>${expiration}</Expiration>`;
  const result = `<AssumeRoleWithWebIdentityResult><Credentials>${credentials}</Credentials></AssumeRoleWithWebIdentityResult>`;
  return { status: 200, body: `<AssumeRoleWithWebIdentityResponse>${result}</AssumeRoleWithWebIdentityResponse>` };
}

function stsError(status, code, message) {
  return { status, body: `<ErrorResponse>${awsError(status, code, message).body}</ErrorResponse>` };
}

describe('access to S3', () => {
  const aws = useScriptedAws();
  const write = async (flags) => (await aws.open(flags)).put('key', BODY);
  const headerOfEach = (name) => aws.seen.map(({ headers }) => headers[name]);

  describe('credentials', () => {
    for (const [answer, exitCode, message] of [
      [stsError(403, 'AccessDenied'), 2, /STS answered 403 AccessDenied for the role arn:\S+etl\. .*trust policy/],
      [stsError(400, 'InvalidIdentityToken', 'No OpenIDConnect provider found'), 2, /STS .*OIDC provider/],
      [stsError(400, 'InvalidIdentityToken', 'Could not get the verification key'), 1, /STS .*Try again later/],
    ]) {
      it(`exit ${exitCode} and say ${message.source}`, async () => {
        useWebIdentity();
        aws.answer = () => answer;
        await assert.rejects(write({ 's3.retries': 0 }), { exitCode, message });
      });
    }

    it('name a web identity token that is not there', async () => {
      useWebIdentity();
      process.env.AWS_WEB_IDENTITY_TOKEN_FILE += '-absent';
      await assert.rejects(write(), { exitCode: 2, message: /token for the role arn:\S+ cannot be read \(ENOENT\)/ });
    });

    it('are looked up once for all stores, and again when S3 finds them expired', async () => {
      useWebIdentity();
      let grants = 0;
      let expired = 'none';
      aws.answer = (exchange) => {
        if (isSts(exchange)) return stsGrant(`KEY${++grants}`);
        return exchange.headers.authorization.includes(expired) ? awsError(400, 'ExpiredToken') : SUCCESS;
      };
      const stores = aws.stores();
      for (const bucket of ['one', 'two']) await (await stores.open(`s3://${bucket}`)).put('key', BODY);
      assert.equal(grants, 1);
      expired = 'KEY1';
      await (await stores.open('s3://one')).put('key', BODY);
      assert.match(headerOfEach('authorization').at(-1), /Credential=KEY2/);
    });

    it('ask for an SSO login', async () => {
      useProfiles(
        '[profile work]\nsso_start_url=http://127.0.0.1:1\nsso_region=us-east-1\nsso_account_id=1\nsso_role_name=r',
      );
      Object.assign(process.env, { AWS_PROFILE: 'work', HOME: tempFolder() });
      await assert.rejects(write(), { exitCode: 2, message: /aws sso login --profile work/ });
    });

    it('name a credential_process that fails, which may pass once it has worked', async () => {
      const script = fileWith('throw new Error("hush")');
      useProfiles(`[default]\ncredential_process="${process.execPath}" "${script}"`);
      const store = await aws.open({ 's3.retries': 0 });
      const message = /^(?!.*hush).*the credential_process of profile "default" failed/s;
      await assert.rejects(store.put('key', BODY), { exitCode: 2, message });
      const grant = "{ Version: 1, AccessKeyId: 'KEY', SecretAccessKey: 's', Expiration: new Date(Date.now() + 2000) }";
      writeFileSync(script, `console.log(JSON.stringify(${grant}))`);
      await store.put('key', BODY);
      writeFileSync(script, 'throw new Error("hush")');
      await sleep(2100);
      await assert.rejects(store.put('key', BODY), { exitCode: 1, message });
    });

    it('are not needed for public input, as the error for none says', async () => {
      dropKeys();
      aws.answer = () => EMPTY_LISTING;
      await assert.rejects((await aws.openInput()).checkReadable(), {
        exitCode: 2,
        message: /no AWS credentials.*s3.input.anonymous/,
      });
      await (await aws.openInput({ 's3.input.anonymous': true })).checkReadable();
      assert.deepEqual(headerOfEach('authorization'), [undefined]);
    });
  });

  describe('for the input', () => {
    it('has its own profile, region and payer, also in the bucket of the lake', async () => {
      process.env.AWS_CONFIG_FILE = fileWith(
        '[profile theirs]\naws_access_key_id=THEIRS\naws_secret_access_key=s\nregion=eu-west-1',
      );
      const stores = aws.stores({ 's3.input.profile': 'theirs', 's3.input.requesterPays': true });
      await (await stores.openInput('s3://bucket')).get('key');
      await (await stores.open('s3://bucket')).get('key');
      const [input, lake] = headerOfEach('authorization');
      assert.match(input, /Credential=THEIRS\/\d+\/eu-west-1/);
      assert.match(lake, /Credential=TESTACCESSKEY\/\d+\/us-east-1/);
      assert.deepEqual(headerOfEach('x-amz-request-payer'), ['requester', undefined]);
      assert.deepEqual(stores.requests, { GetObject: 2 });
    });

    it('refuses a profile that does not exist', async () => {
      const opening = aws.openInput({ 's3.input.profile': 'typo' });
      await assert.rejects(opening, { exitCode: 2, message: /"typo".*no such profile/ });
    });
  });

  describe("by the SDK's own settings", () => {
    const KEYS = 'aws_access_key_id=KEY\naws_secret_access_key=s';
    const hasChecksum = () => headerOfEach('x-amz-checksum-crc32').map(Boolean);

    it("takes a profile's endpoint for one: by path, without checksums, and named in errors", async () => {
      // Whatever goes astray stops at a proxy that is not there.
      Object.assign(process.env, { AWS_ENDPOINT_URL: '', https_proxy: 'http://127.0.0.1:1' });
      useProfiles(`[default]\n${KEYS}\nservices=ours\n[services ours]\ns3 =\n  endpoint_url = ${aws.endpoint}`);
      aws.answer = () => awsError(404, 'NoSuchBucket');
      await assert.rejects(write(), { message: new RegExp(`does not exist at ${aws.endpoint}`) });
      assert.match(aws.seen[0].url, /^\/bucket\/lake\/key/);
      assert.deepEqual(hasChecksum(), [false]);
    });

    it('sends checksums to an endpoint when the variable or the profile says so', async () => {
      useProfiles(`[default]\n${KEYS}\nrequest_checksum_calculation=when_supported`);
      await write();
      for (const choice of ['WHEN_REQUIRED', 'WHEN_SUPPORTED']) {
        process.env.AWS_REQUEST_CHECKSUM_CALCULATION = choice;
        await write();
      }
      assert.deepEqual(hasChecksum(), [true, false, true]);
      process.env.AWS_REQUEST_CHECKSUM_CALCULATION = 'always';
      await assert.rejects(write(), { exitCode: 2, message: /must be WHEN_SUPPORTED or WHEN_REQUIRED/ });
    });
  });

  it("learns a bucket's region once", async () => {
    const moved = awsError(301, 'PermanentRedirect', '', { 'x-amz-bucket-region': 'us-west-2' });
    aws.answer = ({ headers }) => (headers.authorization.includes('/us-west-2/') ? SUCCESS : moved);
    const store = await aws.open({ 's3.retries': 0 });
    for (const key of ['a', 'b', 'c']) await store.put(key, BODY);
    assert.equal(aws.seen.length, 4);
  });

  it('tells when an object expires, and which are in cold storage', async () => {
    const store = await aws.open();
    const expiration = 'expiry-date="Fri, 21 Dec 2029 00:00:00 GMT", rule-id="old"';
    aws.answer = () => ({ status: 200, headers: { ...SUCCESS.headers, 'x-amz-expiration': expiration } });
    assert.equal((await store.stat('key')).expiresAtMs, Date.UTC(2029, 11, 21));
    const contents = ['DEEP_ARCHIVE', 'GLACIER_IR'].map(
      (name) => `<Contents><Key>lake/${name}</Key><Size>0</Size><StorageClass>${name}</StorageClass></Contents>`,
    );
    aws.answer = () => ({
      status: 200,
      body: `<ListBucketResult><IsTruncated>false</IsTruncated>${contents.join('')}</ListBucketResult>`,
    });
    assert.deepEqual(
      (await listAll(store, '')).map(({ isCold }) => isCold),
      [true, undefined],
    );
  });

  it('goes through the proxy to STS and S3, unless NO_PROXY names the host', async () => {
    const proxy = await startForwardProxy();
    try {
      useWebIdentity();
      Object.assign(process.env, { http_proxy: `user:hush@${proxy.host}`, no_proxy: '' });
      aws.answer = (exchange) => (isSts(exchange) ? stsGrant('KEY') : awsError(404, 'NoSuchBucket'));
      await assert.rejects(write(), { message: new RegExp(`^(?!.*hush).*through the proxy ${proxy.host}`) });
      const login = `Basic ${btoa('user:hush')}`;
      assert.deepEqual(
        proxy.seen.map(({ method, login }) => [method, login]),
        [
          ['POST', login],
          ['PUT', login],
        ],
      );
      process.env.no_proxy = 'example.com, 127.0.0.1';
      await assert.rejects(write(), /does not exist/);
      assert.deepEqual([proxy.seen.length, aws.seen.length], [2, 4]);
    } finally {
      proxy.stop();
    }
  });
});
