import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { toTimestamp } from '#src/input/fields/values.js';
import { quote, sql } from '../support/duckdb.js';
import { jsonLines, tempFolder, writeFiles } from '../support/files.js';
import { rollBackTo, runJob } from '../support/pipeline.js';
import { sparkifyJson } from '../support/process.js';
import { play, song } from '../support/records.js';
import { causesOf, readBytes } from './reading.js';

describe('a time', () => {
  const FORMS = {
    'ISO 8601, basic': ['20240301T100007Z', '20240301T110007+0100', '20240301T100007.000'],
    Java: ['2024-03-01T11:00:07+01:00[Europe/Paris]', '2024-03-01T10:00:07Z[UTC]', 'Fri Mar 01 11:00:07 CET 2024'],
    Gson: ['Mar 1, 2024, 10:00:07 AM', 'Mar 1, 2024, 10:00:07\u202fAM', 'Feb 29, 2024 11:00:07 PM -1100'],
    JavaScript: ['Fri Mar 01 2024 15:30:07 GMT+0530 (India Standard Time)', 'Fri, 01 Mar 2024 10:00:07 GMT'],
    Go: ['2024-03-01 18:00:07 +0800 CST', '2024-03-01 07:00:07.0001 -0300 -03 m=+0.5', '2024/03/01 10:00:07'],
    'Python and C': ['2024-03-01 10:00:07,000', 'Fri Mar  1 10:00:07 2024'],
    'Ruby, Rust and PostgreSQL': [
      '2024-03-01 10:00:07 UTC',
      '2024-03-01 2:00:07.0 -08:00:00',
      '2024-03-01 11:00:07+01',
    ],
    '.NET': ['2024-03-01T10:00:07.0000000Z', '/Date(1709287207000+0100)/', 'Friday, March 1, 2024 10:00:07 AM'],
    'PHP and Rails': [
      'Friday, 01-Mar-2024 20:30:07 ACDT',
      'Fri, 01 Mar 2024 18:00:07 CST +08:00',
      '2024-03-01 11:00:07 UTC +0100',
    ],
    systemd: ['Fri 2024-03-01 11:00:07 CET'],
    'mail and web servers': ['1 Mar 2024 05:00:07 EST', '01/Mar/2024:12:00:07 +0200'],
  };
  for (const [source, texts] of Object.entries(FORMS)) {
    it(`is read in the forms of ${source}`, () => {
      for (const text of texts) assert.deepEqual([text, toTimestamp(text)], [text, Date.UTC(2024, 2, 1, 10, 0, 7)]);
    });
  }

  it('is refused if a word beside its offset may change the hour', () => {
    for (const rest of ['p.m. +0100', '午後 +09:00', '+0100 nachm.', '+01:00 +05:00'])
      assert.deepEqual([rest, toTimestamp(`2024-03-01 01:00:00 ${rest}`)], [rest, undefined]);
  });

  it('has midnight at 12 AM, and noon at 12 PM', () => {
    const times = ['AM', 'PM'].map((half) => toTimestamp(`Mar 1, 2024, 12:00:00 ${half}`));
    assert.deepEqual(times, [Date.UTC(2024, 2, 1), Date.UTC(2024, 2, 1, 12)]);
  });

  const iso = (value, zone) => new Date(toTimestamp(value, zone)).toISOString();
  const assertTimes = (cases, zone) => {
    for (const [value, expected] of cases)
      assert.deepEqual([value, iso(value, zone)], [value, new Date(expected).toISOString()]);
  };

  it('may be a date in digits, also as a number', () => {
    const numbers = [
      [20240301, '2024-03-01'],
      [19650412, '1965-04-12'],
      [202403011230, '2024-03-01T12:30Z'],
      [20240301123000, '2024-03-01T12:30Z'],
    ];
    assertTimes([...numbers, ...numbers.map(([number, time]) => [String(number), time])]);
    assertTimes([
      ['20240301.0', '2024-03-01'],
      ['20240301 123000', '2024-03-01T12:30Z'],
      ['20240301T12', '2024-03-01T12:00Z'],
      ['20240301123000+0100', '2024-03-01T11:30Z'],
      ['20240301123059999', '2024-03-01T12:30:59.999Z'],
    ]);
  });

  it('keeps the last digits of a number that a double would round', async () => {
    const lines = ['20240301123059999', '20240301123059.999'].map((ts) => `{"page":"NextSong","ts":${ts}}\n`);
    const { rows } = await readBytes('a.json', lines.join(''));
    assert.deepEqual(
      rows.map((row) => row.start_time),
      Array(2).fill(Date.parse('2024-03-01T12:30:59.999Z')),
    );
  });

  it('may lie before 1970', () => {
    const epochs = [-149_040_000, -149_040_000_000, -149_040_000_000_000, '-149040000000000000'];
    const texts = ['1965-04-12', '12 April 1965', 'Apr 12, 1965', '1965/4/12', '/Date(-149040000000)/'];
    assertTimes([...epochs, ...texts].map((value) => [value, '1965-04-12']));
  });

  it('is in the zone that it names, and else in that of the input', () => {
    const local = ['2024-03-01 04:00:00', '2024-03-01T04:00', 20240301040000, 'Fri Mar 01 04:00:00 CST 2024'];
    const others = ['2024-03-01T10:00:00Z', '2024-03-01 02:00 PST', 1709287200, '2024-03-01T11:00[Europe/Paris]'];
    assertTimes(
      [...local, ...others, '2024-03-01 19:00:00.000 Asia/Tokyo'].map((value) => [value, '2024-03-01T10:00Z']),
      'America/Chicago',
    );
    assertTimes(
      [
        ['2024-03-01 18:00 CST', '2024-03-01T10:00Z'],
        ['2024-03-01', '2024-02-29T16:00Z'],
      ],
      'Asia/Shanghai',
    );
    assertTimes([['2012-03-01 14:00 MSK', '2012-03-01T10:00Z']]);
  });

  it('has the offset from before a change of the clocks that repeats or skips it', () => {
    const inParis = [
      ['2024-03-31 01:59:59', '2024-03-31T00:59:59Z'],
      ['2024-03-31 02:30:00', '2024-03-31T01:30Z'],
      ['2024-03-31 03:00:00', '2024-03-31T01:00Z'],
      ['2024-10-27 02:30:00', '2024-10-27T00:30Z'],
      ['2024-10-27 03:00:00', '2024-10-27T02:00Z'],
    ];
    assertTimes(inParis, 'Europe/Paris');
    assertTimes([['2024-11-03 01:30:00', '2024-11-03T05:30Z']], 'America/New_York');
    assertTimes([['2024-04-07 01:45:00', '2024-04-06T14:45Z']], 'Australia/Lord_Howe');
  });

  const REFUSED = {
    'in a known form': [
      '2024-03-01 10:00 XYZ',
      '2024-03-01 10:00 Mars/Olympus',
      '2024-03-01 10:00 +2500',
      '10:00',
      true,
    ],
    'exists in the calendar': [
      'Feb 30, 2024, 10:00:07 AM',
      'Mar 1, 2024, 13:00:07 PM',
      '2023-02-29T10:00:00Z',
      20240230,
      202402301230,
      20240301250000,
    ],
    'from 1970 to 2261': ['19690301T100007Z', -149_040_000],
    'from 1678 to 2261': ['0001-01-01T00:00:00Z', '9999-12-31', -62_135_596_800, 5e10, 253_402_300_799],
    'only a year or a month': [2024, '1965', '2024-03', 202403],
    'tells its day from its month': ['03/01/2024 10:00', '1.3.2024', '01-03-24'],
    'whose size tells its unit': [45352, '01032024', -1],
    'milliseconds of 1976': [199411200000],
    'several have that abbreviation': ['Fri Mar 01 10:00:07 CST 2024', '2024-03-01 10:00 IST'],
  };
  for (const [cause, values] of Object.entries(REFUSED)) {
    it(`is rejected, and never guessed at, with the cause "${cause}"`, async () => {
      for (const ts of values)
        assert.match(causesOf(await readBytes('a.json', jsonLines([play({ ts })]))).join(), new RegExp(cause), `${ts}`);
    });
  }

  it('is a finding where it is unusable and causes no reject', async () => {
    const events = [play({ registration: '03/01/2024' }), { page: 'Home', ts: 2024 }];
    const [cause] = causesOf(await readBytes('a.json', jsonLines(events)));
    assert.match(cause, /registration is unusable in 1 event, and the first is not a date that tells its day/);
    assert.match(cause, /ts is unusable in 1 event, and the first is not a whole date/);
  });
});

