import assert from 'node:assert/strict';
import { renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { daysLater } from '../support/clock.js';
import { copyOf, filesIn, flipBit, jsonLines, tempFolder, writeFiles } from '../support/files.js';
import { song } from '../support/records.js';
import { SWEEP_STEP } from '../support/tier.js';
import {
  day,
  envelope,
  failedChecks,
  IN_PIECES,
  loadedLake,
  log,
  newLake,
  refusedBy,
  through32Bits,
  withKeyRenamed,
  MARKED_SONGS,
} from './scenes.js';

const JUNK = { [log('junk')]: 'no JSON here\n' };
const statusOf = ({ checks }, name) => checks.find((check) => check.name === name).status;

describe('what a refused run has read', () => {
  const always = join(writeFiles({ 'never_happy.sql': 'SELECT 1' }), 'never_happy.sql');
  const KINDS = {
    unreadable: { files: JUNK },
    rejects: { files: { [log('bad')]: day(2, 9, { ts: 'teatime' }) } },
    near_repeats: { files: { [log('again')]: through32Bits(day(0)) } },
    overwritten: { files: { [log(0)]: day(2) } },
    findings: { files: { 'eu/log_data/2.json': day(2) }, flags: { strict: true } },
    missing_input: { gone: [log(0)], flags: { missingInput: 'refuse' } },
    shrink: { flags: { 'retention.months': 1 } },
    no_plays: { flags: { 'read.playPages': 'Listen' } },
    dropped_format: { flags: { formats: 'iceberg' } },
    flood: { flags: { 'checks.onFailure': 'refuse', 'checks.maxUserPlays': 2 } },
    freshness: { flags: { 'checks.severity': 'freshness=refuse', 'checks.maxAgeHours': 1 } },
    never_happy: { flags: { 'checks.files': always } },
    foreign_files: { inLake: { 'songplays/part-00000.parquet': 'by another program' } },
  };
  const NEW_SONG = song({ song_id: 'SO2', title: 'Ebb' });

  for (const [check, { files = {}, gone = [], inLake = {}, flags }] of Object.entries(KINDS)) {
    it(`outlives its files when ${check} refuses it`, async () => {
      const lake = await loadedLake();
      const night = { [log(1)]: day(1), 'song_data/new.json': [NEW_SONG], ...files };
      await lake.remove(...gone);
      writeFiles(inLake, lake.job.output);
      const { message } = await refusedBy(check, lake.night(night, flags));
      assert.ok(message.includes(`--accept ${check}`), message);
      await lake.remove(...Object.keys(night));

      const accept = check === 'never_happy' ? {} : { 'checks.accept': check };
      await daysLater(40, () => lake.night({}, accept));
      const plays = (await lake.table('songplays')).filter((row) => row.session_id === 1001);
      assert.deepEqual([plays.length, (await lake.table('songs')).length], [20, 2]);
    });
  }

  it('outlives its files when the only copy of other rows is damaged', async () => {
    const lake = await loadedLake();
    await lake.remove(log(0));
    await lake.night();
    await lake.removeFromLake('_sparkify/rows', (key) => key.endsWith('.rows'));
    await refusedBy('damaged_rows', lake.night({ [log(1)]: day(1) }));
    await lake.remove(log(1));
    await lake.repair();
    await lake.night();
    await lake.assertPlays(day(0), day(1));
  });

  it('outlives its files when a check of the team cannot be run', async () => {
    const lake = await loadedLake();
    const broken = join(writeFiles({ 'typo.sql': 'SELECT nothing FROM songplays' }), 'typo.sql');
    await assert.rejects(lake.night({ [log(1)]: day(1) }, { 'checks.files': broken }), { exitCode: 2 });
    await lake.remove(log(1));
    await lake.night();
    await lake.assertPlays(day(0), day(1));
  });

  for (const [start, open] of Object.entries({ 'a first run': newLake, 'a published one': loadedLake })) {
    it(`adds up over weeks of refusals after ${start}, and through an erasure @long`, async () => {
      const lake = await open({ [log(0)]: day(0) });
      await lake.write(JUNK);
      for (const number of [1, 2, 3]) {
        await lake.write({ [log(number)]: day(number) });
        await daysLater(number * 20, () => refusedBy('unreadable', lake.run(IN_PIECES)));
        await lake.remove(log(number - 1), log(number));
        if (number === 2) await daysLater(41, () => lake.erase([5]));
      }
      await daysLater(80, () => lake.run({ 'read.allowUnreadable': true }));
      await lake.assertPlays([0, 1, 2, 3].flatMap((number) => day(number)).filter(({ userId }) => userId !== '5'));
    });
  }

  it('stays through a rollback of the night before', async () => {
    const lake = await loadedLake();
    await lake.night({ [log(1)]: day(1) });
    await refusedBy('unreadable', lake.night({ [log(2)]: day(2), ...JUNK }));
    await lake.remove(log(2), log('junk'));
    await lake.rollBack(1);
    await lake.assertPlays(day(0));
    await daysLater(30, () => lake.night());
    await lake.assertPlays(day(0), day(2));
  });

  it('gives way to the same file once that is mended', async () => {
    const lake = await loadedLake();
    await refusedBy('rejects', lake.night({ [log(1)]: day(1, 20, { ts: 'teatime' }) }));
    await lake.night({ [log(1)]: day(1) });
    await lake.assertPlays(day(0), day(1));
  });

  it('gives way to a backup of the file that it overwrote', async () => {
    const lake = await loadedLake();
    const backup = join(tempFolder(), 'backup');
    renameSync(lake.inInput(log(0)), backup);
    await refusedBy('shrink', lake.night({ [log(0)]: day(0).slice(0, 5) }));
    renameSync(backup, lake.inInput(log(0)));
    await lake.night();
    await lake.assertPlays(day(0));
  });

  it('can be left out of a read-only input, with --exclude and then forget', async () => {
    const lake = await loadedLake();
    await refusedBy('near_repeats', lake.night({ [log('again')]: through32Bits(day(0)), [log(1)]: day(1) }));
    const exclude = 'again.json';
    const isPublished = await lake.night({}, { exclude }).then(
      () => true,
      () => false,
    );
    if (!isPublished) await lake.forget(log('again'));
    await lake.night({}, { exclude });
    await lake.assertPlays(day(0), day(1));
  });

  it('is not published from a place that only the refused run was given', async () => {
    const lake = await loadedLake();
    const logs = writeFiles({ 'test-traffic.json': day(1, 20, { userId: '666' }) });
    await refusedBy('dropped_format', lake.night({}, { logs, formats: 'delta' }));
    await lake.night();
    await lake.assertPlays(day(0));
  });

  for (const [harm, spoil] of Object.entries({ lost: rmSync, 'changed in one bit': flipBit })) {
    it(`loses no play when its log has expired and any one file is ${harm}`, async () => {
      const lake = await loadedLake();
      const published = new Set(filesIn(lake.job.output));
      await refusedBy('unreadable', lake.night({ [log(1)]: day(1), ...JUNK }));
      await lake.remove(log(0), log(1), log('junk'));
      const template = lake.job.output;
      const paths = filesIn(template).filter((path) => statSync(join(template, path)).size > 0);
      const chosen = paths.filter((path, index) => !published.has(path) || index % SWEEP_STEP === 0);
      assert.ok(chosen.filter((path) => path.endsWith('.rows')).length >= 2);
      for (const path of chosen) {
        lake.job.output = copyOf(template);
        spoil(join(lake.job.output, path));
        // Only a run that says so may need a repair.
        await lake
          .night()
          .catch(async (error) => {
            assert.match(error.message, /verify .*--repair/, path);
            await lake.repair();
            await lake.night();
          })
          .then(() => lake.assertPlays(day(0), day(1)))
          .catch((error) => assert.fail(`${path}: ${error.message}`));
      }
    });
  }
});

describe('--legacy-encoding over files of which some are UTF-8', () => {
  it('is refused, however few rows it would take away', async () => {
    const inAscii = day(0).map((event, index) => (index === 0 ? event : { ...event, artist: 'Zoe' }));
    const lake = await loadedLake({ ...MARKED_SONGS, [log(0)]: inAscii });
    await refusedBy('rejects', lake.night({}, { 'read.legacyEncoding': 'latin1' }));
  });
});

describe('a setting that is mended after the file has gone', () => {
  for (const [flag, content, flags] of [
    ['--records-at', envelope(day(1)), { 'read.recordsAt': 'shipment.entries' }],
    ['--legacy-encoding', Buffer.from(jsonLines(day(1)), 'latin1'), { 'read.legacyEncoding': 'latin1' }],
    ['--play-page', day(1, 20, { page: 'Listen' }), { 'read.playPages': ['NextSong', 'Listen'] }],
    ['--field', gzipSync(jsonLines(withKeyRenamed(day(1), 'ts', 'at'))), { 'read.fields': 'ts=at' }],
  ]) {
    it(`rescues the records that needed ${flag}, months after they were accepted as they were`, async () => {
      const lake = await loadedLake({ ...MARKED_SONGS, [log(0)]: day(0) });
      await lake.night({ [log(1)]: content }, { 'checks.accept': 'rejects' });
      await lake.remove(log(0), log(1));
      await daysLater(60, () => lake.night({ [log(2)]: `\ufeff${jsonLines(day(2))}` }, { 'read.omitFields': 'ip' }));
      await daysLater(61, () => lake.erase([86420135]));
      await lake.assertPlays(day(0), day(2));
      await daysLater(90, () => lake.night({}, flags));
      await lake.assertHolds([song()], [...day(0), ...day(1), ...day(2)]);
    });
  }

  it('rescues a list that lay inside a known envelope', async () => {
    const lake = await loadedLake();
    await lake.night({ [log(1)]: [{ batch: { entries: day(1) } }] });
    await lake.remove(log(1));
    await lake.night({}, { 'read.recordsAt': 'batch.entries' });
    await lake.assertPlays(day(0), day(1));
  });

  it('rescues an envelope of over a megabyte', async () => {
    const lake = await loadedLake();
    await refusedBy('rejects', lake.night({ [log(1)]: envelope(day(1, 4000)) }));
    await lake.remove(log(1));
    await lake.night({}, { 'read.recordsAt': 'shipment.entries' });
    await lake.assertPlays(day(0), day(1, 4000));
  });

  it('rescues every version of an envelope that had one name every night', async () => {
    const lake = await loadedLake();
    await lake.night({ [log('app')]: envelope(day(1)) });
    await lake.night({ [log('app')]: envelope(day(2)) }).catch((error) => assert.equal(error.exitCode, 3));
    await lake.night({}, { 'read.recordsAt': 'shipment.entries', overwrittenInput: 'keep' });
    await lake.assertPlays(day(0), day(1), day(2));
  });

  it('rescues a rejected log that the next day overwrote', async () => {
    const lake = await loadedLake();
    await refusedBy('rejects', lake.night({ [log('app')]: withKeyRenamed(day(1), 'ts', 'at') }));
    await lake.night({ [log('app')]: day(2) }).catch((error) => assert.equal(error.exitCode, 3));
    await lake.night({}, { 'read.fields': 'ts=at', overwrittenInput: 'keep' });
    await lake.assertPlays(day(0), day(1), day(2));
  });

  it('rescues every version of a log that was overwritten while its records were rejected', async () => {
    const lake = await loadedLake();
    for (const number of [1, 2])
      await refusedBy('rejects', lake.night({ [log('app')]: withKeyRenamed(day(number), 'ts', 'at') }));
    await lake.night({}, { 'read.fields': 'ts=at' });
    await lake.assertPlays(day(0), day(1), day(2));
  });
});

describe('the table of checks', () => {
  const BUSY_USER = { [log(1)]: day(1, 12, { userId: '1' }) };
  const LIMIT = { 'checks.maxUserPlays': 10 };

  it('lets an unusual day pass with a warning', async () => {
    const { warnings } = await (await loadedLake(undefined, LIMIT)).night(BUSY_USER);
    assert.match(warnings.join(), /The check flood failed/);
  });

  it('lets one severity overrule --checks', async () => {
    const lake = await loadedLake(undefined, { ...LIMIT, 'checks.onFailure': 'refuse' });
    await refusedBy('flood', lake.night(BUSY_USER));
    assert.deepEqual(failedChecks(await lake.night({}, { 'checks.severity': 'flood=warn' })), ['flood']);
  });

  it('lets a check that refuses be lowered or switched off, for later nights too', async () => {
    const lake = await loadedLake(undefined, { 'checks.severity': 'near_repeats=warn' });
    await lake.night({}, { 'checks.severity': 'unreadable=off' });
    const report = await lake.night({ [log('again')]: through32Bits(day(0)), ...JUNK });
    assert.deepEqual([statusOf(report, 'near_repeats'), statusOf(report, 'unreadable')], ['failed', 'skipped']);
  });

  it('lets an acceptance pass only the check that it names', async () => {
    const lake = await loadedLake();
    const night = { [log('again')]: through32Bits(day(0)), ...JUNK };
    await refusedBy('near_repeats', lake.night(night, { 'checks.accept': 'unreadable' }));
    await refusedBy('unreadable', lake.night({}, { 'checks.accept': 'near_repeats' }));
  });

  for (const [check, flag, files, cause] of [
    ['unreadable', 'read.allowUnreadable', JUNK, {}],
    ['shrink', 'allowShrink', {}, { 'retention.months': 1 }],
  ]) {
    it(`reports ${check} as accepted under ${flag}`, async () => {
      const report = await (await loadedLake()).night(files, { ...cause, [flag]: true });
      assert.equal(statusOf(report, check), 'accepted');
    });
  }

  it('lets --accept pass what --strict refuses', async () => {
    const lake = await loadedLake(undefined, { strict: true });
    const report = await lake.night({ 'eu/log_data/1.json': day(1) }, { 'checks.accept': 'findings' });
    assert.equal(statusOf(report, 'findings'), 'accepted');
  });
});
