import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { parseMatches } from '#src/controller/input/matches.js';
import { writeFiles } from '../support/files.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { assertRefused } from '../support/process.js';
import { NOON, play, plays, song } from '../support/records.js';

const HEADER = 'song_title,artist_name,song_id';
const CLEAN = `${HEADER}\n"Hi, ""you""",Björk,S1\nLow; Water,Oak,S2\n`;
const ROWS = [
  ['Hi, "you"', 'Björk', 'S1'],
  ['Low; Water', 'Oak', 'S2'],
];

const parse = (content) => parseMatches(Buffer.from(content), 'm.csv');

describe('the file of --matches', () => {
  const FORMS = {
    'as it is clean': CLEAN,
    'with a byte-order mark and CRLF': `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`,
    'with CR alone': CLEAN.replaceAll('\n', '\r'),
    'in UTF-16 with tabs': Buffer.from(
      `\ufeffsong_title\tartist_name\tsong_id\r\n"Hi, ""you"""\tBjörk\tS1\r\nLow; Water\tOak\tS2`,
      'utf16le',
    ),
    'with semicolons': 'sep=;\nsong_title;artist_name;song_id\n"Hi, ""you""";Björk;S1\n"Low; Water";Oak;S2\n',
    'with bars, and quotes inside a cell': 'song_title|artist_name|song_id\nHi, "you"|Björk|S1\nLow; Water|Oak|S2\n',
    'with a header in other letters': CLEAN.replace(HEADER, '"Song Title","ARTIST_NAME","SongId"'),
    'with more columns in another order':
      'Song_ID,"notes, if any",artist_name,,song_title\nS2,,Oak,,Low; Water\nS1,"a\nb",Björk,,"Hi, ""you""",x\n',
    'with a title and empty rows': `Fixes for 12" singles; March,,\n,,\n\n${CLEAN.replace('\n', '\n,,\n\n')},,\n`,
    'with rows that have no id': `${CLEAN}Other,Oak,\nShort,Oak\nBlank,Oak,  \nTotal\n`,
    'with a row twice, and padded ids': `${CLEAN}Low; Water,Oak, S2 \n`,
    'as it is typed': 'song_title, artist_name, song_id\n"Hi, ""you""", Björk, S1\nLow; Water, Oak, S2\n',
    'with letters that are decomposed': CLEAN.normalize('NFD'),
  };
  for (const [form, content] of Object.entries(FORMS))
    it(`is read ${form}`, async () => assert.deepEqual(await parse(content), ROWS));

  const FAULTS = [
    ['is empty', '', /no line names the columns song_title, artist_name, song_id/],
    ['lacks a column', 'song_title,artist_name\nA,B\n', /no line names/],
    ['has a column twice', `${HEADER},SONG_ID\n`, /two columns named song_id/],
    ['is in a legacy encoding', Buffer.from(CLEAN, 'latin1'), /Save it as CSV in UTF-8/],
    ['is a workbook', 'PK\x03\x04\x14\0\0\0', /Save it as CSV in UTF-8/],
    ['has a quote that is not closed', `${HEADER}\n"A,B,S1\nC,D,S2\n`, /not valid CSV/],
    ['has an id without a title', `Title\n${HEADER}\n,Oak,S1\n`, /line 3 has a song_id and no song_title/],
    ['has an id beside its column', `${HEADER}\nA,B,,S1\n`, /line 2 has no song_id, and a cell to the right/],
    ['gives a title two ids', `${CLEAN}Low; Water,Oak,S3\n`, /lines 3 and 4 give different ids/],
  ];
  for (const [fault, content, message] of FAULTS)
    it(`is refused if it ${fault}`, () => assert.rejects(parse(content), { exitCode: 2, message }));
});

