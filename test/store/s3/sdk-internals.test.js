// makeLean names steps of the AWS SDK. An upgrade which changes them fails here, with the name of the file to check.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { mock } from 'node:test';
import * as s3 from '@aws-sdk/client-s3';
import { makeLean } from '#src/store/s3/connection.js';

const STACK = 'The AWS SDK has changed. Check src/store/s3/connection.ts:';
const OBJECT = { Bucket: 'bucket', Key: 'a b/é.json' };

/** A client whose requests end in `sent`, and never reach a socket. */
function openClient() {
  const sent = [];
  const handle = async (request) => {
    sent.push(request);
    const headers = { etag: '"v"', 'content-range': 'bytes 0-1/9', 'content-length': '2' };
    const body = Readable.from(request.method === 'GET' ? [Buffer.from('ab')] : []);
    return { response: { statusCode: 200, headers, body } };
  };
  const client = new s3.S3Client({
    endpoint: 'http://127.0.0.1:1',
    region: 'us-east-1',
    forcePathStyle: true,
    credentials: { accessKeyId: 'key', secretAccessKey: 'secret' },
    cacheMiddleware: true,
    requestHandler: { handle },
  });
  return { client, sent };
}

const commands = () => [
  new s3.GetObjectCommand({ ...OBJECT, Range: 'bytes=0-1', IfMatch: '"v"' }),
  new s3.PutObjectCommand({ ...OBJECT, Body: Buffer.from('ab'), IfNoneMatch: '*', ServerSideEncryption: 'AES256' }),
  new s3.GetObjectCommand({ ...OBJECT, Key: 'other' }),
];

describe('the internals of the AWS SDK', () => {
  it('let a lean client work out the endpoint once for each kind of request', async () => {
    const { client } = openClient();
    makeLean(client);
    const finding = mock.method(client.config, 'endpointProvider');
    for (const command of commands()) await client.send(command);
    assert.equal(finding.mock.callCount(), 2, `${STACK} the endpoint is worked out for each request.`);
  });

  it('give a lean client the requests and answers of an ordinary one', async () => {
    // Skipped steps add these, and the signature covers them.
    const DIFFERING = /^(amz-sdk-.*|(x-amz-)?user-agent|authorization|x-amz-date|x-amz-checksum-mode|expect)$/;
    const exchange = async ({ client, sent }) => {
      const answers = [];
      for (const command of commands()) {
        const { ETag, ContentRange, ContentLength, Body } = await client.send(command);
        answers.push({ ETag, ContentRange, ContentLength, body: Body && String(await Body.toArray()) });
      }
      const requests = sent.map(({ method, hostname, path, query, headers }) => {
        assert.match(headers.authorization ?? '', /^AWS4-HMAC-SHA256 /, `${STACK} a request was not signed.`);
        return [
          method,
          hostname,
          path,
          query,
          Object.entries(headers)
            .filter(([name]) => !DIFFERING.test(name))
            .sort(),
        ];
      });
      return { requests, answers };
    };
    const lean = openClient();
    makeLean(lean.client);
    const actual = await exchange(lean);
    const expected = await exchange(openClient());
    assert.deepEqual(actual.requests, expected.requests, `${STACK} it sends other requests than the SDK does.`);
    assert.deepEqual(actual.answers, expected.answers, `${STACK} it reads other answers than the SDK does.`);
    const isSkipping = lean.sent.every(({ headers }) => !('amz-sdk-request' in headers || 'user-agent' in headers));
    assert.ok(isSkipping, `${STACK} the steps that it skips still run.`);
  });
});
