import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { sumOf } from '#src/collections.js';
import { loadSettings } from '#src/config/load.js';
import { checkDrain } from '#src/drain/drain.js';
import { KafkaSource } from '#src/drain/kafka/source.js';
import {
  assertEventsim,
  assertExactlyOnce,
  drainContext,
  framed,
  message,
  messages,
  readCsv,
  readRaw,
  readRejects,
  TOPICS,
} from '../support/drained.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { KAFKA_USER, startKafka } from '../support/kafka-broker.js';
import { OAUTH_CLIENT, startTokenEndpoint, tokenFor } from '../support/oauth-server.js';
import { SILENT } from '../support/pipeline.js';
import { assertRefused, exec, ROOT, sparkify, sparkifyJson, until } from '../support/process.js';
import { unpack, withRealData } from '../support/real-data.js';
import { startS3 } from '../support/s3-server.js';
import { pythonTool } from '../support/tools.js';

const TOKEN_SECONDS = 5;

const set = (settings) => Object.entries(settings).flatMap(([key, value]) => ['--set', `${key}=${value}`]);

describe('sparkify-etl drain, from a real broker', () => {
  let kafka, s3, topic, raw, clean;
  let topics = 0;
  const args = (...more) => [
    ...['drain', '--brokers', kafka.plain, '--raw', raw, '--clean', clean, '--s3-endpoint', s3.endpoint],
    ...set({ 'kafka.topics.listens': topic, 'kafka.topics.pageViews': '', 'kafka.topics.auths': '' }),
    ...more,
  ];
  const drain = async (...more) => (await sparkifyJson(args(...more))).topics[topic].messages;
  const assertDrained = async (values) =>
    assertExactlyOnce(await s3.download(raw), await s3.download(clean), topic, values);
  const SMALL_FLUSHES = set({ 'drain.flushBytes': 1 });

  before(async () => {
    kafka = await startKafka();
    s3 = await startS3();
  });
  beforeEach(async () => {
    [topic, raw, clean] = [`topic_${++topics}`, tempFolder(), tempFolder()];
    await kafka.tell('create', topic, 2);
  });
  after(() => Promise.all([kafka?.stop(), s3?.stop()]));

  it('drains the backlog, then only what is new, new partitions included', async () => {
    await kafka.send(topic, messages(10), { partitions: [0, 1] });
    assert.deepEqual([await drain(), await drain()], [10, 0]);
    await kafka.tell('grow', topic, 3);
    await kafka.send(topic, messages(4, 10), { partitions: [1, 2] });
    assert.equal(await drain(), 4);
    await assertDrained(messages(14));
  });

  for (const compression of ['gzip', 'snappy', 'lz4', 'zstd']) {
    const isReadable = compression !== 'zstd' || 'zstdDecompressSync' in zlib;
    it(`${isReadable ? 'reads' : 'refuses by name'} ${compression} batches`, async () => {
      await kafka.send(topic, messages(3000), { compression });
      if (!isReadable) return void (await assertRefused(args(), 2, /zstd needs Node 22\.15/));
      await drain();
      await assertDrained(messages(3000));
    });
  }

  for (const [kind, value, count, compression] of [
    ['batches that unpack to a hundred times their size', message(), 100_000, 'gzip'],
    ['tiny messages', '{}', 200_000, 'none'],
  ]) {
    it(`holds few messages at once of ${kind}`, async () => {
      await kafka.send(topic, Array(count).fill(value), { compression });
      const source = new KafkaSource([topic], loadSettings({ flags: { 'kafka.brokers': kafka.plain } }).kafka, SILENT);
      const [listed] = await source.listTopics({}, new AbortController().signal);
      const counts = [];
      for await (const stretch of listed.read(0, 0n)) counts.push(stretch.messages.length);
      await source.close();
      assert.equal(sumOf(counts, Number), count);
      assert.ok(Math.max(...counts) < 30_000, `The fetches held ${counts} messages`);
    });
  }

  it('never writes an aborted transaction, and stops before one that is open', async () => {
    const producer = await kafka.producer({ isTransactional: true });
    // The aborted ones span several fetches.
    for (const [values, end] of [
      [messages(9000, 1e6), 'abort'],
      [messages(3), 'commit'],
      [messages(2, 1e6), 'abort'],
      [messages(2, 3), undefined],
    ]) {
      await producer.begin();
      await producer.send(topic, values);
      await producer[end]?.();
    }
    await kafka.send(topic, messages(1, 5));
    assert.deepEqual((await sparkifyJson(args())).lag, { [topic]: 3 });
    await assertDrained(messages(3));
    await producer.commit();
    await until('the commit marker', async () => (await drain()) > 0);
    await assertDrained(messages(6));
  });

  it('gives back every value byte for byte, to DuckDB and to pandas', async () => {
    const awkward = 'a,"b"\r\nc\rd\n=e';
    const values = [
      ...[
        `${message({ song: awkward, artist: '-123min.' })}\n`,
        `\ufeff${message()}`,
        awkward,
        '=1+1',
        ' @x',
        '',
        'null',
        'N/A',
        '"',
        'a\0b',
        '\r',
        ' ',
      ],
      ...[null, Buffer.from([0xff, 0xfe, 0x22]), Buffer.from(message(), 'latin1'), randomBytes(600_000)],
    ].map((value) => (value === null ? null : Buffer.from(value)));
    await kafka.send(topic, values);
    await drain();
    assert.deepEqual(
      (await readRaw(raw, topic)).map(({ value }) => value),
      values,
    );
    assert.equal((await readCsv(raw, topic))[3].encoding, 'base64');
    assert.deepEqual(
      readRejects(raw).map(({ offset }) => offset),
      [...values.keys()].slice(2),
    );
    assert.equal(readRejects(raw).find(({ offset }) => offset === 12).reason, 'tombstone');
    const [first] = await readCsv(clean, topic);
    assert.deepEqual([first.song, first.artist], [awkward, "'-123min."]);
    const seen = JSON.parse(
      await exec(await pythonTool('python'), [
        join(ROOT, 'test/services/read_csv.py'),
        join(raw, topic),
        join(clean, topic),
      ]),
    );
    assert.deepEqual(seen, {
      values: values.map((value) => value?.toString('hex') ?? null),
      songs: [awkward, 'Harbour Light'],
    });
    const before = await readCsv(clean, topic);
    await sparkifyJson([...args('--rebuild')]);
    assert.deepEqual([await readCsv(clean, topic), readRejects(raw).length], [before, values.length - 2]);
  });

  for (const [store, tag] of [
    ['folders', ''],
    ['S3', ' @long'],
  ]) {
    it(`writes each offset once to ${store} when it is killed at random, and run twice at once${tag}`, async () => {
      if (store === 'S3') [raw, clean] = [s3.newLocation(), s3.newLocation()];
      const values = messages(60_000).map((value, index) => (index % 5000 === 7 ? `junk ${index}` : value));
      await kafka.send(topic, values, { partitions: [0, 1] });
      const commits = async () => (await (await s3.open(raw)).get('_sparkify/drain-published.json'))?.toString();
      for (const delayMs of fc.sample(fc.integer({ min: 0, max: 120 }), 5)) {
        const [before, running] = [await commits(), sparkify(args(...SMALL_FLUSHES))];
        await until('progress', async () => (await commits()) !== before || running.child.exitCode !== null);
        await sleep(delayMs);
        running.child.kill('SIGKILL');
        await running;
      }
      const counts = await Promise.all([drain(...SMALL_FLUSHES), drain(...SMALL_FLUSHES)]);
      assert.equal(Math.min(...counts), 0);
      await assertDrained(values);
    });
  }

  it('rides out a restart of the broker in mid-read @long', async () => {
    await kafka.send(topic, messages(60_000), { partitions: [0, 1] });
    const running = sparkify(args(...SMALL_FLUSHES, ...set({ 'kafka.outageSeconds': 120 })));
    await until('a first commit', () => filesIn(raw).some((path) => path.startsWith(topic)));
    running.child.kill('SIGSTOP');
    await kafka.restart(() => running.child.kill('SIGCONT'));
    const { code, stderr } = await running;
    assert.equal(code, 0, stderr);
    assert.match(stderr, /Kafka is not answering/);
    await assertDrained(messages(60_000));
  });

  it('follows, flushing by time, and ends well on SIGTERM', async () => {
    const running = sparkify(args('--follow', ...set({ 'drain.flushSeconds': 1 })));
    for (const first of [0, 3]) {
      await kafka.send(topic, messages(3, first), { partitions: [0, 1] });
      await until('a flush', async () => (await readCsv(clean, topic)).length === first + 3);
    }
    running.child.kill('SIGTERM');
    assert.equal((await running).code, 0);
    await assertDrained(messages(6));
  });

  it('names offsets lost to retention, until the loss is accepted', async () => {
    await kafka.send(topic, messages(2));
    await drain();
    await kafka.send(topic, messages(8, 2));
    await kafka.tell('expire', topic, 7);
    await assertRefused(args(), 3, new RegExp(`offsets 2 to 6 of partition 0 of ${topic}.*--accept-loss`));
    assert.deepEqual([await drain('--accept-loss'), await drain()], [3, 0]);
    await assertDrained([...messages(2), ...messages(3, 7)]);
  });

  it('notices a topic that is missing, and one that was made again @long', async () => {
    await kafka.send(topic, messages(2));
    await drain();
    await kafka.tell('drop', topic);
    await until('the topic to go', async () => (await sparkify(args())).code === 2);
    await assertRefused(args(), 2, new RegExp(`The topic ${topic} does not exist`));
    await kafka.tell('create', topic, 1);
    await kafka.send(topic, messages(3, 2));
    await assertRefused(args(), 3, /was deleted and made again/);
    assert.equal(await drain('--accept-loss'), 3);
  });

  it('warns, once, when a topic that it knows turns up in another cluster @long', async () => {
    await kafka.send(topic, messages(2));
    await drain();
    const commit = join(raw, '_sparkify/drain-commits/00000001.json.gz');
    const content = zlib.gunzipSync(readFileSync(commit)).toString();
    writeFileSync(commit, zlib.gzipSync(content.replace(/of cluster \w+/, 'of cluster former')));
    assert.match((await sparkifyJson(args())).warnings[0], new RegExp(`is new, and ${topic} of cluster former was`));
    assert.deepEqual((await sparkifyJson(args())).warnings, []);
  });

  it('erases a user on S3, and keeps their later messages out', async () => {
    [raw, clean] = [s3.newLocation(), s3.newLocation()];
    const hers = [
      message({ userId: 26 }),
      framed(message({ userId: 26 })),
      message({ userId: 26, status: 1, zip: {} }),
    ];
    await kafka.send(topic, [...hers, ...messages(2), null], { partitions: [0, 1] });
    await drain();
    const erase = ['erase', '--raw', raw, '--clean', clean, '--s3-endpoint', s3.endpoint, '--user', 26];
    const { drain: result, outOfReach } = await sparkifyJson(erase);
    assert.deepEqual(result.found.removed, { raw: 3, clean: 2, rejects: 1 });
    assert.match(outOfReach.join(), /old versions/);
    await kafka.send(topic, [...hers, ...messages(1, 2)]);
    assert.equal((await sparkifyJson(args())).topics[topic].erased, 3);
    await assertDrained([...messages(3), null]);
  });

  it('can be checked, which tries the topics and drains nothing', async () => {
    await kafka.send(topic, messages(2), { partitions: [1] });
    const flags = {
      'kafka.brokers': kafka.plain,
      'kafka.topics.listens': topic,
      'kafka.topics.pageViews': '',
      'kafka.topics.auths': '',
    };
    const check = (more) => checkDrain(drainContext({ raw, clean }, { flags: { ...flags, ...more } }));
    assert.match((await check()).join('\n'), new RegExp(`^Can read ${topic} of cluster .*\nCan write .*\nCan write `));
    assert.deepEqual(filesIn(raw), []);
    await assert.rejects(
      check({ 'kafka.topics.auths': 'absent', 'kafka.outageSeconds': 1 }),
      /The topic absent does not exist/,
    );
  });

  it('names a broker that is unreachable', () =>
    assertRefused(args('--brokers', '127.0.0.1:1'), 1, /Kafka at 127\.0\.0\.1:1 is unreachable.*ECONNREFUSED/));

  describe('over TLS', () => {
    const login = (mechanism, more) =>
      args(
        '--brokers',
        kafka.secure,
        '--tls',
        ...set({
          'kafka.tls.caFile': kafka.certFile,
          'kafka.sasl.mechanism': mechanism,
          'kafka.sasl.username': KAFKA_USER.username,
          ...more,
        }),
      );

    for (const mechanism of ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512']) {
      it(`logs in with ${mechanism}, and says when the password is refused`, async () => {
        await kafka.send(topic, messages(2));
        const { stderr } = await assertRefused(login(mechanism), 2, /refused the credentials/, {
          env: { SPARKIFY_KAFKA_SASL_PASSWORD: 'hunter2' },
        });
        assert.doesNotMatch(stderr, /hunter2/);
        const passwordFile = join(writeFiles({ password: `${KAFKA_USER.password}\n` }), 'password');
        await sparkifyJson(login(mechanism, { 'kafka.sasl.passwordFile': passwordFile }));
        await assertDrained(messages(2));
        assert.doesNotMatch(
          filesIn(raw)
            .map((path) => readFileSync(join(raw, path), 'latin1'))
            .join(),
          /hunter2|not-to-be-shown/,
        );
      });
    }

    /** Follows for longer than any one token is good, and then needs a message to arrive. */
    async function assertOutlivesTokens(loginArgs) {
      const running = sparkify([...loginArgs, '--follow', ...set({ 'drain.flushSeconds': 1 })]);
      try {
        for (const count of [1, 2]) {
          await kafka.send(topic, messages(1, count - 1));
          await until(
            'a flush',
            async () => running.child.exitCode !== null || (await readCsv(clean, topic)).length === count,
          );
          if (count === 1) await sleep((TOKEN_SECONDS + 1) * 1000);
        }
      } finally {
        running.child.kill('SIGTERM');
      }
      const { code, stderr } = await running;
      assert.equal(code, 0, stderr);
      await assertDrained(messages(2));
    }

    it('logs in with OAUTHBEARER from a file that is renewed, and says when the token is refused @long', async () => {
      const tokenFile = join(writeFiles({ token: tokenFor(-60) }), 'token');
      const withFile = login('OAUTHBEARER', { 'kafka.sasl.tokenFile': tokenFile });
      await assertRefused(withFile, 2, /refused the credentials \(invalid_token\)/);
      const renew = () => {
        writeFileSync(`${tokenFile}.new`, `${tokenFor(TOKEN_SECONDS)}\n`);
        renameSync(`${tokenFile}.new`, tokenFile);
      };
      renew();
      const renewing = setInterval(renew, 250);
      await assertOutlivesTokens(withFile).finally(() => clearInterval(renewing));
    });

    it('gets and renews tokens at an endpoint, and tells its refusal from a fault that may pass @long', async () => {
      const endpoint = await startTokenEndpoint(TOKEN_SECONDS);
      const withSecret = (secret) =>
        login('OAUTHBEARER', {
          'kafka.sasl.tokenEndpoint': endpoint.url,
          'kafka.sasl.allowPlaintext': true,
          'kafka.sasl.username': OAUTH_CLIENT.id,
          'kafka.sasl.password': secret,
          'kafka.sasl.scope': 'kafka read',
        });
      try {
        const { stderr } = await assertRefused(withSecret('hunter2'), 2, /token endpoint .* \(401 invalid_client\)/);
        assert.doesNotMatch(stderr, /hunter2/);
        endpoint.faults = Array(20).fill(503);
        await assertRefused(withSecret(OAUTH_CLIENT.secret), 1, /token endpoint .* answered 503/);
        endpoint.faults = [503];
        await assertOutlivesTokens(withSecret(OAUTH_CLIENT.secret));
        assert.deepEqual(endpoint.grants[0], { grant_type: 'client_credentials', scope: 'kafka read' });
      } finally {
        endpoint.stop();
      }
    });

    it('logs in once for each connection with a token that is good for 90 days', async () => {
      const endpoint = await startTokenEndpoint(90 * 86_400);
      const args = login('OAUTHBEARER', {
        'kafka.sasl.tokenEndpoint': endpoint.url,
        'kafka.sasl.allowPlaintext': true,
        'kafka.sasl.username': OAUTH_CLIENT.id,
        'kafka.sasl.password': OAUTH_CLIENT.secret,
      });
      await kafka.send(topic, messages(1));
      const { code, stderr } = await sparkify(args).finally(() => endpoint.stop());
      assert.equal(code, 0, stderr);
      assert.doesNotMatch(stderr, /TimeoutOverflowWarning/);
      assert.ok(endpoint.grants.length <= 5, `it logged in ${endpoint.grants.length} times`);
    });

    it('offers an MSK token, which a broker outside AWS refuses', () =>
      assertRefused(login('AWS_MSK_IAM'), 2, /refused the credentials \(invalid_token\)/));

    it('shows a client certificate', async () => {
      await kafka.send(topic, messages(2));
      assert.equal(
        await drain(
          '--brokers',
          kafka.mutual,
          ...set({
            'kafka.tls.caFile': kafka.certFile,
            'kafka.tls.certFile': kafka.certFile,
            'kafka.tls.keyFile': kafka.keyFile,
          }),
        ),
        2,
      );
    });

    it('refuses a certificate that it does not trust', () =>
      assertRefused(args('--brokers', kafka.secure, '--tls'), 2, /TLS to .* failed \(self.signed certificate/));
  });

  withRealData('with the real data', () =>
    it('gives the counts of the real eventsim data, and adds none the second time @long', async () => {
      const folder = await unpack('eventsim');
      for (const name of TOPICS) {
        await kafka.tell('create', name, 2);
        await kafka.send(name, readFileSync(join(folder, `${name}.jsonl`), 'utf8').match(/.+\n?/g), {
          partitions: [0, 1],
        });
      }
      for (let round = 0; round < 2; round++)
        await sparkifyJson(['drain', '--brokers', kafka.plain, '--raw', raw, '--clean', clean]);
      await assertEventsim(clean);
    }),
  );
});
