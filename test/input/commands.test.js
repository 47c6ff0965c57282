// Input as shippers write it and as people name it, through the command line.
import assert from 'node:assert/strict';
import { appendFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { jsonLines, tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkify, sparkifyJson } from '../support/process.js';
import { NOON, play, plays, song } from '../support/records.js';
import { zip, ZSTD } from './archives.js';

const line = (minute, changes) => jsonLines([play({ ts: NOON + minute * 60_000, ...changes })]);
const TIDY = { 'song_data/A/s.json': [song()], 'log_data/a.json': line(0) };
const runArgs = (input, output = tempFolder()) => ['run', '--input', input, '--output', output, '--workers', 1];
const namesIn = ({ findings }) => findings.first.map(({ kind, file }) => `${kind} ${basename(file)}`).sort();

describe('input through the command line', () => {
  it('reads plays whatever their files are called and wrapped in, and has nothing for --strict to refuse', async () => {
    const input = writeFiles({
      ...TIDY,
      'log_data/b.f63cf97b.gz': gzipSync(line(1)),
      'log_data/c.log.gz': gzipSync(line(2)),
      'log_data/d.json.zst': ZSTD,
      'log_data/e': `Connected\n${line(3)}`,
      'log_data/_dt=1/f.json': line(4),
      'log_data/g.json': [{ payload: JSON.parse(line(5)) }, line(6).trim(), { log: line(7) }],
      'log_data/.DS_Store': 'x',
    });
    const report = await sparkifyJson([...runArgs(input), '--strict']);
    assert.deepEqual([report.tables.songplays.rows, report.records.rejected, report.files.skipped], [11, 1, 1]);
    assert.deepEqual(report.findings, { byKind: {}, first: [] });
  });

  it("reads Segment's logs, and names each flag that it still lacks", async () => {
    const track = (event, minute) => ({
      type: 'track',
      event,
      userId: '7',
      timestamp: new Date(NOON + minute * 60_000).toISOString(),
      sessionId: 'f47ac10b-58cc-4372-a567-0e02b2c3d479',
      song: 'Harbour Light',
      artist: 'A',
    });
    const batch = [track('Song Played', 0), track('Song Liked', 1), track('Song Played', 2)];
    const args = runArgs(writeFiles({ 'log_data/a.json': [{ export: { events: batch } }] }));
    await assertRefused(args, 3, /Found no plays.*--records-at export\.events would read/);
    args.push('--records-at', 'export.events', '--field', 'ts=timestamp');
    await assertRefused([...args, '--strict'], 3, /give --field page=event, and --play-page/);
    args.push('--field', 'page=event');
    await assertRefused(args, 3, /Found no plays.*--play-page/);
    const { records } = await sparkifyJson([...args, '--play-page', 'Song Played', '--play-page', 'Replayed']);
    assert.deepEqual([records.used, records.notPlays, records.rejected], [2, 1, 0]);
  });

  it('warns when readers would take the artists in the folder names of songs for numbers', async () => {
    const warningsOf = async (ids, flags) => {
      const songs = ids.map((id) => song({ song_id: `S${id}`, artist_id: id }));
      const input = writeFiles({ ...TIDY, 'song_data/A/s.json': songs });
      return (await runJob({ input, output: tempFolder(), ...flags })).warnings.join();
    };
    assert.match(await warningsOf([42, '007']), /^Every artist_id .* Give --song-partitions year/);
    assert.equal(await warningsOf([42, 'AR1']), '');
    assert.equal(await warningsOf([42], { 'parquet.songPartitions': 'year' }), '');
  });

  it('names each doubtful file in every report, in the plan, and in the refusal of --strict', async () => {
    const input = writeFiles({
      ...TIDY,
      'log_data/year.json': plays(200, 1e12),
      'log_data/a.json.bak': line(1),
      'log_data/notes.txt': 'Ask Ada',
      'log_data/cut.log.gz': gzipSync(jsonLines(plays(99))).subarray(0, -20),
      'log_data/wrapped.json': [{ data: play() }],
      'log_data/renamed.json': line(2, { userId: undefined, uid: 'a secret' }),
      'log_data/timeless.json': line(3, { ts: undefined, timestamp: NOON }),
      'log_data/zero.json': line(4, { ts: 0 }),
    });
    const expected = [
      'early_time zero.json',
      'missing_field renamed.json',
      'mostly_rejected timeless.json',
      'not_events wrapped.json',
      'skipped a.json.bak',
      'skipped notes.txt',
      'unreadable cut.log.gz',
    ];
    const output = tempFolder();
    await assertRefused(runArgs(input), 3, /^(?=.*cut\.log\.gz)(?=.*(?<!-)unreadable)(?=.*--allow-unreadable)/s);
    const args = [...runArgs(input, output), '--allow-unreadable'];
    assert.match(
      (await sparkify([...args, '--dry-run'])).stderr,
      /Left out .*a\.json\.bak \(\d+ bytes\): its name marks/,
    );
    await assertRefused(
      [...args, '--strict'],
      3,
      /check findings failed: .* 7 signs of lost rows, which --strict refuses/,
    );
    await assertRefused(['query', '--lake', output, 'SELECT 1'], 3, /holds no lake yet/);

    const { code, stderr } = await sparkify(args);
    assert.equal(code, 0, stderr);
    assert.match(stderr, /Left out .*notes\.txt \(7 bytes\): it holds no events in JSON\./);
    assert.match(stderr, /In .*renamed\.json: no play has userId; the unknown keys are "uid"/);
    assert.doesNotMatch(stderr, /a secret/);

    const night = await sparkifyJson(args);
    assert.deepEqual([namesIn(night), night.files.read, night.tables.songplays.rows], [expected, 0, 203]);
    assert.deepEqual(namesIn(await sparkifyJson([...args, '--dry-run'])), expected);
  });

  it('passes --strict once fields are mapped and files excluded', async () => {
    const input = writeFiles({
      ...TIDY,
      'log_data/b.json': line(1, { userId: undefined, user: { id: 9 }, ts: undefined, at: NOON + 1 }),
      'log_data/notes.txt': 'x',
      'log_data/a.json~': 'x',
    });
    const flags = ['--field', 'userId=user.id', '--field', 'ts=at', '--exclude', '*.txt', '--exclude', '*~'];
    const { tables, warnings } = await sparkifyJson([...runArgs(input), ...flags, '--strict']);
    assert.deepEqual([tables.songplays.rows, tables.users.rows, warnings], [2, 2, []]);
    await assertRefused([...runArgs(input), '--field', 'uid=userId'], 2, /Cannot use --field uid=userId/);
  });

  it('takes repeated locations and patterns, as flags or in a settings file', async () => {
    const input = writeFiles({ ...TIDY, 'b,c.log': line(1), 'unasked.json': line(2) });
    const songs = join(input, 'song_data/*/*.json');
    const logs = [join(input, 'log_data'), join(input, 'b,c.log')];
    const config = join(writeFiles({ 'settings.json': JSON.stringify({ songs, logs }) }), 'settings.json');
    for (const flags of [
      ['--songs', songs, '--logs', logs[0], '--logs', logs[1]],
      ['--config', config],
    ]) {
      const { tables, plays } = await sparkifyJson(['run', ...flags, '--output', tempFolder(), '--workers', 1]);
      assert.deepEqual([tables.songplays.rows, plays.matched], [2, 2]);
    }
  });

  it('takes one zip as the input, and does not parse it again', async () => {
    const bytes = await zip({ 'song_data/s.json': jsonLines([song()]), 'log_data/a.json': line(0) });
    const args = runArgs(join(writeFiles({ 'data.zip': bytes }), 'data.zip'));
    const first = await sparkifyJson(args);
    assert.deepEqual([first.plays.matched, first.files.read, first.warnings], [1, 2, []]);
    assert.equal((await sparkifyJson(args)).files.read, 0);
  });

  it('warns of song_data beside song-data in a dry run and in the run', async () => {
    const args = runArgs(writeFiles({ ...TIDY, 'song-data/s.json': [song()] }));
    for (const report of [await sparkifyJson([...args, '--dry-run']), await sparkifyJson(args)]) {
      assert.match(report.warnings.join(), /song-data and in .*song_data, .*--songs/);
    }
  });
});

describe('input from night to night', () => {
  it('does not open an unchanged file again, whether it was read or skipped', async () => {
    const flags = { input: writeFiles({ ...TIDY, 'log_data/notes.txt': 'x' }), output: tempFolder() };
    await runJob(flags);
    writeFiles({ 'log_data/b.log': line(1) }, flags.input);
    const opened = new Set();
    const around = ({ method, key, location }, proceed) => {
      if (method === 'read' && location === flags.input) opened.add(key);
      return proceed();
    };
    const report = await runJob(flags, { around });
    assert.deepEqual([[...opened], namesIn(report)], [['log_data/b.log'], ['skipped notes.txt']]);
  });

  it('reads a growing file as far as it was listed, and the rest on the next night', async () => {
    const input = writeFiles({ ...TIDY, 'log_data/today.json': line(1) + line(2).slice(0, 50) });
    const flags = { input, output: tempFolder(), idType: 'int64' };
    const around = ({ method, key }, proceed) => {
      if (method === 'read' && key === 'log_data/today.json') appendFileSync(join(input, key), line(2).slice(50));
      return proceed();
    };
    const first = await runJob(flags, { around });
    assert.deepEqual(
      [first.tables.songplays.rows, first.records.rejected, namesIn(first)],
      [2, 0, ['growing today.json']],
    );
    const second = await runJob(flags);
    assert.deepEqual([second.tables.songplays.rows, second.warnings], [3, []]);
  });

  it('keeps the plays of a file that is packed where it lies', async () => {
    const flags = { input: writeFiles({ ...TIDY, 'log_data/b.json': line(1) }), output: tempFolder() };
    await runJob(flags);
    rmSync(join(flags.input, 'log_data/b.json'));
    writeFiles({ 'log_data/b.log.gz': gzipSync(line(1)) }, flags.input);
    assert.equal((await runJob(flags)).tables.songplays.rows, 2);
  });
});