describe('a lake with corrections', () => {
  const misspelt = (ts, changes) => play({ ts, song: 'Harbor Lite', artist: 'Zoe', ...changes });
  let nights, folder;
  const save = (...rows) => writeFiles({ 'm.csv': [HEADER, ...rows].join('\n') }, folder);
  const songIds = async () => (await nights.tables()).songplays.map(({ song_id }) => song_id);

  beforeEach(async () => {
    folder = writeFiles({});
    nights = await startNights(ON_DISK, {
      'song_data/s.json': [song()],
      'log_data/1.json': [misspelt(NOON), ...plays(1, NOON + 1000)],
    });
    await nights.run();
    await nights.remove('log_data/1.json');
    save('Harbor Lite,Zoe,SO1');
    await nights.run({ matches: `${folder}/m.csv` });
  });

  it('applies them to past and future plays, and follows edits of the file', async () => {
    await nights.write({ 'log_data/2.json': [misspelt(NOON + 5000)] });
    await nights.run();
    assert.deepEqual(await songIds(), ['SO1', 'SO1', 'SO1']);
    assert.equal((await nights.run()).commit, 3);
    save();
    await nights.run();
    assert.deepEqual(await songIds(), [null, 'SO1', null]);
  });

  it('keeps them while the file is gone, and in commands without input', async () => {
    rmSync(`${folder}/m.csv`);
    await nights.erase([5]);
    const { warnings } = await nights.run({ full: true });
    assert.match(warnings.join(), /m\.csv is gone, so the corrections that it had still apply/);
    assert.deepEqual(await songIds(), ['SO1', 'SO1']);
    await nights.run({ unset: 'matches' });
    assert.deepEqual(await songIds(), [null, 'SO1']);
  });

  it('takes them back with a rollback, and brings them again', async () => {
    await nights.rollBack(1);
    assert.deepEqual(await songIds(), [null, 'SO1']);
    await nights.rollBack(2);
    assert.deepEqual(await songIds(), ['SO1', 'SO1']);
  });

  it('stores the logs of a night on which the file is broken', async () => {
    await nights.write({ 'log_data/2.json': [misspelt(NOON + 5000)] });
    save('Harbor Lite,Zoe,SO1', 'Harbor Lite,Zoe,SO2');
    await assert.rejects(nights.run(), { exitCode: 2, message: /lines 2 and 3/ });
    await assertRefused(['check', '--lake', nights.job.output], 2, /lines 2 and 3/);
    await nights.remove('log_data/2.json');
    save('Harbor Lite,Zoe,SO1');
    await nights.run();
    assert.deepEqual(await songIds(), ['SO1', 'SO1', 'SO1']);
  });

  it('warns once of a row that no play has', async () => {
    await nights.write({ 'log_data/2.json': [misspelt(NOON + 5e9, { song: 'New' })] });
    save('Harbor Lite,Zoe,SO1', '01-Jan,Zoe,SO1', ' New ,Zoe ,SO1', `Harbour Light,${song().artist_name},SO1`);
    const warnings = async () => (await nights.run()).warnings.filter((text) => text.includes('m.csv'));
    assert.match(
      (await warnings()).join(),
      /no play yet has the title and artist name of 1 new row: "01-Jan" by "Zoe"\.$/,
    );
    assert.deepEqual([await warnings(), await songIds()], [[], ['SO1', 'SO1', 'SO1']]);
  });

  it('refuses a new location without a file', () =>
    assert.rejects(nights.run({ matches: `${folder}/typo.csv` }), { exitCode: 2, message: /there is no such file/ }));

  it('has a finding for an id that the catalogue lacks, until the song arrives', async () => {
    save('Harbor Lite,Zoe,SO2', 'Never played,Zoe,SO3');
    for (let night = 0; night < 2; night++) {
      const { findings, warnings } = await nights.run();
      assert.equal(findings.byKind.unknown_song, 2);
      assert.match(warnings.join(), /m\.csv: no song has the id "SO2"/);
    }
    await assert.rejects(nights.run({ strict: true, 'checks.accept': 'missing_input' }), /The check findings failed/);
    await nights.write({
      'song_data/2.json': [song({ song_id: 'SO2', title: 'B' }), song({ song_id: 'SO3', title: 'C' })],
    });
    assert.equal((await nights.run()).findings.byKind.unknown_song, undefined);
    assert.deepEqual(await songIds(), ['SO2', 'SO1']);
  });

  it('knows a title that was guarded against formulas or garbled, and a play without an artist', async () => {
    const titles = [{ song: '=1+1' }, { song: 'Björk' }, { artist: '' }, { song: "'=2" }];
    await nights.write({
      'log_data/2.json': titles.map((change, index) => misspelt(NOON + 5000 * (index + 1), change)),
    });
    save("'=1+1,Zoe,SO1", 'BjÃ¶rk,Zoe,SO1', 'Harbor Lite,,SO1', "'=2,Zoe,SO1");
    await nights.run();
    assert.deepEqual(await songIds(), [null, 'SO1', 'SO1', 'SO1', 'SO1', 'SO1']);
  });
});
