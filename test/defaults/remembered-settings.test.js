import assert from 'node:assert/strict';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { filesIn, jsonLines, tableFilesIn, writeFiles } from '../support/files.js';
import { sparkify } from '../support/process.js';
import { song } from '../support/records.js';
import {
  day,
  envelope,
  failedChecks,
  loadedLake,
  log,
  newLake,
  on,
  refusedBy,
  through32Bits,
  withKeyRenamed,
  MARKED_SONGS,
} from './scenes.js';

const checkFile = (name, query) => join(writeFiles({ [`${name}.sql`]: query }), `${name}.sql`);

describe('a setting that was given once', () => {
  for (const [flag, flags, contentOf] of [
    ['--records-at', { 'read.recordsAt': 'shipment.entries' }, envelope],
    ['--play-page', { 'read.playPages': 'Listen' }, (events) => events.map((event) => ({ ...event, page: 'Listen' }))],
    ['--field', { 'read.fields': 'ts=at' }, (events) => withKeyRenamed(events, 'ts', 'at')],
    ['--legacy-encoding', { 'read.legacyEncoding': 'latin1' }, (events) => Buffer.from(jsonLines(events), 'latin1')],
    ['--repair-text', { repairText: true }, (events) => Buffer.from(jsonLines(events)).toString('latin1')],
  ]) {
    it(`still reads later logs, and those that have expired, when it is ${flag}`, async () => {
      const lake = await loadedLake({ ...MARKED_SONGS, [log(0)]: contentOf(day(0)) }, flags);
      assert.deepEqual((await lake.night({ [log(1)]: contentOf(day(1)) })).changedSettings, []);
      await lake.remove(log(0), log(1));
      await lake.night({}, { full: true });
      await lake.assertHolds([song()], [...day(0), ...day(1)]);
    });
  }

  it('still leaves files out, and still finds them in other places', async () => {
    const [logs, songs] = [writeFiles({ '0.json': day(0) }), writeFiles({ 'a.json': [song()] })];
    const lake = await newLake({});
    await lake.night({}, { logs, songs, exclude: '*.draft.json' });
    writeFiles({ '1.json': day(1), '2.draft.json': day(2) }, logs);
    writeFiles({ 'b.json': [song({ song_id: 'SO2', title: 'Ebb' })] }, songs);
    await lake.night();
    await lake.assertHolds([song(), song({ song_id: 'SO2', title: 'Ebb' })], [...day(0), ...day(1)]);
  });

  it('still decides the layout of the tables', async () => {
    const layout = { 'parquet.songPartitions': 'year', 'parquet.partitionColumnsInFiles': true, events: true };
    const lake = await loadedLake(undefined, { ...layout, 'parquet.compression': 'gzip', formats: 'parquet,delta' });
    const before = tableFilesIn(lake.job.output);
    assert.equal((await lake.night()).commit, 1);
    assert.deepEqual(tableFilesIn(lake.job.output), before);
    assert.ok(!before.some((path) => path.includes('artist_id=')));
  });

  it('still runs a check whose file is gone', async () => {
    const file = checkFile('no_gold', "SELECT level FROM songplays WHERE level = 'gold'");
    const lake = await loadedLake(undefined, { 'checks.files': file });
    rmSync(file);
    await refusedBy('no_gold', lake.night({ [log(1)]: day(1, 20, { level: 'gold' }) }));
    await lake.night({}, { unset: 'check=no_gold' });
    await lake.assertPlays(day(0), day(1));
  });

  for (const [check, flags, change] of [
    ['flood', { 'checks.onFailure': 'refuse', 'checks.maxUserPlays': 9 }, { [log(1)]: day(1, 10, { userId: '1' }) }],
    ['rejects', { maxRejectRatio: 0 }, { [log(1)]: `${jsonLines(day(1))}{oops}\n` }],
    ['findings', { strict: true }, { 'eu/log_data/1.json': day(1) }],
  ]) {
    it(`still makes ${check} refuse, when it is ${Object.keys(flags).at(-1)}`, async () => {
      await refusedBy(check, (await loadedLake(undefined, flags)).night(change));
    });
  }

  it('still refuses a missing file', async () => {
    const lake = await loadedLake({ [log(0)]: day(0), [log(1)]: day(1) }, { missingInput: 'refuse' });
    await lake.night();
    await lake.remove(log(0));
    await refusedBy('missing_input', lake.night());
  });
});

