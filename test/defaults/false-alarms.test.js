import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { jsonLines, tempFolder } from '../support/files.js';
import { sparkifyOk } from '../support/process.js';
import { play, song } from '../support/records.js';
import {
  day,
  failedChecks,
  FIRST_DAY_MS,
  HOUR_MS,
  IN_PIECES,
  loadedLake,
  log,
  on,
  refusedBy,
  visit,
} from './scenes.js';

const REFUSE = { 'checks.onFailure': 'refuse' };
const WEEK = Object.fromEntries([0, 1, 2, 3, 4, 5, 6, 7].map((number) => [log(number), day(number, 60)]));

describe('the checks of a day', () => {
  it('need one acceptance when the plays rise sixfold and stay there', async () => {
    const lake = await loadedLake(WEEK, REFUSE);
    await refusedBy('volume', lake.night({ [log(8)]: day(8, 360) }));
    await lake.night({}, { 'checks.accept': 'volume' });
    for (let number = 9; number < 17; number++)
      assert.deepEqual(failedChecks(await lake.night({ [log(number)]: day(number, 360) })), []);
    await refusedBy('volume', lake.night({ [log(17)]: day(17, 2400) }));
  });

  it('do not take a day for complete because one play is stamped late in it', async () => {
    const lake = await loadedLake(WEEK, REFUSE);
    const stray = play({ ts: FIRST_DAY_MS + (8 * 24 + 23.5) * HOUR_MS });
    assert.deepEqual(failedChecks(await lake.night({ [log(8)]: [...day(8, 60).slice(0, 5), stray] })), []);
    assert.deepEqual(failedChecks(await lake.night({ [log('8-rest')]: day(8, 60).slice(5) })), []);
  });

  it('keep their last verdict in status and in the report after a run that changes nothing', async () => {
    const lake = await loadedLake(WEEK);
    await lake.night({ [log(8)]: day(8, 360) });
    await sparkifyOk(['run', '--lake', lake.job.output]);
    const status = await sparkifyOk(['status', '--lake', lake.job.output]);
    assert.match(status, /volume\W+failed/);
    assert.match(status, /flood\W+passed/);

    const page = join(tempFolder(), 'report.html');
    await sparkifyOk(['report', '--lake', lake.job.output, '--out', page]);
    const words = readFileSync(page, 'utf8').replace(/<[^<>]+>/g, ' ');
    assert.match(words, /volume\W+failed/);
    assert.match(words, /flood\W+passed/);
  });
});

describe('an ordinary first load', () => {
  for (const [what, files, count] of [
    ['one play', { [log(0)]: day(0, 1) }, 1],
    ['two bad lines among twelve', { [log(0)]: `oops\n${jsonLines(day(0, 10))}{"ts":\n` }, 10],
    ['a gap and a busy day', { ...WEEK, [log(12)]: day(12, 600), [log(13)]: day(13, 60) }, 1140],
    [
      'markers and an empty log',
      { [log(0)]: day(0), [log(1)]: '', 'log_data/_SUCCESS': '', 'log_data/README': 'Logs\n' },
      20,
    ],
  ]) {
    it(`is published with ${what}`, async () => {
      assert.equal((await (await loadedLake(files)).table('songplays')).length, count);
    });
  }
});

describe('an ordinary night', () => {
  const text = jsonLines(day(1));
  const NIGHTS = {
    'nothing new': [{}, []],
    'a few bad lines': [{ [log(1)]: `oops\n${text}{"page":"NextSong"}\n{"ts":1551\n` }, day(1)],
    'visits and no play': [{ [log(1)]: day(1).map(({ ts }) => visit({ ts })) }, []],
    'an empty packed log': [{ 'log_data/1.json.gz': gzipSync('') }, []],
    'a log that is an empty list': [{ [log(1)]: '[]' }, []],
    'a log whose first line is still being written': [{ [log(1)]: text.slice(0, 50) }, []],
    'a log that was only touched': [{ [log(0)]: day(0) }, []],
    'a log that was sorted another way': [{ [log(0)]: day(0).reverse() }, []],
    'a log that was written again with one more field': [{ [log(0)]: day(0, 20, { region: 'eu' }) }, []],
    'a catalogue that has grown': [{ 'song_data/catalogue.json': [song(), song({ song_id: 'SO2' })] }, []],
    'one phone whose clock is years ahead': [
      { [log(1)]: [...day(1, 200), ...day(20_000, 8, { userId: '9' })] },
      day(1, 200),
    ],
  };
  for (const [what, [files, added]] of Object.entries(NIGHTS)) {
    it(`is published with ${what}`, async () => {
      const lake = await loadedLake();
      await lake.night(files);
      await lake.assertPlays(day(0), added);
    });
  }

  it('is published when a fresh export of the catalogue changes a field of every song', async () => {
    const catalogue = (hotness) => Array.from({ length: 12 }, (_, index) => song({ song_id: `SO${index}`, hotness }));
    const lake = await loadedLake({ [log(0)]: day(0), 'song_data/catalogue.json': catalogue(0.1) });
    assert.deepEqual(failedChecks(await lake.night({ 'song_data/catalogue.json': catalogue(0.2) })), []);
  });

  it('is published while a log grows, is cut in mid-line each time, and gathers bad lines @long', async () => {
    const chunks = [0, 1, 2, 3].map((number) => `${jsonLines(day(number))}oops\noops\n`);
    const lake = await loadedLake({ [log('app')]: chunks[0] }, IN_PIECES);
    for (const count of [1, 2, 3])
      await lake.night({ [log('app')]: chunks.slice(0, count).join('') + chunks[count].slice(0, 70) }, IN_PIECES);
    await lake.night({ [log('app')]: chunks.join('') }, IN_PIECES);
    await lake.assertPlays(day(0), day(1), day(2), day(3));
  });

  it('is published after one whose rejects and damaged file were accepted', async () => {
    const lake = await loadedLake();
    const bad = { [log('bad')]: day(1, 30, { ts: 'teatime' }), [log('junk')]: 'no JSON here\n' };
    await lake.night(bad, { 'checks.accept': 'rejects,unreadable' });
    await lake.night({ [log(2)]: day(2) });
    await lake.night({ [log(3)]: day(3) }, { columns: 'songplays.arm:string=arm', full: true });
    await lake.assertPlays(day(0), day(2), day(3));
  });

  it('is published when retention takes most of the lake at the turn of a month', async () => {
    const files = { [log(0)]: day(0, 200), [log(50)]: day(50) };
    const lake = await on('2019-04-28', () => loadedLake(files, { 'retention.months': 1, events: true }));
    await on('2019-05-03', () => lake.night({ [log(58)]: day(58) }));
    await lake.assertPlays(day(50), day(58));
  });
});