describe('times in a lake', () => {
  const columns = ['users.born:timestamp=born', 'events.born:timestamp=born'];
  const timesIn = async (output, table, names) => {
    const cells = names.map((name) => `strftime(${name} AT TIME ZONE 'UTC', '%Y-%m-%d %H:%M')`);
    const files = quote(join(output, table, '**/*.parquet'));
    return (await sql(`SET TimeZone = 'UTC'; SELECT [${cells}] AS times FROM ${files}`)).flatMap((row) => row.times);
  };

  for (const writer of ['parquetjs-lite', 'hyparquet-writer']) {
    it(`may lie before 1970, when ${writer} writes them`, async () => {
      const input = writeFiles({ 'log_data/a.json': [play({ born: '1965-04-12', registration: '19691231' })] });
      const output = tempFolder();
      await runJob({ input, output, columns, events: true, 'parquet.writer': writer, formats: 'parquet,iceberg' });
      assert.deepEqual(await timesIn(output, 'events', ['born', 'registered_at']), [
        '1965-04-12 00:00',
        '1969-12-31 00:00',
      ]);
      assert.deepEqual(await timesIn(output, 'iceberg/users', ['born']), ['1965-04-12 00:00']);
    });
  }

  it('name the cause when a declared column cannot take them', async () => {
    const input = writeFiles({ 'log_data/a.json': [play({ born: '04/12/1965' })] });
    const { findings, warnings } = await runJob({ input, output: tempFolder(), columns: columns[0] });
    assert.match(findings.first[0].cause, /born does not fit .* not a date that tells its day from its month/);
    assert.doesNotMatch(warnings.join(), /spells/);
  });

  it('follow --input-time-zone when their log is gone, and go back with a rollback', async () => {
    const local = '2024-03-01 08:00:00';
    const input = writeFiles({ 'log_data/a.json': [play({ ts: local, born: local, registration: local })] });
    const output = tempFolder();
    const assertAllAre = async (time) =>
      assert.deepEqual(await timesIn(output, 'events', ['event_time', 'born', 'registered_at']), Array(3).fill(time));
    await runJob({ input, output, columns, events: true });
    rmSync(join(input, 'log_data/a.json'));
    writeFiles({ 'song_data/a.json': [song()] }, input);
    await runJob({ output, 'read.inputTimeZone': 'Asia/Tokyo' });
    await assertAllAre('2024-02-29 23:00');
    await runJob({ output, full: true });
    await assertAllAre('2024-02-29 23:00');
    await rollBackTo({ output }, 1);
    await assertAllAre('2024-03-01 08:00');
  });

  it("do not depend on the machine's zone or language", async () => {
    const input = writeFiles({ 'log_data/a.json': [play({ ts: 'Mar 1, 2024, 8:00:00 AM' })] });
    const output = tempFolder();
    const args = ['run', '--input', input, '--output', output, '--input-time-zone', 'Europe/Paris'];
    await sparkifyJson(args, { env: { TZ: 'Pacific/Auckland', LC_ALL: 'ar_EG.UTF-8' } });
    assert.deepEqual(await timesIn(output, 'songplays', ['start_time']), ['2024-03-01 07:00']);
  });

  it('take only the full name of a zone', () => {
    for (const zone of ['CST', 'Paris', '+01:00'])
      assert.throws(() => loadSettings({ flags: { 'read.inputTimeZone': zone } }), /full name of a time zone/);
  });
});
