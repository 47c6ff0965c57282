import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { daysLater } from '../support/clock.js';
import { filesIn } from '../support/files.js';
import { readEveryFormat } from '../support/formats.js';
import { song } from '../support/records.js';
import {
  ALL_FORMATS,
  day,
  HOUR_MS,
  IN_PIECES,
  loadedLake,
  log,
  newLake,
  on,
  refusedBy,
  shifted,
  through32Bits,
  visit,
} from './scenes.js';

const LONG_AGO_MS = Date.UTC(2016, 5, 1);

describe('a wrong setting', () => {
  it('destroys no kept play by giving it the id of an erased user', async () => {
    const theirs = day(0, 6, { userId: '3', sessionId: 11 });
    const lake = await loadedLake({ [log(0)]: [...theirs, ...day(1), ...day(2, 2, { userId: '11' })] });
    await lake.remove(log(0));
    const { commit } = await lake.erase([11]);
    await lake.night({}, { 'read.fields': 'userId=sessionId', allowShrink: true });
    assert.equal((await lake.table('songplays')).length, 20);
    await lake.rollBack(commit);
    await lake.assertPlays(theirs, day(1));
  });

  it('destroys no new play in that way either, by a user or by a guest', async () => {
    const lake = await loadedLake();
    await lake.erase([11]);
    const fresh = [
      ...day(1, 3, { userId: '3', sessionId: 11 }),
      ...day(2, 3, { userId: '', sessionId: 11 }),
      ...day(3, 3, { userId: undefined, sessionId: 11 }),
    ];
    await lake.night({ [log(1)]: fresh }, { 'read.fields': 'userId=sessionId', allowShrink: true });
    await lake.remove(log(0), log(1));
    await lake.night({}, { unset: 'field' });
    await lake.assertPlays(day(0), fresh);
  });

  it('destroys no play of a refused night when an erasure follows it', async () => {
    const lake = await loadedLake();
    const theirs = day(1, 6, { userId: '3', sessionId: 11 });
    const flags = { 'read.fields': 'userId=sessionId', formats: 'delta' };
    await refusedBy('dropped_format', lake.night({ [log(1)]: theirs }, flags));
    await lake.remove(log(1));
    await lake.erase([11]);
    await lake.night();
    await lake.assertPlays(day(0), theirs);
  });

  it('destroys no play when --records-at names a list inside each event', async () => {
    const tagged = (number) => day(number, 20, (index) => ({ trials: index % 2 ? [{ arm: 'a' }] : [] }));
    const lake = await loadedLake({ [log(0)]: tagged(0) });
    await lake.remove(log(0));
    await lake.night({ [log(1)]: tagged(1) }, { 'read.recordsAt': 'trials', 'checks.accept': 'shrink,no_plays' });
    await lake.remove(log(1));
    await lake.night({}, { unset: 'records-at' });
    await lake.assertPlays(day(0), day(1));
  });

  it('destroys no other event in that way', async () => {
    const events = [...day(0), ...day(1, 5).map(({ ts }) => visit({ ts, trials: [] }))];
    const lake = await loadedLake({ [log(0)]: events }, { events: true });
    await lake.remove(log(0));
    await lake.night({}, { 'read.recordsAt': 'trials' });
    await lake.rollBack(1);
    assert.equal((await lake.table('events')).length, 25);
  });

  const ANYWAY = { 'checks.accept': 'shrink,rejects,no_plays,near_repeats' };
  for (const [key, value] of [
    ['read.fields', 'ts=location'],
    ['read.fields', 'page=level'],
    ['read.fields', 'song_id=year,sessionId='],
    ['read.playPages', 'Home'],
    ['read.fields', 'song=artist,artist=song'],
    ['excludeUsers', '1,2,3'],
  ]) {
    it(`is undone by --unset a month after ${key} was ${value}, though every check was accepted @long`, async () => {
      const lake = await loadedLake({ [log(0)]: day(0) }, IN_PIECES);
      await lake.remove(log(0));
      await lake.night({ [log(1)]: day(1) }, { [key]: value, ...ANYWAY });
      await lake.remove(log(1), 'song_data/catalogue.json');
      await daysLater(30, () => lake.night({}, { unset: key }));
      await lake.assertHolds([song()], [...day(0), ...day(1)]);
    });
  }

  describe('that makes events look older than --retain-months', () => {
    const WRONG = { 'read.fields': 'ts=joined' };
    async function retainingLake(events) {
      const lake = await on('2019-03-10', () => loadedLake({ [log(0)]: events }, { 'retention.months': 6 }));
      await lake.remove(log(0));
      await on('2019-03-11', () => lake.night({ [log(1)]: day(1) }));
      await on('2019-03-20', () => lake.night({ [log(2)]: day(2) }));
      return lake;
    }

    it('destroys no kept play', async () => {
      const members = day(0, 20, { joined: LONG_AGO_MS });
      const lake = await retainingLake(members);
      await on('2019-03-21', async () => {
        await lake.night({}, { ...WRONG, allowShrink: true });
        await lake.rollBack(3);
      });
      await lake.assertPlays(members, day(1), day(2));
    });

    it('destroys no play of the night that it has refused', async () => {
      const lake = await retainingLake(day(0, 100, { joined: LONG_AGO_MS }));
      await on('2019-03-21', async () => {
        await refusedBy('shrink', lake.night({ [log(3)]: day(3, 20, { joined: LONG_AGO_MS }) }, WRONG));
        await lake.remove(log(3));
        await lake.night();
      });
      await lake.assertPlays(day(0, 100), day(1), day(2), day(3));
    });
  });

  it('is undone when it was too short a retention, with the old log that came that night', async () => {
    const lake = await on('2019-06-10', () => loadedLake({ [log(0)]: day(0), [log(95)]: day(95) }));
    await on('2019-06-11', () => lake.night({ [log(1)]: day(1) }, { 'retention.months': 1, allowShrink: true }));
    await lake.assertPlays(day(95));
    await lake.remove(log(0), log(1));
    await on('2019-06-13', () => lake.night());
    await on('2019-06-15', () => lake.night({}, { unset: 'retain-months' }));
    await lake.assertPlays(day(0), day(1), day(95));
  });
});

