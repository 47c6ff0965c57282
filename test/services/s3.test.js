import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CreateMultipartUploadCommand, ListMultipartUploadsCommand } from '@aws-sdk/client-s3';
import { readLake } from '../support/duckdb.js';
import { faultSuite } from '../support/fault-suite.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { inputSuite } from '../support/input-suite.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkify, sparkifyJson, sparkifyOk } from '../support/process.js';
import { s3Error, startProxy } from '../support/proxy.js';
import { play, sampleInput } from '../support/records.js';
import { BUCKET, startS3 } from '../support/s3-server.js';
import { storeSuite } from '../support/store-suite.js';

describe('on a real S3 server', () => {
  let s3, proxy, folder, input, expected;
  const assertLakeIsRight = async (output) => assert.deepEqual(await readLake(await s3.download(output)), expected);
  const throughProxy = (output, flags) =>
    runJob({ input, output, 's3.endpoint': proxy.endpoint, 'tuning.sliceBytes': 50_000, ...flags });

  before(async () => {
    s3 = await startS3();
    proxy = await startProxy(s3.endpoint);
    folder = await sampleInput({ events: 1500, days: 3 });
    input = await s3.upload(folder);
    const output = tempFolder();
    await runJob({ input: folder, output });
    expected = await readLake(output);
  });
  beforeEach(() => Object.assign(proxy, { handler: proxy.pass, requests: [] }));
  after(async () => {
    proxy?.stop();
    await s3?.stop();
  });

  describe('the store', () => {
    storeSuite(() => s3.open(s3.newLocation()));

    it('uploads a large object in parts', async () => {
      const store = await s3.open(s3.newLocation());
      await store.put('large', Buffer.alloc(17 * 2 ** 20));
      assert.equal(store.requests.UploadPart, 3);
    });

    it('aborts uploads that were abandoned in its own folder, and no others', async () => {
      const Prefix = 'uploads/';
      for (const key of ['_sparkify/spills/x', 'theirs'])
        await s3.client.send(new CreateMultipartUploadCommand({ Bucket: BUCKET, Key: Prefix + key }));
      const left = async () =>
        (await s3.client.send(new ListMultipartUploadsCommand({ Bucket: BUCKET, Prefix }))).Uploads.map(
          ({ Key }) => Key,
        );
      // SeaweedFS does not tell when an upload began, and one of unknown age is left alone.
      await (await s3.open(`s3://${BUCKET}/uploads`)).discardUnfinished(Date.now() + 60_000);
      const initiated = `<Initiated>${new Date().toISOString()}</Initiated></Upload>`;
      proxy.handler = async ({ forward, reply }) => {
        const { status, body } = await forward();
        reply({ status, body: String(body).replaceAll('</Upload>', initiated) });
      };
      const store = await s3.open(`s3://${BUCKET}/uploads`, { 's3.endpoint': proxy.endpoint });
      await store.discardUnfinished(Date.now() - 60_000);
      assert.equal((await left()).length, 2);
      await store.discardUnfinished(Date.now() + 60_000);
      assert.deepEqual(await left(), ['uploads/theirs']);
    });
  });

  describe('untidy input', () => inputSuite(() => s3));
  describe('faults @long', () => faultSuite(() => s3, { stride: 5 }));

  it('gives the same rows with the input and the lake on either store @long', async () => {
    for (const [from, output] of [
      [input, s3.newLocation()],
      [folder, s3.newLocation().replace('s3:', 's3a:')],
      [input, tempFolder()],
    ]) {
      await sparkifyOk(['run', '--input', from, '--output', output], { env: s3.env });
      await assertLakeIsRight(output);
    }
  });

  it("counts every request, the workers' too, and reuses all work the second time", async () => {
    const args = ['run', '--input', input, '--output', s3.newLocation(), '--s3-endpoint', proxy.endpoint];
    const { requests } = await sparkifyJson(args);
    const beforeReport = proxy.requests.findIndex(({ url }) => decodeURIComponent(url).includes('/runs/'));
    assert.equal(
      Object.values(requests).reduce((a, b) => a + b),
      beforeReport,
    );
    const second = await sparkifyJson(args);
    assert.deepEqual([second.files.read, second.requests.CopyObject], [0, undefined]);
  });

  it('takes a folder and a single file by name', async () => {
    const named = { songs: `${input}/song_data`, logs: `${input}/log_data/2018/12/2018-12-29-events.json` };
    assert.equal((await runJob({ ...s3.flags, ...named, output: tempFolder() })).files.read, 13);
  });

  it('refuses a location with a slash too many', async () => {
    const run = runJob({ ...s3.flags, logs: `${input}//log_data`, output: tempFolder() });
    await assert.rejects(run, { exitCode: 2, message: /\/\/log_data: nothing is there/ });
  });

  it('passes over folder markers', async () => {
    const location = await s3.upload(writeFiles({ 'log_data/2018/e.json': [play()] }));
    await (await s3.open(location)).put('log_data/empty/', Buffer.alloc(0));
    assert.equal((await runJob({ ...s3.flags, input: location, output: tempFolder() })).files.read, 1);
  });

  it('downloads only the months that a query asks for, and no file twice', async () => {
    const lake = s3.newLocation();
    await runJob({ ...s3.flags, input: await sampleInput(), output: lake });
    const args = ['--lake', lake, '--s3-endpoint', proxy.endpoint, '--set', `cache.folder=${tempFolder()}`];
    const fetched = () =>
      proxy.requests.map(({ url }) => decodeURIComponent(url)).filter((url) => url.includes('.parquet'));
    const query = ['query', ...args, 'SELECT count(*), min(level) FROM songplays WHERE year = 2019 AND month = 1'];
    const answer = await sparkifyOk(query);
    assert.deepEqual(
      fetched().map((url) => /\/(songplays.*)\/part/.exec(url)[1]),
      ['songplays/year=2019/month=1'],
    );
    await sparkifyOk(['report', ...args, '--out', join(tempFolder(), 'report.html')]);
    assert.equal(await sparkifyOk(query), answer);
    assert.deepEqual(fetched(), [...new Set(fetched())]);
    assert.match(await sparkifyOk(['ddl', ...args]), new RegExp(`LOCATION '${lake}/users'`));
    assert.deepEqual([...new Set(proxy.requests.map(({ method }) => method))].sort(), ['GET', 'HEAD']);
  });

  it('writes an answer of several parts to S3, but not into the lake or its input', async () => {
    const [lake, exports] = [s3.newLocation(), s3.newLocation()];
    const logs = await s3.upload(writeFiles({ 'log_data/e.json': [play()] }));
    await runJob({ ...s3.flags, input: logs, output: lake });
    const args = ['query', '--lake', lake, '--s3-endpoint', proxy.endpoint, '--set', `cache.folder=${tempFolder()}`];
    await sparkifyOk([...args, '--out', `${exports}/a.jsonl`, "SELECT repeat('a', 991) AS a FROM range(10000)"]);
    assert.equal((await (await s3.open(exports)).stat('a.jsonl')).size, 10_000 * 1000);
    for (const out of [`${lake}/a.csv`, `${logs.replace('s3:', 's3a:')}/log_data/a.csv`])
      await assertRefused([...args, '--out', out, 'SELECT 1'], 2, /belongs to the lake/);
  });

  it('empties the cache of a lake when a user is erased from it', async () => {
    const [lake, cache] = [s3.newLocation(), tempFolder()];
    await runJob({ ...s3.flags, input, output: lake });
    const args = ['--lake', lake, '--s3-endpoint', proxy.endpoint, '--set', `cache.folder=${cache}`];
    await sparkifyOk(['query', ...args, 'FROM users']);
    assert.notDeepEqual(filesIn(cache), []);
    await sparkifyOk(['erase', ...args, '--user', 1]);
    assert.deepEqual(filesIn(cache), []);
  });

  describe('behind a faulty proxy', () => {
    const isRead = ({ method, url }) => method === 'GET' && url.includes('x-id=GetObject');
    const halfOf = ({ response }, { status, headers, body }) =>
      new Promise((sent) => response.writeHead(status, headers).write(body.subarray(0, body.length >> 1), sent));
    /** Each is `[which requests, what to do to them]`. */
    const FAULTS = {
      '503s': [() => true, ({ reply }) => reply(s3Error(503, 'SlowDown'))],
      'a token that expires': [() => true, ({ reply }) => reply(s3Error(400, 'ExpiredToken'))],
      'resets in mid-body': [
        isRead,
        async (exchange) => (await halfOf(exchange, await exchange.forward()), exchange.response.socket.end()),
      ],
      'stalls before the reply': [({ url }) => url.includes('.rows'), () => undefined],
      'stalls in mid-body': [
        (exchange) => isRead(exchange) && exchange.url.includes('log_data'),
        async (exchange) => halfOf(exchange, await exchange.forward()),
      ],
      'lost replies to create-only writes': [
        ({ headers }) => 'if-none-match' in headers,
        async ({ forward, response }) => (await forward(), response.destroy()),
      ],
      'conflicts on create-only writes': [
        ({ headers }) => 'if-none-match' in headers,
        ({ reply }) => reply(s3Error(409, 'ConditionalRequestConflict')),
      ],
      'partly failed deletes': [
        ({ url }) => url.includes('?delete'),
        ({ body, reply }) => {
          const errors = String(body)
            .match(/<Key>.*?<\/Key>/g)
            .map((key) => `<Error>${key}<Code>InternalError</Code></Error>`);
          reply({ status: 200, body: `<DeleteResult>${errors.join('')}</DeleteResult>` });
        },
      ],
      'a refused delete checksum': [
        ({ url }) => url.includes('?delete'),
        ({ reply }) => reply(s3Error(400, 'MissingContentMD5')),
      ],
    };

    const SLOW = ['503s', 'a token that expires'];
    for (const [name, [applies, fault]] of Object.entries(FAULTS)) {
      it(`rides out ${name}${SLOW.includes(name) ? ' @long' : ''}`, async () => {
        // The first try of each request fails.
        const struck = new Set();
        proxy.handler = (exchange) => {
          const request = `${exchange.method} ${exchange.url} ${exchange.url.includes('?delete') ? exchange.body : ''}`;
          return applies(exchange) && !struck.has(request) && struck.add(request)
            ? fault(exchange)
            : proxy.pass(exchange);
        };
        const output = s3.newLocation();
        const { records, warnings } = await throughProxy(output, {
          's3.timeoutSeconds': 1,
          'tuning.sliceBytes': name.includes('stalls') ? 2 ** 26 : 50_000,
        });
        assert.ok(struck.size > 0);
        assert.deepEqual([records.read, records.duplicates, warnings], [1512, 0, []]);
        await assertLakeIsRight(output);
        assert.deepEqual(filesIn(await s3.download(`${output}/_sparkify/staging`)), []);
      });
    }

    it('rides out an error inside the 200 of a copy, whether or not the SDK notices it', async () => {
      const answers = [s3Error(200, 'InternalError'), { status: 200, body: `${s3Error(200, 'InternalError').body}\n` }];
      proxy.handler = (exchange) =>
        'x-amz-copy-source' in exchange.headers && answers.length > 0
          ? exchange.reply(answers.pop())
          : proxy.pass(exchange);
      const store = await s3.open(s3.newLocation(), { 's3.endpoint': proxy.endpoint });
      await store.put('from', Buffer.from('kept'));
      assert.deepEqual(await store.move([{ from: 'from', to: 'to' }]), []);
      assert.deepEqual([String(await store.get('to')), await store.get('from')], ['kept', undefined]);
      assert.equal(store.requests.CopyObject, 3);
    });

    it('reads listings to their end, however short the pages', async () => {
      // The signature covers max-keys, so the proxy cuts the server's page in two: nothing at first, and then the rest.
      const rest = new Map();
      proxy.handler = async (exchange) => {
        const token = /continuation-token=(cut-\d+)/.exec(exchange.url)?.[1];
        if (!exchange.url.includes('list-type')) return proxy.pass(exchange);
        const page = token ? rest.get(token) : String((await exchange.forward()).body);
        const [first] = /<Contents>.*?<\/Contents>/s.exec(page) ?? [];
        if (!first) return exchange.reply({ status: 200, body: page });
        const next = `cut-${rest.size}`;
        rest.set(next, token ? page.replace(first, '') : page);
        const more = `<EncodingType>url</EncodingType><IsTruncated>true</IsTruncated><NextContinuationToken>${next}</NextContinuationToken>`;
        exchange.reply({ status: 200, body: `<ListBucketResult>${more}${token ? first : ''}</ListBucketResult>` });
      };
      const output = s3.newLocation();
      await throughProxy(output);
      assert.ok(rest.size > 30);
      await assertLakeIsRight(output);
    });

    it('names a fault that lasts, and the next run succeeds', async () => {
      proxy.handler = (exchange) =>
        exchange.method === 'PUT' && exchange.url.includes('.parquet')
          ? exchange.reply(s3Error(503, 'SlowDown'))
          : proxy.pass(exchange);
      const output = s3.newLocation();
      await assert.rejects(throughProxy(output, { 's3.retries': 2 }), {
        exitCode: 1,
        message: /Cannot write .*parquet: .* kept answering 503 SlowDown/,
      });
      await runJob({ ...s3.flags, input, output });
      await assertLakeIsRight(output);
    });

    it('has check name an archived file before a first run, and warn of it after', async () => {
      const output = s3.newLocation();
      const check = ['check', '--input', input, '--output', output, '--s3-endpoint', proxy.endpoint];
      proxy.handler = async ({ url, forward, reply }) => {
        if (url.includes('12-30-events')) return reply(s3Error(403, 'InvalidObjectState'));
        const answer = await forward();
        if (!url.includes('list-type')) return reply(answer);
        reply({ status: 200, body: String(answer.body).replace(/(12-30-events.*?<StorageClass>)\w+/, '$1GLACIER') });
      };
      await assertRefused(check, 3, /2018-12-30-events.json: it is archived/);
      await runJob({ ...s3.flags, input, output });
      const { code, stderr } = await sparkify(check);
      assert.equal(code, 0);
      assert.match(stderr, /warning: .*it is archived/);
    });

    it('refuses a server that ignores create-only writes', async () => {
      proxy.handler = async ({ forward, reply }) => {
        const answer = await forward();
        reply(answer.status === 412 ? { status: 200, headers: { etag: '"v"' } } : answer);
      };
      await assert.rejects(throughProxy(s3.newLocation()), { exitCode: 2, message: /ignores create-only writes/ });
    });

    it('explains a lake that takes no writes', async () => {
      proxy.handler = (exchange) =>
        exchange.method === 'PUT' ? exchange.reply(s3Error(403, 'AccessDenied')) : proxy.pass(exchange);
      await assert.rejects(throughProxy(s3.newLocation()), { exitCode: 2, message: /Cannot write .*403 AccessDenied/ });
    });
  });

  describe('errors', () => {
    const run = (location) => ['run', '--input', location, '--output', s3.newLocation(), '--stack-trace', '--json'];
    const plain = (location) => run(location).slice(0, 5);

    it('name a missing bucket', () =>
      assertRefused(plain('s3://no-such-bucket'), 2, /s3:\/\/no-such-bucket: the bucket does not exist/, {
        env: s3.env,
      }));

    it('name a prefix that holds nothing', () =>
      assertRefused([...plain(input), '--songs', `${input}/song_dta`], 2, /song_dta: nothing is there/, {
        env: s3.env,
      }));

    it('name refused credentials, and missing ones', async () => {
      await assertRefused(plain(input), 2, /credentials were refused \(403 SignatureDoesNotMatch\)/, {
        env: { ...s3.env, AWS_SECRET_ACCESS_KEY: 'wrong' },
      });
      await assertRefused(plain(input), 2, /no AWS credentials were found/, {
        env: { ...s3.env, AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '' },
      });
    });

    it('show no credentials, and none is stored', async () => {
      const output = s3.newLocation();
      const results = [
        await sparkify(run(input), { env: { ...s3.env, AWS_SESSION_TOKEN: 'TESTTOKEN' } }),
        await sparkify([...run(input), '--output', output], { env: s3.env }),
      ];
      assert.deepEqual(
        results.map(({ code }) => code),
        [2, 0],
      );
      const lake = await s3.download(output);
      const everything =
        JSON.stringify(results) +
        filesIn(lake)
          .map((path) => readFileSync(join(lake, path), 'latin1'))
          .join();
      assert.doesNotMatch(everything, /TESTACCESSKEY|TESTTOKEN|not-to-be-shown/);
    });
  });
});