describe('the entries of a list', () => {
  it('add up for --omit-field, and --unset takes one away', async () => {
    const personal = (number) => day(number, 5, { ip: `10.9.8.${number}`, email: `m${number}@example.org` });
    const lake = await loadedLake({ [log(0)]: personal(0) }, { 'read.omitFields': 'ip' });
    await lake.remove(log(0));
    await lake.night({ [log(1)]: personal(1) }, { 'read.omitFields': 'email' });
    assert.deepEqual(await lake.traces(/10\.9\.8\.|@example/), []);
    await lake.night({}, { unset: 'omit-field=email' });
    assert.deepEqual(await lake.traces(/10\.9\.8\./), []);
    assert.notDeepEqual(await lake.traces(/m1@example/), []);
  });

  it('add up for --exclude-user, and --unset takes one or all away', async () => {
    const without = (...ids) => day(0).filter(({ userId }) => !ids.includes(userId));
    const lake = await loadedLake(undefined, { excludeUsers: '1' });
    await lake.remove(log(0));
    await lake.night({}, { excludeUsers: '2' });
    await lake.assertPlays(without('1', '2'));
    await lake.night({}, { unset: 'excludeUsers=1' });
    await lake.assertPlays(without('2'));
    await lake.night({}, { unset: 'excludeUsers' });
    await lake.assertPlays(day(0));
  });

  it('add up for --column and --field, where a name that is given again is replaced', async () => {
    const events = day(0, 5, { arm: 'a', branch: 'b', tries: 2, uid: '8', login: '9', visit: 4 });
    const first = { columns: 'songplays.arm:string=arm', 'read.fields': 'userId=uid' };
    const lake = await loadedLake({ [log(0)]: events }, first);
    await lake.remove(log(0));
    await lake.night({}, { columns: 'songplays.tries:int32=tries', 'read.fields': 'sessionId=visit' });
    await lake.night({}, { columns: 'songplays.arm:string=branch', 'read.fields': 'userId=login' });
    await lake.assertHolds([song()], events, {
      columns: ['songplays.arm:string=branch', 'songplays.tries:int32=tries'],
      fields: ['userId=login', 'sessionId=visit'],
    });
  });
});

describe('a setting that would take much away', () => {
  it('is refused until accepted when it drops a format', async () => {
    const lake = await loadedLake();
    await refusedBy('dropped_format', lake.night({}, { formats: 'delta' }));
    await lake.assertPlays(day(0));
    await lake.night({}, { formats: 'delta', 'checks.accept': 'dropped_format' });
    await lake.night({ [log(1)]: day(1) });
    assert.ok(tableFilesIn(lake.job.output).every((path) => path.startsWith('delta/')));
  });

  it('is refused until accepted when it is a retention that empties songplays', async () => {
    const lake = await loadedLake();
    await refusedBy('shrink', lake.night({}, { 'retention.months': 1 }));
    await lake.assertPlays(day(0));
    await lake.night({}, { 'retention.months': 1, 'checks.accept': 'shrink' });
    await lake.assertPlays([]);
  });

  it('is refused on a first load too', async () => {
    const lake = await newLake({ [log(0)]: day(0) });
    await on('2021-01-15', () => refusedBy('shrink', lake.run({ 'retention.months': 1 })));
    await lake.remove(log(0));
    await lake.run();
    await lake.assertPlays(day(0));
  });
});

describe('a refused run', () => {
  it('changes no setting, and yet stores no field that it was told to omit', async () => {
    const lake = await loadedLake(undefined, { excludeUsers: '99' });
    const { remembered } = await lake.status();
    const night = [...through32Bits(day(0)), ...day(1, 2, { ts: 'soon' })].map((one) => ({ ...one, ip: '10.9.8.7' }));
    const flags = { 'read.omitFields': 'ip', events: true, unset: 'exclude-user', 'checks.severity': 'volume=off' };
    const { report } = await refusedBy('near_repeats', lake.night({ [log(1)]: night }, flags));
    assert.deepEqual([report.changedSettings, (await lake.status()).remembered], [[], remembered]);
    assert.deepEqual(await lake.traces(/10\.9\.8\.7/), []);
  });

  it('leaves a field in the kept rows, as it was not published', async () => {
    const events = day(0, 20, { arm: 'a' });
    const lake = await loadedLake({ [log(0)]: events });
    await lake.remove(log(0));
    await refusedBy('dropped_format', lake.night({}, { 'read.omitFields': 'arm', formats: 'delta' }));
    const columns = ['songplays.arm:string=arm'];
    await lake.night({}, { columns });
    await lake.assertHolds([song()], events, { columns });
  });
});

