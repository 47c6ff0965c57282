import assert from 'node:assert/strict';
import { loadSettings } from '#src/config/load.js';
import { Consumer } from '#src/drain/consumer.js';
import { ErasedUsers } from '#src/ledger/erased-users.js';
import { message } from '../support/drained.js';
import { SILENT } from '../support/pipeline.js';

/** A topic of one partition, read one message at a time. */
const topicWith = (topic, count) => ({
  name: topic,
  topic,
  topicId: 'id',
  partitions: [{ start: 0n, end: BigInt(count) }],
  *read(partition, from) {
    for (let offset = from; offset < count; offset++) {
      const messages = [{ partition, offset, brokerTimeMs: 0, value: Buffer.from(message()) }];
      yield { messages, next: offset + 1n, topicId: 'id' };
    }
  },
});

describe('the consumer', () => {
  let commits;
  function consume(topics, flushBytes) {
    let staged;
    const rowsIn = (output) =>
      staged.files
        .filter((file) => file.output === output)
        .flatMap(({ content }) => Buffer.from(content).toString().split('\r\n').slice(1, -1)).length;
    commits = [];
    const committer = {
      last: { positions: {} },
      stage: (flushed) => void (staged = flushed),
      commit({ positions }) {
        this.last = { positions };
        commits.push({ next: positions.listen_events.next[0], raw: rowsIn('raw'), clean: rowsIn('clean') });
      },
    };
    const settings = loadSettings({ flags: { 'drain.flushBytes': flushBytes } });
    const { signal } = new AbortController();
    const drain = {
      committer,
      erased: new ErasedUsers(),
      idType: 'int64',
      health: { see() {} },
      settings,
      log: SILENT,
      signal,
    };
    return new Consumer(drain, { listTopics: () => topics }).run(signal);
  }

  it('commits raw, clean and offsets for the same messages, however far cleaning lags', async () => {
    await consume([topicWith('listen_events', 500)], 20_000);
    assert.ok(commits.length > 5);
    const added = commits.map(({ next }, index) => next - (commits[index - 1]?.next ?? 0));
    assert.deepEqual([commits.map(({ raw }) => raw), commits.map(({ clean }) => clean)], [added, added]);
    assert.equal(commits.at(-1).next, '500');
  });

  it('commits nothing more once cleaning has failed', async () => {
    // The cleaning thread throws on a topic that it has no columns for.
    const topics = [topicWith('listen_events', 2), topicWith('unknown', 1), topicWith('auth_events', 2)];
    await assert.rejects(consume(topics, 1), { exitCode: 1, message: /^Unexpected failure/ });
    assert.deepEqual(commits, [
      { next: '1', raw: 1, clean: 1 },
      { next: '2', raw: 1, clean: 1 },
    ]);
  });
});