describe('forgetting the wrong file', () => {
  it('is undone by a rollback six days later', async () => {
    const lake = await loadedLake({ [log(0)]: day(0), [log(1)]: day(1) }, IN_PIECES);
    await lake.remove(log(0));
    await lake.forget(log(0));
    await lake.assertPlays(day(1));
    await daysLater(5, () => lake.night());
    await daysLater(6, () => lake.rollBack(1));
    await lake.assertPlays(day(0), day(1));
  });

  it('is undone by --readmit, which keeps the nights since', async () => {
    const lake = await loadedLake();
    await lake.remove(log(0), 'song_data/catalogue.json');
    await lake.forget('');
    await daysLater(3, () => lake.night({ [log(1)]: day(1) }));
    await daysLater(6, () => lake.night({}, { readmit: lake.job.input }));
    await lake.assertHolds([song()], [...day(0), ...day(1)]);
  });

  for (const mode of ['now', 'later']) {
    it(`is undone for a refused night that has expired, when it was forgotten ${mode}`, async () => {
      const lake = await loadedLake();
      await refusedBy('near_repeats', lake.night({ [log(1)]: [...through32Bits(day(0)), ...day(1)] }));
      await lake.remove(log(1));
      await lake.forget(log(1), { mode });
      await lake.night();
      await lake.assertPlays(day(0));
      await daysLater(6, async () => {
        await lake.rollBack(1);
        await lake.night({}, { 'checks.accept': 'near_repeats' });
      });
      await lake.assertPlays(day(0), day(0), day(1));
    });
  }

  it('is undone when the only run was refused', async () => {
    const lake = await newLake({ [log(0)]: day(0), [log('junk')]: 'no JSON here\n' });
    await refusedBy('unreadable', lake.run());
    await lake.remove(log(0), log('junk'));
    await lake.forget('log_data');
    await lake.write({ [log(1)]: day(1) });
    await lake.run();
    await lake.assertPlays(day(1));
    await lake.night({}, { readmit: lake.inInput(log(0)) });
    await lake.assertPlays(day(0), day(1));
  });
});