describe('a permission', () => {
  it('holds for one run, and is not among the settings of the lake', async () => {
    const permissions = { allowShrink: true, 'read.allowUnreadable': true, overwrite: true, confirmSettings: true };
    const lake = await loadedLake(undefined, { ...permissions, full: true, 'checks.accept': 'near_repeats' });
    assert.deepEqual((await lake.status()).remembered, { input: lake.job.input });
    assert.deepEqual(await lake.traces(/allowShrink|allowUnreadable|confirmSettings|"overwrite"|accept"/), []);
    const night = { [log('again')]: through32Bits(day(0)), [log('junk')]: 'no JSON here\n' };
    const { report } = await refusedBy('unreadable', lake.night(night));
    assert.ok(failedChecks(report).includes('near_repeats'));
  });
});

describe('the command line', () => {
  async function runWith(lake, flags, { code = 0, ...options } = {}) {
    const result = await sparkify(['run', '--lake', lake.job.output, '--workers', 1, ...flags], options);
    assert.equal(result.code, code, result.stderr);
    return result.stdout + result.stderr;
  }
  const changesIn = (output) => output.match(/settings change.*/g)?.join('\n') ?? '';

  it('needs only --lake, from any folder, and prints each setting that a run changes', async () => {
    const lake = await newLake({ [log(0)]: day(0) });
    const flags = ['--input', '.', '--omit-field', 'ip', '--severity', 'flood=refuse', '--exclude-user', 77];
    const first = changesIn(await runWith(lake, flags, { cwd: lake.job.input }));
    for (const flag of [`--input ${lake.job.input}`, '--omit-field ip', '--severity flood=refuse', '--exclude-user'])
      assert.ok(first.includes(flag), first);

    await lake.write({ [log(1)]: day(1) });
    assert.equal(changesIn(await runWith(lake, [])), '');
    await lake.assertPlays(day(0), day(1));

    const last = changesIn(await runWith(lake, ['--unset', 'severity=flood', '--omit-field', 'ip', '--events']));
    assert.match(last, /--events[^]*severity|severity[^]*--events/);
    assert.doesNotMatch(last, /omit-field/);
    assert.equal((await lake.status()).remembered['checks.severity'], undefined);
  });

  it('prints no change for a refused run, nor makes one for a mistyped --unset', async () => {
    const lake = await loadedLake();
    assert.equal(changesIn(await runWith(lake, ['--formats', 'delta'], { code: 3 })), '');
    assert.match(await runWith(lake, ['--events', '--unset', 'colums'], { code: 2 }), /Did you mean columns/);
    assert.deepEqual((await lake.status()).remembered, { input: lake.job.input });
  });

  it('leaves no secret in any file of the lake', async () => {
    const server = createServer((request, response) => request.resume().on('end', () => response.end()));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const address = `http://etl:swordfish@127.0.0.1:${server.address().port}`;
    const lake = await newLake({ [log(0)]: day(0) });
    try {
      const env = { SPARKIFY_S3_INPUT_ENDPOINT: address, AWS_SECRET_ACCESS_KEY: 'swordfish' };
      const flags = ['--input', lake.job.input, '--pushgateway', address, '--s3-endpoint', address];
      assert.doesNotMatch(await runWith(lake, flags, { env }), /swordfish/);
    } finally {
      server.close();
    }
    assert.ok(filesIn(lake.job.output).some((path) => path.includes('runs/')));
    assert.deepEqual(await lake.traces(/swordfish/), []);
  });

  it('leaves no trace of a user who was excluded and is then erased', async () => {
    const lake = await loadedLake({ [log(0)]: [...day(0), ...day(1, 2, { userId: '86420135' })] });
    await runWith(lake, ['--exclude-user', 86420135]);
    await lake.night({ [log(2)]: day(2) });
    await lake.erase([86420135]);
    assert.deepEqual(await lake.traces(/86420135/), []);
    await lake.night({}, { excludeUsers: '86420135' });
    await lake.rollBack(2);
    assert.deepEqual(await lake.traces(/86420135/), []);
    await lake.assertPlays(day(0));
  });
});
