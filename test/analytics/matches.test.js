import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { queryFor } from '#src/analytics/questions.js';
import { rowsOf } from '../support/answers.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { sparkifyOk } from '../support/process.js';
import { NOON, play, song } from '../support/records.js';

const ZOE = 'Zoë & the Tides';
const ONLY_ID = { song: null, artist: null, length: null };

const inTurn = (changes) => changes.map((change, index) => play({ ts: NOON + index * 60_000, ...change }));
const ask = async (lake, name, filters) =>
  (await rowsOf(lake, queryFor(name, { limit: 10, ...filters }))).map(Object.values);

describe('the questions, over plays that are matched in every way', () => {
  let lake;
  before(async () => {
    const input = writeFiles({
      'song_data/s.json': [
        song(),
        song({ song_id: 'SO2', year: 2010 }),
        song({ song_id: 'SO3', title: 'Duet', artist_name: 'Zoë feat. Abel' }),
      ],
      'log_data/e.json': inTurn([
        { ...ONLY_ID, songId: 'SO1', msPlayed: 1500, userId: 1 },
        { songId: 'SO2', song: 'Track 1', artist: 'Unknown', msPlayed: 0, userId: 1 },
        { song: 'Harbor Light', artist: 'Zoe', length: 3600, userId: 2 },
        { length: 100, userId: 3 },
        { ...ONLY_ID, songId: 'SO3', userId: 4 },
        { song: 'B-Side', length: 10, userId: 3 },
        { song: 'Demo', artist: 'Nobody', length: 20, userId: 5 },
        { ...ONLY_ID, songId: 'SO9', msPlayed: 1_800_000, userId: 5 },
      ]),
    });
    const corrections = writeFiles({ 'm.csv': 'song_title,artist_name,song_id\nHarbor Light,Zoe,SO1\n' });
    lake = tempFolder();
    await runJob({ input, output: lake, events: true, matches: join(corrections, 'm.csv') });
  });

  it("rank a play under its song's names, and two releases with the same names as one", async () => {
    assert.deepEqual(await ask(lake, 'top-songs'), [
      ['Harbour Light', ZOE, 4],
      ['B-Side', ZOE, 1],
      ['Demo', 'Nobody', 1],
      ['Duet', 'Zoë feat. Abel', 1],
    ]);
    assert.deepEqual(await ask(lake, 'top-artists'), [
      [ZOE, 5],
      ['Nobody', 1],
      ['Zoë feat. Abel', 1],
    ]);
    assert.deepEqual(await ask(lake, 'user-top-songs', { user: 1n }), [[2018, 'Harbour Light', ZOE, 2]]);
  });

  it("find a play by its song's artist", async () => {
    const filters = { artist: ZOE.toUpperCase() };
    assert.deepEqual(await ask(lake, 'listeners', filters), [[3]]);
    assert.deepEqual(await ask(lake, 'levels', filters), [['free', 3, 1]]);
    assert.deepEqual(await ask(lake, 'churn', filters), [['2018-11', 3, 0]]);
    assert.deepEqual(await ask(lake, 'active-users', filters), [['2018-11-15', 3, 3, 3]]);
  });

  it('count the time played where a play has it, and else its duration', async () => {
    assert.deepEqual(await ask(lake, 'listening-time'), [
      [2, 3600, 1],
      [5, 1820, 2],
      [3, 110, 2],
      [1, 1.5, 2],
      [4, null, 1],
    ]);
  });

  it('give the report its rankings, its hours and the share of each way', async () => {
    const out = join(tempFolder(), 'report.html');
    await sparkifyOk(['report', '--lake', lake, '--out', out]);
    const text = /<main>[^]*<\/main>/.exec(readFileSync(out, 'utf8'))[0].replace(/(<[^>]*>|\s)+/g, ' ');
    assert.match(text, / 1\.5 Hours of music .* 1 Harbour Light Zoë &#38; the Tides 4 /);
    assert.match(
      text,
      /By id 3 37.5% By correction 1 12.5% By title 1 12.5% By artist only 1 12.5% Not at all 2 25.0%/,
    );
  });
});

describe('the CSV of ask unmatched', () => {
  const WAYS = {
    'as a file': (args, path) => sparkifyOk([...args, '--out', path]),
    'from a pipe': async (args, path) => writeFileSync(path, await sparkifyOk([...args, '--format', 'csv'])),
  };
  for (const [way, write] of Object.entries(WAYS)) {
    it(`needs only the ids to serve for --matches, ${way}`, async () => {
      const odd = [
        { song: '=1+1', artist: '+44' },
        { song: 'No One', artist: null },
        { song: ' a, "b" ' },
        { song: "'Tis" },
      ];
      const input = writeFiles({ 'song_data/s.json': [song()], 'log_data/e.json': inTurn([...odd, { song: 'Left' }]) });
      const [output, matches] = [tempFolder(), join(tempFolder(), 'matches.csv')];
      await runJob({ input, output });
      await write(['ask', '--lake', output, 'unmatched'], matches);
      writeFileSync(matches, readFileSync(matches, 'utf8').replace(/^(?!Left).*,$/gm, '$&SO1'));
      await runJob({ input, output, matches });
      assert.deepEqual(await ask(output, 'top-songs'), [
        ['Harbour Light', ZOE, 4],
        ['Left', ZOE, 1],
      ]);
      assert.deepEqual(await ask(output, 'unmatched'), [['Left', ZOE, 1, true, null]]);
    });
  }
});