describe('a wrong clock', () => {
  for (const date of ['2020-01-15', '2035-01-15']) {
    it(`leaves earlier commits in reach when one commit is dated ${date}`, async () => {
      const lake = await on('2026-05-10', () => loadedLake({ [log(0)]: day(0) }, ALL_FORMATS));
      await on('2026-05-11', () => lake.night({ [log(1)]: day(1) }));
      await on(date, () => lake.night({ [log(2)]: day(2) }));
      await on('2026-05-13', () => lake.night({ [log(3)]: day(3) }));
      await on('2026-05-14', () => lake.rollBack(1));
      await lake.assertPlays(day(0));
    });
  }

  it('loses no row to retention in two runs that are a month apart and a year ahead', async () => {
    const first = { 'retention.months': 6, ...ALL_FORMATS };
    const lake = await on('2019-03-10', () => loadedLake({ [log(0)]: day(0) }, first));
    await lake.remove(log(0));
    for (const [date, number] of [
      ['2020-03-12', 7],
      ['2020-04-12', 38],
    ]) {
      await on(date, () => refusedBy('clock', lake.night({ [log(number)]: day(number) })));
      await lake.remove(log(number));
    }
    await on('2019-04-14', () => lake.night({ [log(39)]: day(39) }));
    await lake.assertPlays(day(0), day(7), day(38), day(39));
    const { delta, iceberg } = await readEveryFormat(lake.job.output);
    assert.deepEqual([delta.songplays.length, iceberg.songplays.length], [80, 80]);

    const folder = join(lake.job.output, 'iceberg/songplays/metadata');
    const newest = `v${readFileSync(join(folder, 'version-hint.text'), 'utf8').trim()}.metadata.json`;
    assert.ok(JSON.parse(readFileSync(join(folder, newest)))['last-updated-ms'] < Date.UTC(2019, 3, 16));
  });

  it('loses no row to retention when it is less than three months ahead for ten days', async () => {
    const files = { [log(0)]: day(0), [log(45)]: day(45) };
    const lake = await on('2019-04-20', () => loadedLake(files, { 'retention.months': 3 }));
    await lake.remove(log(0), log(45));
    await on('2019-07-10', () => refusedBy('clock', lake.night({ [log(47)]: day(47) })));
    await on('2019-07-20', () => refusedBy('clock', lake.night({ [log(57)]: day(57) })));
    await on('2019-05-02', () => lake.night());
    await lake.assertPlays(day(0), day(45), day(47), day(57));
  });

  it('loses no play that seemed to lie in the future, under retention', async () => {
    const lake = await on('2019-03-10', () => loadedLake({ [log(0)]: day(0) }, { 'retention.months': 6 }));
    await on('2019-03-11', () => lake.night({ [log(1)]: day(1) }));
    await on('2019-03-20', () => lake.night({ [log(2)]: day(2) }));
    await on('2001-01-15', () =>
      lake.night({ [log(16)]: day(16), [log(18)]: day(18) }, { 'checks.accept': 'rejects' }),
    );
    await lake.remove(log(0), log(16), log(18));
    await on('2019-03-24', () => lake.night());
    await lake.assertPlays(day(0), day(1), day(2), day(16), day(18));
  });
});

describe('rows that a repair took from the tables', () => {
  async function repairedLake() {
    const lake = await loadedLake({ [log(0)]: day(0), [log(1)]: day(1) });
    await lake.remove(log(1));
    await lake.night();
    for (const path of filesIn(lake.job.output).filter((name) => name.endsWith('.rows')))
      rmSync(join(lake.job.output, path));
    await lake.repair();
    await lake.assertPlays(day(0), day(1));
    return lake;
  }

  it('do not double when their file comes back', async () => {
    const lake = await repairedLake();
    await lake.night({ [log(1)]: day(1) });
    await lake.assertPlays(day(0), day(1));
  });

  for (const number of [0, 1]) {
    it(`do not double when a file that was ${number ? 'gone' : 'there'} is corrected`, async () => {
      const lake = await repairedLake();
      const corrected = shifted(day(number), -HOUR_MS / 2);
      const error = await lake.night({ [log(number)]: corrected }, { 'checks.accept': 'overwritten' }).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (error) assert.match(error.message, /restored_rows failed.*forget/);
      await lake.assertPlays(day(1 - number), error ? day(number) : corrected);
    });
  }

  it('are named as the reason when forget cannot find them', async () => {
    const lake = await repairedLake();
    const said = await lake.forget(log(1)).then(
      ({ warnings }) => warnings.join(),
      ({ message }) => message,
    );
    assert.match(said, /A repair has taken some rows from the tables/);
  });
});
