import assert from 'node:assert/strict';
import { existsSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { filesIn, jsonLines, writeFiles } from '../support/files.js';
import { sparkifyOk } from '../support/process.js';
import { DAY_MS } from '../support/records.js';
import {
  ALL_FORMATS,
  day,
  envelope,
  loadedLake,
  log,
  newLake,
  on,
  refusedBy,
  visit,
  withKeyRenamed,
} from './scenes.js';

const HER_ID = 86420135;
const HER = { userId: String(HER_ID), firstName: 'Ottoline', context: { ip: '10.9.8.7' } };
const HER_TRACES = /86420135|Ottoline|10\.9\.8\.7/;
const JUNK = { [log('junk')]: 'no JSON here\n' };
const ANYWAY = { 'checks.accept': 'rejects,unreadable' };

/** Her records, in each form that the lake stores and no table shows. */
function hiddenRecords(number) {
  const hers = day(number, 3, HER);
  const packed = gzipSync(jsonLines(day(number, 300, HER)));
  return {
    [log('visits')]: [visit({ ...HER, ts: hers[0].ts }), visit({ ...HER, ts: undefined })],
    [log('bad-time')]: day(number, 3, { ...HER, ts: 'teatime' }),
    [log('broken')]: `${jsonLines(day(number, 1))}${JSON.stringify(hers[0]).replace('"page":', '"page"')}\n`,
    [log('envelope')]: envelope([...hers, ...day(number, 4)]),
    [log('quoted')]: [{ relay: 'north', cargo: JSON.stringify(hers[0]) }],
    [log('latin')]: Buffer.from(jsonLines(hers), 'latin1'),
    'log_data/cut.json.gz': packed.subarray(0, packed.length - 20),
  };
}

const STATES = {
  'a published night': async (files, flags) => {
    const lake = await loadedLake(undefined, flags);
    await lake.night(files, ANYWAY);
    return lake;
  },
  'a refused night': async (files, flags) => {
    const lake = await loadedLake(undefined, flags);
    await refusedBy('unreadable', lake.night(files));
    await refusedBy('unreadable', lake.night({ [log(2)]: day(2) }));
    return lake;
  },
  'a refused first run': async (files, flags) => {
    const lake = await newLake({ [log(0)]: day(0), ...files });
    await refusedBy('unreadable', lake.run(flags));
    return lake;
  },
};

for (const [state, lakeWith] of Object.entries(STATES)) {
  describe(`the rejects, envelopes and other events of ${state}`, () => {
    async function expiredLake(flags) {
      const files = { ...hiddenRecords(1), [log(1)]: day(1, 2, HER) };
      const lake = await lakeWith(files, flags);
      await lake.remove(...Object.keys(files));
      assert.notDeepEqual(await lake.traces(HER_TRACES), []);
      return lake;
    }

    it('lose an erased user, and keep the others', async () => {
      const lake = await expiredLake();
      await lake.erase([HER_ID]);
      assert.deepEqual(await lake.traces(HER_TRACES), []);
      // These are UTF-8, and the legacy encoding would apply to them.
      await lake.remove(log(0), log(2), 'song_data/catalogue.json');
      await lake.run({ ...ANYWAY, 'read.recordsAt': 'shipment.entries', 'read.legacyEncoding': 'latin1' });
      assert.deepEqual(await lake.traces(HER_TRACES), []);
      assert.equal((await lake.table('songplays')).filter((row) => row.session_id === 1001).length, 5);
    });

    it('lose a field that is omitted later', async () => {
      const lake = await expiredLake();
      await lake.run({ ...ANYWAY, 'read.omitFields': 'context.ip' });
      assert.deepEqual(await lake.traces(/10\.9\.8\.7/), []);
      assert.notDeepEqual(await lake.traces(/Ottoline/), []);
    });

    it('never have a field that was omitted from the start', async () => {
      const lake = await expiredLake({ 'read.omitFields': 'context.ip' });
      assert.deepEqual(await lake.traces(/10\.9\.8\.7/), []);
    });

    it('expire with their month', async () => {
      const retention = { 'retention.months': 1 };
      const lake = await on('2019-03-10', () => expiredLake(retention));
      for (const [date, number] of [
        ['2019-04-15', 40],
        ['2019-05-15', 70],
        ['2019-06-10', 95],
        ['2019-06-20', 105],
      ]) {
        // Lists of rejects expire by the times of their files, which the shifted clock does not reach.
        const lists = join(lake.job.output, '_sparkify/rejects');
        const written = new Date(Date.parse(date) - 31 * DAY_MS);
        for (const path of existsSync(lists) ? filesIn(lists) : []) utimesSync(join(lists, path), written, written);
        await lake.write({ [log(number)]: day(number) });
        await on(date, () => lake.run({ ...ANYWAY, ...retention }));
      }
      assert.deepEqual(await lake.traces(HER_TRACES), []);
      await lake.assertPlays(day(70), day(95), day(105));
    });
  });
}

describe('an erased user', () => {
  it('is not stored again by a night that is refused', async () => {
    const lake = await loadedLake();
    await lake.erase([HER_ID]);
    await refusedBy('unreadable', lake.night({ ...hiddenRecords(1), [log(1)]: day(1, 2, HER) }));
    assert.deepEqual(await lake.traces(HER_TRACES), []);
  });

  it('leaves with erase --later even if the next run is refused', async () => {
    const lake = await loadedLake({ [log(0)]: [...day(0), ...day(1, 2, HER)] });
    await refusedBy('unreadable', lake.night({ [log(2)]: day(2, 2, HER), ...JUNK }));
    await lake.erase([HER_ID], { isDeferred: true });
    await refusedBy('unreadable', lake.night());
    assert.deepEqual(await lake.traces(HER_TRACES), []);
  });

  it('leaves with the next run if erase itself is refused, which its message says', async () => {
    const lake = await loadedLake({ [log(0)]: [...day(0), ...day(1, 2, HER)] });
    writeFiles({ 'users/stray.parquet': 'from another program' }, lake.job.output);
    const { message } = await refusedBy('foreign_files', lake.erase([HER_ID]));
    assert.match(message, /The ids are remembered, so the next run erases those users/);
    await lake.night({}, { overwrite: true });
    assert.deepEqual(await lake.traces(HER_TRACES), []);
  });

  it('leaves a refused night that was read under a --field which the lake does not remember', async () => {
    const lake = await loadedLake();
    const hers = withKeyRenamed([...day(1, 2, HER), ...day(1, 1, { ...HER, ts: 'teatime' })], 'userId', 'uid');
    await refusedBy('unreadable', lake.night({ [log(1)]: hers, ...JUNK }, { 'read.fields': 'userId=uid' }));
    await lake.erase([HER_ID]);
    assert.deepEqual(await lake.traces(HER_TRACES), []);
  });

  it('leaves an envelope of over a megabyte, whose other records can still be rescued @long', async () => {
    const lake = await loadedLake();
    await refusedBy('rejects', lake.night({ [log(1)]: envelope([...day(1, 3, HER), ...day(2, 4000)]) }));
    await lake.remove(log(1));
    await lake.erase([HER_ID]);
    assert.deepEqual(await lake.traces(HER_TRACES), []);
    await lake.night({}, { 'read.recordsAt': 'shipment.entries' });
    await lake.assertPlays(day(0), day(2, 4000));
  });

  it('leaves events that were put among the songs', async () => {
    const lake = await loadedLake();
    await refusedBy('rejects', lake.night({ 'song_data/astray.json': day(1, 8, HER) }));
    await lake.erase([HER_ID]);
    assert.deepEqual(await lake.traces(HER_TRACES), []);
  });

  it('leaves corrected, forgotten and rolled-back files, in all three formats @long', async () => {
    const withHer = (number) => [...day(number), ...day(number, 2, HER)];
    const lake = await loadedLake({ [log(0)]: withHer(0), [log(1)]: withHer(1) }, { ...ALL_FORMATS, events: true });
    await lake.remove(log(1));
    await lake.night({ [log(0)]: day(0) });
    const { commit } = await lake.forget(log(1));
    await lake.night({ [log(2)]: withHer(2) });
    await lake.rollBack(commit);
    await lake.erase([HER_ID]);
    assert.deepEqual(await lake.traces(HER_TRACES), []);
    await lake.rollBack(1);
    await lake.assertPlays(day(0), day(1));
  });

  for (const isKept of [false, true]) {
    it(`leaves no trace once erase is repeated under the key of a log that ${isKept ? 'is gone' : 'is there'}`, async () => {
      const files = { [log(0)]: day(0), [log(1)]: withKeyRenamed([...day(1, 2, HER), ...day(2)], 'userId', 'uid') };
      const lake = await loadedLake(files, ALL_FORMATS);
      if (isKept) await lake.remove(log(1));
      await lake.erase([HER_ID]);
      await lake.night({}, { 'read.fields': 'userId=uid' });
      await lake.erase([HER_ID]);
      assert.deepEqual(await lake.traces(HER_TRACES), []);
      await lake.assertPlays(day(0), day(2));
      if (isKept) return;
      const { commit } = await lake.status();
      const query = ['query', 'SELECT count(*) FROM songplays', '--at', commit.delta.oldestCommit];
      assert.match(await sparkifyOk([...query, '--lake', lake.job.output]), /\b40\b/);
    });
  }
});

describe('an omitted field', () => {
  it('leaves corrected and forgotten files, and a rollback does not bring it back @long', async () => {
    const lake = await loadedLake(
      { [log(0)]: day(0, 20, HER), [log(1)]: day(1, 20, HER) },
      { ...ALL_FORMATS, events: true },
    );
    await lake.remove(log(1));
    await lake.night({ [log(0)]: day(0, 20, { ...HER, context: {} }) }, { 'checks.accept': 'overwritten' });
    await lake.forget(log(1));
    await lake.night({}, { 'read.omitFields': 'context.ip' });
    assert.deepEqual(await lake.traces(/10\.9\.8\.7/), []);
    await lake.rollBack(1);
    assert.deepEqual(await lake.traces(/10\.9\.8\.7/), []);
    await lake.assertPlays(day(0, 20, HER), day(1, 20, HER));
  });
});
