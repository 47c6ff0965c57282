import assert from 'node:assert/strict';
import { ArchivedError, readWhole } from '#src/store/store.js';
import { awsError, useScriptedAws } from '../../support/scripted-aws.js';

const BODY = Buffer.from('body');
const NO_DECRYPT =
  'User: arn:aws:sts::1:assumed-role/etl/x is not authorized to perform: kms:Decrypt on resource: ' +
  'arn:aws:kms:us-west-2:1:key/k1 because no identity-based policy allows the kms:Decrypt action';

describe("S3's refusals", () => {
  const aws = useScriptedAws();

  for (const [answer, exitCode, message] of [
    [
      awsError(403, 'AccessDenied', NO_DECRYPT),
      2,
      /kms:Decrypt was denied on arn:aws:kms:\S+k1 because no identity-based/,
    ],
    [awsError(403, 'AccessDenied'), 2, /s3:PutObject was denied \(403 AccessDenied\).*s3.encryption/],
    [awsError(400, 'KMS.DisabledException'), 2, /KMS did not let the key be used \(400 KMS.DisabledException\)/],
    [awsError(400, 'KMS.ThrottlingException'), 1, /kept answering 400 KMS.ThrottlingException/],
    [awsError(403, 'InvalidAccessKeyId', 'TESTACCESSKEY'), 2, /^(?!.*TESTACCESSKEY).*credentials were refused/],
    [awsError(400, 'InvalidRequest', 'Content-MD5 OR x-amz-checksum- HTTP header is required'), 2, /=WHEN_SUPPORTED/],
    [awsError(501, 'NotImplemented'), 2, /501 NotImplemented to PutObject.*=WHEN_REQUIRED/],
    [awsError(503, 'SlowDown'), 1, /kept answering 503 SlowDown/],
    [{ status: 407, body: '<html><p>Who are you?</html>' }, 2, /the proxy wants a user and password/],
  ]) {
    it(`exit ${exitCode} and say ${message.source}`, async () => {
      aws.answer = () => answer;
      await assert.rejects((await aws.open()).put('key', BODY), { exitCode, message });
      assert.equal(aws.seen.length, exitCode === 1 ? 3 : 1);
    });
  }

  it('tell an archived object from refused keys', async () => {
    aws.answer = () => awsError(403, 'InvalidObjectState');
    const store = await aws.open();
    for (const reading of [
      () => store.get('old'),
      () => readWhole(store.read({ key: 'old', size: 1, version: 'v' })),
    ]) {
      await assert.rejects(reading, ArchivedError);
      await assert.rejects(reading, { exitCode: 3, message: /s3:\/\/bucket\/lake\/old: it is archived/ });
    }
  });

  it('give the cause of a refused HEAD, which has no body', async () => {
    aws.answer = () => awsError(403, 'AccessDenied', NO_DECRYPT);
    await assert.rejects((await aws.open()).stat('key'), { exitCode: 2, message: /kms:Decrypt was denied/ });
  });

  it('do not take a missing KMS key for a missing object', async () => {
    aws.answer = () => awsError(404, 'kms:KeyNotFound');
    await assert.rejects((await aws.open()).get('key'), { exitCode: 2, message: /KMS/ });
  });

  it('do not retry a session token that cannot be renewed', async () => {
    process.env.AWS_SESSION_TOKEN = 'TESTTOKEN';
    aws.answer = () => awsError(400, 'ExpiredToken');
    await assert.rejects((await aws.open()).get('key'), { exitCode: 2, message: /session token has expired/ });
    assert.equal(aws.seen.length, 1);
  });

  it('include, in an access check, the 403 for a key that is merely absent', async () => {
    aws.answer = ({ url }) => (url.includes('/absent') ? awsError(403, 'AccessDenied') : { status: 204 });
    await assert.rejects((await aws.open()).checkAccess(), { exitCode: 2, message: /merely absent.*s3:ListBucket/ });
  });

  it('keep the source of a copy that gave no result', async () => {
    aws.answer = () => ({ status: 200, body: '<Error><Code>InternalError</Code></Error>\n' });
    await assert.rejects((await aws.open()).move([{ from: 'a', to: 'b' }]), { exitCode: 1, message: /lake\/b/ });
    assert.deepEqual(
      aws.seen.map(({ method }) => method),
      ['PUT', 'PUT', 'PUT'],
    );
  });
});
