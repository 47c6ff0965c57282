import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { quote, scan, sql } from '../support/duckdb.js';
import { filesIn, tempFolder } from '../support/files.js';
import { readJsonLines, runJob } from '../support/pipeline.js';
import { assertRefused, ROOT, sparkifyOk } from '../support/process.js';

const contentOf = (folder) => filesIn(folder).map((path) => [path, readFileSync(join(folder, path), 'utf8')]);

async function generate(options) {
  const folder = tempFolder();
  await sparkifyOk(['generate', '--output', folder, ...options.split(' ')]);
  return folder;
}

describe('generate', () => {
  it('made the sample in data/, and makes other data from another seed', async () => {
    const options = '--events 1500 --songs 30 --users 24 --days 21';
    assert.deepEqual(contentOf(await generate(`${options} --seed 3`)), contentOf(join(ROOT, 'data')));
    assert.notDeepEqual(contentOf(await generate(`${options} --seed 4`)), contentOf(join(ROOT, 'data')));
  });

  it('has sessions, hits, upgrades, logged-out events and unknown songs', async () => {
    const [input, output] = [await generate('--events 10001'), tempFolder()];
    const { records } = await runJob({ input, output });
    assert.deepEqual([records.read, records.rejected], [10_001 + 251, 0]);
    const [facts] = await sql(`WITH plays AS (FROM ${scan(output, 'songplays')}) SELECT
      (SELECT count(*) / count(DISTINCT session_id) > 5 FROM plays) AS sessions,
      (SELECT max(n) > 10 * median(n) FROM (SELECT count(*) AS n FROM plays GROUP BY song_title, artist_name)) AS hits,
      EXISTS (SELECT user_id FROM plays GROUP BY user_id HAVING count(DISTINCT level) = 2) AS upgrades,
      EXISTS (FROM read_json(${quote(`${input}/log_data/**/*.json`)}) WHERE auth = 'Logged Out' AND userId = '') AS logged_out,
      (SELECT count(song_id) / count(*) BETWEEN 0.6 AND 0.9 FROM plays) AS unknown_songs`);
    assert.deepEqual(facts, { sessions: true, hits: true, upgrades: true, logged_out: true, unknown_songs: true });
  });

  it("has all of eventsim's pages, a page for each change of level, and no event after a cancellation", async () => {
    const input = await generate('--events 10000');
    const [facts] = await sql(`WITH logs AS (FROM read_json(${quote(`${input}/log_data/**/*.json`)})),
      steps AS (SELECT *, lag(level) OVER own AS level_before, lag(page) OVER own AS page_before FROM logs WHERE userId <> ''
        WINDOW own AS (PARTITION BY userId ORDER BY ts))
      SELECT (SELECT count(DISTINCT page) FROM logs) AS pages,
        count(*) FILTER (level <> level_before AND page_before NOT IN ('Submit Upgrade', 'Submit Downgrade')) AS unexplained,
        count(*) FILTER (page_before = 'Cancellation Confirmation') AS after_cancelling FROM steps`);
    assert.deepEqual(facts, { pages: 22, unexplained: 0, after_cancelling: 0 });
  });

  it('makes the same logs of text ids for the same seed, with a UUID for each user and session', async () => {
    const [usual, textual] = [await generate('--events 3000'), await generate('--events 3000 --text-ids')];
    assert.deepEqual(contentOf(await generate('--events 3000 --text-ids')), contentOf(textual));
    for (const key of ['userId', 'sessionId']) {
      const idsIn = (input) => readJsonLines(join(input, 'log_data')).flatMap((event) => event[key] || []);
      const [numbers, uuids] = [idsIn(usual), idsIn(textual)];
      for (const uuid of uuids) assert.match(uuid, /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
      const pairs = new Set(uuids.map((uuid, index) => `${uuid} ${numbers[index]}`));
      assert.deepEqual([new Set(uuids).size, new Set(numbers).size], [pairs.size, pairs.size]);
    }
  });

  it('advises a run that reads the track ids and the time played', async () => {
    const cwd = tempFolder();
    const advice = await sparkifyOk(['generate', '--output', 'raw', '--events', 3000, '--text-ids'], { cwd });
    await sparkifyOk(/sparkify-etl (run .*)/.exec(advice)[1].split(' '), { cwd });
    const kinds = await sql(`SELECT matched_by, count(ms_played) > 0 AS timed
      FROM ${scan(join(cwd, 'lake'), 'songplays')} GROUP BY ALL ORDER BY ALL`);
    assert.deepEqual(kinds.map(Object.values), [
      ['artist', false],
      ['id', true],
      ['title', false],
      [null, true],
    ]);
  });

  it('does not write over input', async () =>
    assertRefused(['generate', '--output', await generate('--events 5')], 2, /already holds/));
});
