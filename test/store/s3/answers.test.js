// Answers that claim success. The same checks meet real servers in the service suites.
import assert from 'node:assert/strict';
import { listAll, readWhole } from '#src/store/store.js';
import { useScriptedAws } from '../../support/scripted-aws.js';

const LISTED = { key: 'a', size: 4, version: '"v"' };
const ERROR_IN_200 = { status: 200, body: '<Error><Code>Oops</Code></Error>\n' };
const whole = (body, headers) => ({
  status: 200,
  headers: { etag: '"v"', 'content-length': body.length, ...headers },
  body,
});
const part = (range, body, headers) => ({
  status: 206,
  headers: { etag: '"v"', 'content-range': `bytes ${range}`, ...headers },
  body,
});
const listing = (xml) => ({ status: 200, body: `<ListBucketResult>${xml}</ListBucketResult>` });
const entry = (key) => `<Contents><Key>${key}</Key><Size>1</Size><ETag>v</ETag></Contents>`;

describe("S3's answers", () => {
  const aws = useScriptedAws();
  const read = async (range) => String(await readWhole((await aws.open()).read(LISTED, range)));

  for (const [name, answer, range, message] of [
    ['an object that is unpacked on the way', whole('unpacked'), undefined, /other bytes than/],
    [
      'one that is unpacked in chunks',
      { status: 200, headers: { etag: '"v"' }, body: 'unpa' },
      undefined,
      /other bytes/,
    ],
    ['the whole object for a range', whole('abcd'), { start: 2, end: 4 }, /other bytes than/],
    ['another range', part('0-1/4', 'ab'), { start: 2, end: 4 }, /other bytes than/],
    ['a range of a longer object', part('0-3/9', 'abcd'), undefined, /another size/],
    ['a shorter object', whole('abc'), undefined, /another size/],
    ['more than its own range', part('2-3/4', 'cde'), { start: 2, end: 4 }, /too long a body/],
    ['another version', part('0-3/4', 'abcd', { etag: '"w"' }), undefined, /changed or vanished/],
    ["a proxy's page", { status: 200, headers: { 'content-length': 4 }, body: 'Hi!\n' }, undefined, /no ETag/],
  ]) {
    it(`to a read are refused when they are ${name}`, async () => {
      aws.answer = () => answer;
      await assert.rejects(read(range), { exitCode: 1, message });
    });
  }

  it('to a read may be the whole object when that is what was asked for, with a weak ETag', async () => {
    aws.answer = () => whole('abcd', { etag: 'W/"v"' });
    assert.equal(await read(), 'abcd');
  });

  it('hold the stored bytes, as the server is told not to unpack them, in a header that is not signed', async () => {
    aws.answer = ({ headers }) => (headers['accept-encoding'] === 'gzip' ? whole('abcd') : whole('unpacked'));
    assert.equal(await read(), 'abcd');
    assert.equal((await (await aws.open()).stat('a')).size, 4);
    for (const { headers } of aws.seen) assert.match(headers.authorization, /^(?!.*accept-encoding).*SignedHeaders/);
  });

  for (const [name, answer] of Object.entries({
    'truncated, with no token': listing(`<IsTruncated>true</IsTruncated>${entry('lake/a')}`),
    'truncated for ever': listing('<IsTruncated>true</IsTruncated><NextContinuationToken>t</NextContinuationToken>'),
    'of another prefix': listing(`<IsTruncated>false</IsTruncated>${entry('other/a')}`),
    'without sizes': listing('<IsTruncated>false</IsTruncated><Contents><Key>lake/a</Key></Contents>'),
  })) {
    it(`to a listing are refused when they are ${name}`, async () => {
      aws.answer = () => answer;
      await assert.rejects(listAll(await aws.open(), ''), { exitCode: 1, message: /answered ListObjectsV2 with/ });
    });
  }

  it('to a listing are refused when their XML stops short', async () => {
    aws.answer = () => ({ status: 200, body: `<ListBucketResult><IsTruncated>false</IsTruncated>${entry('lake/a')}` });
    await assert.rejects(listAll(await aws.open(), ''), { exitCode: 1 });
  });

  const OPERATIONS = {
    list: (store) => listAll(store, ''),
    stat: (store) => store.stat('a'),
    get: (store) => store.get('a'),
    put: (store) => store.put('a', Buffer.from('a')),
    create: (store) => store.create('a', Buffer.from('a')),
    move: (store) => store.move([{ from: 'a', to: 'b' }]),
    remove: (store) => store.remove(['a']),
  };
  for (const [name, operation] of Object.entries(OPERATIONS)) {
    it(`to ${name} are no success when they are a 200 with nothing, or with an error, in it`, async () => {
      for (const answer of [{ status: 200 }, ERROR_IN_200]) {
        aws.answer = () => answer;
        await assert.rejects(operation(await aws.open()), { exitCode: 1 });
      }
    });
  }

  it('must prove that an upload in parts was finished', async () => {
    const started = '<InitiateMultipartUploadResult><UploadId>u</UploadId></InitiateMultipartUploadResult>';
    aws.answer = ({ method, url }) => {
      if (method === 'PUT') return whole('');
      return url.includes('uploads') ? { status: 200, body: started } : ERROR_IN_200;
    };
    const upload = (await aws.open({ 's3.retries': 0 })).put('a', Buffer.alloc(9 * 2 ** 20));
    await assert.rejects(upload, { exitCode: 1, message: /CompleteMultipartUpload with no ETag/ });
  });

  it('that do not list a key as deleted have it deleted by itself, and looked for if that is in doubt too', async () => {
    const onlyFirst = { status: 200, body: '<DeleteResult><Deleted><Key>lake/a</Key></Deleted></DeleteResult>' };
    aws.answer = ({ method }) => (method === 'POST' ? onlyFirst : { status: 204 });
    await (await aws.open()).remove(['a', 'b']);
    assert.deepEqual(
      aws.seen.slice(1).map(({ method, url }) => `${method} ${url.split('?')[0]}`),
      ['DELETE /bucket/lake/b'],
    );

    aws.answer = ({ method }) => (method === 'POST' ? onlyFirst : whole(''));
    await assert.rejects((await aws.open()).remove(['a', 'b']), { exitCode: 1, message: /lake\/b.* kept the object/ });
  });

  describe('from a server whose clock is an hour ahead', () => {
    const serverTime = () => new Date(Date.now() + 3_600_000);
    const signedAt = ({ headers }) =>
      Date.parse(headers['x-amz-date'].replace(/(....)(..)(..)T(..)(..)/, '$1-$2-$3T$4:$5:'));
    const refusal = () => ({ status: 403, headers: { date: serverTime().toUTCString() } });

    it('are asked for again with the right time, though those to a HEAD give no cause', async () => {
      aws.answer = (exchange) => (serverTime() - signedAt(exchange) > 900_000 ? refusal() : whole('abcd'));
      const store = await aws.open();
      const found = await Promise.all(['a', 'b', 'c'].map((key) => store.stat(key)));
      assert.deepEqual(
        found.map(({ size }) => size),
        [4, 4, 4],
      );
    });

    it('are still a denial when the time is not the cause', async () => {
      aws.answer = refusal;
      await assert.rejects((await aws.open()).stat('a'), { exitCode: 2, message: /s3:GetObject was denied/ });
    });
  });
});
