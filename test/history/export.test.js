import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { rowsOf } from '../support/answers.js';
import { filesIn, jsonLines, tempFolder } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { startNights } from '../support/history.js';
import { exportLines } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { assertRefused, sparkify, sparkifyOk } from '../support/process.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';

const hers = (changes) => play({ userId: '7', firstName: 'Evelyn', ...changes });
const start = (logs, flags) => startNights(ON_DISK, { 'song_data/s.json': [song()], ...logs }, flags);

describe('export', () => {
  it('writes each record that erase removes, also those that no table shows', async () => {
    const first = [
      hers({ context: { ip: '10.0.0.1' } }),
      hers({ page: 'Home' }),
      hers({ page: 'Home', ts: null }),
      hers({ length: 'long' }),
    ];
    const cutOff = '{"userId":"7","song":"Cut';
    const nights = await start(
      {
        'log_data/a.json': `${jsonLines([...plays(2), ...first])}${cutOff}\n`,
        'log_data/old.json': [hers({ ts: NOON + 1 })],
      },
      { maxRejectRatio: 1, excludeUsers: '7' },
    );
    await nights.run();
    await nights.run({ full: true });
    await nights.remove('log_data/old.json');
    await nights.forget('log_data/old.json');
    await nights.write({
      'log_data/b.json': [hers({ ts: NOON + DAY_MS }), ...Array(9).fill({ song: 'x', userId: '1' })],
    });
    await assert.rejects(nights.run({ maxRejectRatio: 0 }), { exitCode: 3 });

    const before = filesIn(nights.job.output);
    const lines = await nights.export(7);
    assert.deepEqual(filesIn(nights.job.output), before);
    const line = (name, number, state, rest) => ({
      file: nights.inInput(`log_data/${name}.json`),
      line: number,
      state,
      ...rest,
    });
    assert.deepEqual(
      lines.toSorted((a, b) => a.file.localeCompare(b.file) || a.line - b.line),
      [
        line('a', 3, 'published', { record: first[0] }),
        line('a', 4, 'published', { record: first[1] }),
        line('a', 5, 'published', { rejected: 'no_time', record: first[2] }),
        line('a', 6, 'published', { rejected: 'bad_value', record: first[3] }),
        line('a', 7, 'published', { rejected: 'broken_json', text: cutOff }),
        line('b', 1, 'pending', { record: hers({ ts: NOON + DAY_MS }) }),
        line('old', 1, 'withdrawn', { record: hers({ ts: NOON + 1 }) }),
      ],
    );
    assert.equal((await nights.erase([7])).storedEvents, lines.length);
    assert.deepEqual(await nights.export(7), []);
  });

  it('gives the keys, the digits and the lines of the input', async () => {
    const rename = ({ userId, ...rest }) => ({ ...rest, user: { id: userId } });
    const text = jsonLines([...plays(200), hers({ big: 12345678901234567890n })].map(rename));
    const nights = await start(
      { 'log_data/a.json': text },
      { 'read.fields': 'userId=user.id', 'tuning.sliceBytes': 20_000 },
    );
    await nights.run();
    const out = join(tempFolder(), 'user.jsonl');
    assert.match(
      await sparkifyOk(['export', '--lake', nights.job.output, '--user', '7', '--out', out]),
      /It has 1 record\./,
    );
    const written = readFileSync(out, 'utf8');
    assert.match(written, /"line":201,.*"big":12345678901234567890/);
    assert.deepEqual(JSON.parse(written).record, JSON.parse(text.trimEnd().split('\n').at(-1)));
  });

  it("takes only the user's own records from a reject that has several", async () => {
    const batch = { items: [hers(), play({ firstName: 'Somebody' })] };
    const nights = await start({ 'log_data/a.json': [...plays(2), batch] }, { maxRejectRatio: 1 });
    await nights.run();
    assert.deepEqual(
      (await nights.export(7)).map(({ record }) => record),
      [hers()],
    );
  });

  it('refuses what is no id or would overwrite the input, and warns when it finds nothing', async () => {
    const nights = await start({ 'log_data/a.json': plays(2) });
    await nights.run();
    const out = join(tempFolder(), 'user.jsonl');
    const args = (user, file = out) => ['export', '--lake', nights.job.output, '--user', user, '--out', file];
    await assertRefused(args('1.2e3'), 2, /is not a user id/);
    await assertRefused([...args('39'), '--user', '7'], 2, /Give --user once/);
    await assertRefused(args('39', nights.inInput('log_data/a.json')), 2, /belongs to the lake's input/);
    assert.ok(!existsSync(out));
    assert.match((await sparkify(args('7'))).stderr, /no record of that user/);
  });

  for (const format of [1, 2, 3]) {
    it(`finds the plays in a lake of format ${format}`, async () => {
      const { lake } = await unpacked(`format-${format}.tar.gz`);
      const [{ user, count }] = await rowsOf(
        lake,
        'SELECT user_id AS user, count(*) AS count FROM songplays GROUP BY 1',
      );
      const lines = await exportLines({ output: lake }, user);
      assert.equal(lines.filter(({ record }) => record.song ?? record.song_title).length, count);
    });
  }
});
