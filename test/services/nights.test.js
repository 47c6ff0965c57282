import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { generateInput } from '#src/cli/generate/generate.js';
import { FolderStore } from '#src/store/folder.js';
import { listAll } from '#src/store/store.js';
import { assertOutlivesItsLogs } from '../support/expiry.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { historySuite } from '../support/history-suite.js';
import { killSuite } from '../support/kill-suite.js';
import { plainSuite } from '../support/plain-suite.js';
import { sparkifyJson } from '../support/process.js';
import { checkLake, unpack, withRealData } from '../support/real-data.js';
import { play, plays, song } from '../support/records.js';
import { startS3 } from '../support/s3-server.js';
import { afterEightDays, logOf, playsOn, refusalOf } from '../support/service.js';

const sum = (counts) => counts.reduce((a, b) => a + b, 0);

/** For a night with a day of logs and 20 songs. */
const BUDGETS = {
  'by default': { requests: 260, writes: 74 },
  'with events and checks': {
    flags: ['--events', '--checks', 'refuse', '--accept', 'volume,flood,mix,near_repeats'],
    requests: 330,
    writes: 100,
  },
};

function costOf({ requests }) {
  const writes = Object.entries(requests).filter(([kind]) => !/^(Get|Head|List)/.test(kind));
  return { requests: sum(Object.values(requests)), writes: sum(writes.map(([, count]) => count)) };
}

describe('nights on a real S3 server', () => {
  let s3;
  before(async () => (s3 = await startS3()));
  after(() => s3?.stop());

  historySuite(() => s3);
  describe('plain Parquet tables @long', () => plainSuite(() => s3, { hasPacks: true }));
  describe('a kill @long', () => killSuite(() => s3, { stride: 4 }));

  /** Runs a year of logs, then nights with a new day and 20 new songs, and holds each of those to a budget. */
  async function assertBudgets(folder, { nights, flags = [], requests, writes }) {
    const [input, output] = [await s3.upload(folder), s3.newLocation()];
    // The lock's heartbeat follows the clock, so it is kept out of the counts.
    const args = ['run', '--input', input, '--output', output, '--set', 'lock.expirySeconds=100000', ...flags];
    const lake = await s3.open(output);
    const ownBytes = async () => {
      const objects = await listAll(lake, '_sparkify');
      return sum(objects.filter(({ key }) => !key.endsWith('.rows')).map(({ size }) => size));
    };
    const night = async (files, ...more) => {
      await s3.upload(writeFiles(files), input);
      writeFiles(files, folder);
      const before = await ownBytes();
      const report = await sparkifyJson([...args, ...more], { env: s3.env });
      const cost = { ...costOf(report), bytes: (await ownBytes()) - before };
      console.log(`      ${JSON.stringify(cost)}`);
      return { ...cost, report };
    };

    const first = await night({});
    const tableFiles = sum(Object.values(first.report.tables).map(({ files }) => files));
    assert.ok(first.writes <= tableFiles + 300);

    const overBudget = [];
    for (let number = 0; number < nights; number++) {
      const songs = Array.from({ length: 20 }, (_, index) => {
        const name = `${number}X${index}`;
        return [`song_data/new/${name}.json`, [song({ song_id: `SO${name}`, artist_id: `AR${name}`, title: name })]];
      });
      const startMs = Date.UTC(2018, 11, 30 + number);
      const log = [...plays(500, startMs), play({ ts: startMs, song: `${number}X3` })];
      // With undo.days at 0 a night cuts down the commit before it, as each does once a lake is a week old.
      const cost = await night(
        { ...Object.fromEntries(songs), [`log_data/new/${number}.json`]: log },
        ...(number > 0 ? ['--set', 'undo.days=0'] : []),
      );
      if (cost.requests > requests || cost.writes > writes || cost.bytes > 100_000) overBudget.push(number);
      assert.deepEqual([cost.report.files.read, cost.report.tables.songplays.filesWritten], [21, 1]);
    }
    assert.deepEqual(overBudget, []);
    return output;
  }

  async function yearOfLogs(folder, shape) {
    const store = new FolderStore(folder);
    await generateInput(store, { seed: 1, users: 500, days: 363, startMs: Date.UTC(2018, 0, 1), ...shape }, 1);
    return folder;
  }

  it('cost a write for each table file at first, and then what is new', async () => {
    await assertBudgets(await yearOfLogs(tempFolder(), { events: 5000, songs: 1200 }), {
      nights: 2,
      ...BUDGETS['by default'],
    });
  });

  it('stay within that budget with text ids, track ids and corrections on S3 @long', async () => {
    const csv = 'song_title,artist_name,song_id\nHarbour Light,Zoë & the Tides,SO0X1\n';
    const matches = `${await s3.upload(writeFiles({ 'm.csv': csv }))}/m.csv`;
    const output = await assertBudgets(await yearOfLogs(tempFolder(), { events: 5000, songs: 1200, textIds: true }), {
      nights: 2,
      flags: ['--field', 'songId=track.id', '--field', 'msPlayed=playback.ms', '--matches', matches],
      ...BUDGETS['by default'],
    });
    const { matchedBy } = (await sparkifyJson(['run', '--lake', output], { env: s3.env })).plays;
    assert.ok(matchedBy.correction === 1000 && matchedBy.id > 1000, JSON.stringify(matchedBy));
  });

  it('cost no request for the built-in checks @long', async () => {
    const costs = [];
    for (const policy of ['off', 'refuse']) {
      const nights = await afterEightDays({ 'checks.onFailure': policy }, s3);
      await nights.write({ [logOf(8)]: playsOn(8) });
      const { input, output } = nights.job;
      const args = ['run', '--input', input, '--output', output, '--set', 'lock.expirySeconds=100000'];
      costs.push((await sparkifyJson(args, { env: s3.env })).requests);
    }
    assert.deepEqual(costs[1], costs[0]);
  });

  it('are checked by SQL before they are published, and wait while their logs expire', async () => {
    const file = join(
      writeFiles({ 'negative.sql': 'FROM songplays JOIN users USING (user_id) WHERE duration < 0' }),
      'negative.sql',
    );
    const nights = await afterEightDays({ 'checks.files': file }, s3);
    await nights.write({ [logOf(8)]: playsOn(8, 100, (index) => (index < 2 ? { length: -1, userId: '77' } : {})) });
    assert.match((await refusalOf(nights.run())).message, /returned 2 rows/);
    await nights.remove(logOf(8));
    assert.equal((await nights.tables()).songplays.length, 800);
    await nights.run({ 'checks.accept': 'negative' });
    assert.equal((await nights.tables()).songplays.length, 900);
  });

  withRealData('with the real data', () => {
    it('equal the reference with no flags, before and after the logs expire @long', () => assertOutlivesItsLogs(s3));

    for (const [name, budget] of Object.entries(BUDGETS)) {
      it(`stay within their budget ${name}, and give the reference tables @long`, async () => {
        const folder = await unpack('udacity');
        const year = await yearOfLogs(tempFolder(), { events: 300_000, songs: 100 });
        cpSync(join(year, 'log_data'), join(folder, 'log_data/generated'), { recursive: true });
        await checkLake(folder, await s3.download(await assertBudgets(folder, { nights: 12, ...budget })));
      });
    }
  });
});
