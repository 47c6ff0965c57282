import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { periodBefore } from '#src/analytics/filters.js';
import { tempFolder } from '../support/files.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { assertRefused, sparkifyOk } from '../support/process.js';
import { play, song } from '../support/records.js';

const ARTISTS = Array.from({ length: 12 }, (_, index) => `Artist ${String(index).padStart(2, '0')}`);
const SONGS = ARTISTS.map((name) => song({ song_id: `S ${name}`, artist_id: `A ${name}`, artist_name: name }));
const on = (day, changes) => play({ ts: Date.parse(`2018-${day}T12:00Z`), artist: ARTISTS[0], ...changes });
const LOG = [
  on('10-01', { level: 'paid', length: 3600 }),
  on('10-31', { length: 3600 }),
  ...ARTISTS.map((artist, index) => on('11-02', { artist, length: 0.1, itemInSession: index })),
  on('11-03', { userId: '2', song: 'Not in the catalogue', length: 0.2 }),
  on('11-04', { userId: '', msPlayed: 1500 }),
  on('11-30', { artist: 'Nobody', length: 10 }),
  on('11-30', { artist: null, length: null, itemInSession: 9 }),
  on('12-01', { length: 1e40 }),
];
const NOVEMBER = ['--from', '2018-11-01', '--to', '2018-11-30'];

describe('a period', () => {
  let lake;
  before(async () => {
    const nights = await startNights(ON_DISK, { 'song_data/s.json': SONGS, 'log_data/a.json': LOG }, { events: true });
    await nights.run();
    lake = ['--lake', nights.job.output];
  });

  const statement = async (...flags) =>
    JSON.parse(await sparkifyOk(['ask', 'artist-statement', ...lake, ...flags, '--format', 'json'])).map(Object.values);

  async function textOfReport(...flags) {
    const out = join(tempFolder(), 'report.html');
    await sparkifyOk(['report', ...lake, '--out', out, ...flags]);
    return /<header>[^]*Plays by day/.exec(readFileSync(out, 'utf8'))[0].replace(/(<[^>]*>)+/g, '|');
  }

  it('has a statement with every artist, and last the plays that have none', async () => {
    assert.deepEqual(await statement(...NOVEMBER), [
      ['A Artist 00', 'Artist 00', 3, 2, 1.8],
      ...ARTISTS.slice(1).map((name) => [`A ${name}`, name, 1, 1, 0.1]),
      [null, '(no artist)', 2, 1, 10],
    ]);
  });

  it('has that last row even if every play has an artist', async () => {
    assert.deepEqual(await statement('--to', '2018-10-31'), [
      ['A Artist 00', 'Artist 00', 2, 1, 7200],
      [null, '(no artist)', 0, 0, 0],
    ]);
  });

  it('has a statement in spite of an absurd length', async () => {
    assert.equal((await statement('--from', '2018-12-01'))[0].at(-1), 1e40);
  });

  it('has a report that compares it with the period before', async () => {
    const text = await textOfReport(...NOVEMBER);
    assert.match(text, /1 November 2018 to 30 November 2018\. Changes are against 1 October 2018 to 31 October 2018/);
    assert.match(
      text,
      /\|16\|Plays\|\+700\.0% from 2\|2\|Listeners\|\+100\.0% from 1\|0\.0\|Hours of music\|−99\.8% from 2\.0\|/,
    );
    assert.match(text, /\|0\.0%\|Plays on the paid level\|−50\.0 points from 50\.0%/);
    assert.match(
      await textOfReport('--from', '2018-11-30'),
      /against 28 November 2018 to 29 November[^]*\|3\|Plays\|None in/,
    );
    assert.doesNotMatch(await textOfReport('--to', '2018-10-31'), /against|from/);
  });

  it('is refused for a report if it is empty or backwards', async () => {
    const args = ['report', ...lake, '--out', join(tempFolder(), 'report.html')];
    await assertRefused([...args, '--from', '2019-01-01'], 3, /no plays in that period/);
    await assertRefused([...args, '--from', '2018-11-02', '--to', '2018-11-01'], 2, /--from is later than --to/);
  });

  it('follows as many whole months, or else as many days', () => {
    for (const [from, to, expected] of [
      ['2024-03-01', '2024-03-31', '2024-02-01 2024-02-29'],
      ['2024-01-01', '2024-03-31', '2023-10-01 2023-12-31'],
      ['2024-03-01', '2024-03-07', '2024-02-23 2024-02-29'],
      ['2024-03-05', '2024-03-05', '2024-03-04 2024-03-04'],
    ])
      assert.equal(Object.values(periodBefore({ from, to })).join(' '), expected);
  });
});
