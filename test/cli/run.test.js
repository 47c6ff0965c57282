import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SETTINGS } from '#src/config/schema.js';
import { readLake } from '../support/duckdb.js';
import { tableFilesIn, tempFolder, writeFiles } from '../support/files.js';
import { tuningEnv } from '../support/pipeline.js';
import { assertRefused, CLI, exec, ROOT, sparkify, sparkifyJson, sparkifyOk } from '../support/process.js';
import { checkLake, REAL_COUNTS, unpack, withRealData } from '../support/real-data.js';
import { play, sampleInput } from '../support/records.js';

const DATA = join(ROOT, 'data');

describe('sparkify-etl run', () => {
  it('gives the same rows and ids with any workers, writer and time zone', async () => {
    const [input, lakes] = [await sampleInput(), []];
    for (const [workers, writer, TZ] of [
      [1, 'auto', 'UTC'],
      [2, 'parquetjs-lite', 'Pacific/Kiritimati'],
      [7, 'hyparquet-writer', 'America/St_Johns'],
    ]) {
      const output = tempFolder();
      await sparkifyOk(['run', '--input', input, '--output', output, '--workers', workers, '--writer', writer], {
        env: { TZ, ...tuningEnv({ sliceBytes: 20_000 * workers }) },
      });
      lakes.push(await readLake(output));
    }
    assert.ok(lakes[0].songplays.length > 400);
    assert.deepEqual(lakes.slice(1), [lakes[0], lakes[0]]);
  });

  it('sums up, says what to try next, and shows in status', async () => {
    const output = join(tempFolder(), "my lake's");
    const summary = await sparkifyOk(['run', '--input', DATA, '--output', output]);
    assert.match(summary, /^Published commit 1 [^]*songs +30 [^]*1,530 read[^]*ask --lake '.*my lake'\\''s' top-songs/);
    assert.equal(tableFilesIn(output).filter((path) => path.endsWith('_SUCCESS')).length, 5);
    assert.match(
      await sparkifyOk(['status', '--lake', output]),
      /Commit 1 .* is published[^]*Nobody holds the lock[^]*run +succeeded .* none/,
    );
  });

  it('prints the tables of a new lake and writes nothing with --dry-run', async () => {
    const output = join(tempFolder(), 'lake');
    assert.match(
      await sparkifyOk(['run', '--input', DATA, '--output', output, '--dry-run']),
      /would change in [^]*Settings --input [^]*songs +0 +30 +\+30/,
    );
    assert.ok(!existsSync(output));
  });

  it('takes songs and logs apart, and a single file', async () => {
    const logs = join(DATA, 'log_data/2018/11/2018-11-01-events.json');
    const { files } = await sparkifyJson([
      'run',
      '--songs',
      join(DATA, 'song_data'),
      '--logs',
      logs,
      '--output',
      tempFolder(),
    ]);
    assert.equal(files.read, 31);
  });

  it('prints a report with --json when it fails, even on its settings', async () => {
    const input = writeFiles({ 'log_data/e.json': [play(), play({ ts: 'soon' })] });
    for (const [extra, exitCode, rejected] of [
      [['--max-reject-ratio', '0'], 3, 1],
      [['--workers', 'many'], 2, 0],
    ]) {
      const { code, stdout } = await sparkify(['run', '--input', input, '--output', tempFolder(), '--json', ...extra]);
      const { status, error, records, commit } = JSON.parse(stdout);
      assert.deepEqual(
        [code, status, error.exitCode, records.rejected, commit],
        [exitCode, 'failed', exitCode, rejected, undefined],
      );
    }
  });

  it('logs JSON lines in a pod', async () => {
    const { stderr } = await sparkify(['run', '--input', DATA, '--output', tempFolder()], {
      env: { KUBERNETES_SERVICE_HOST: '127.0.0.1' },
    });
    assert.equal(
      stderr
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .findLast(({ stage }) => stage).stage,
      'reduce',
    );
  });

  it('shows control characters in a name, and does not send them to the terminal', () =>
    assertRefused(
      ['run', '--input', writeFiles({ 'log_data/\x1b[2J.json': 'x' }), '--output', tempFolder()],
      3,
      /\\u001b\[2J\.json/,
    ));

  it('answers --version and --help', async () => {
    assert.equal(
      (await sparkifyOk(['--version'])).trim(),
      JSON.parse(readFileSync(join(ROOT, 'package.json'))).version,
    );
    assert.match(await sparkifyOk(['run', '--help']), /--max-reject-ratio[^]*Examples:/);
  });

  it('loads no native library before it knows the command', async () => {
    const listLibraries = "process.on('exit', () => console.log(process.report.getReport().sharedObjects.join()))";
    const flags = ['--import', `data:text/javascript,${listLibraries}`];
    const output = await exec(process.execPath, [...flags, CLI, '--version']);
    assert.match(output, /^[\d.]+\n.+/);
    assert.doesNotMatch(output, /\.node\b/);
  });

  it('leads its help with a dozen flags of one line each, and lists every flag there or for the drain', async () => {
    const [help, drainHelp] = await Promise.all(['run', 'drain'].map((name) => sparkifyOk([name, '--help'])));
    const leading = help.slice(help.indexOf('Input and output:'), help.indexOf('More on')).match(/^ .*/gm);
    assert.ok(leading.length >= 8 && leading.length <= 12, `${leading.length} lines`);
    for (const line of leading) assert.match(line, /^ {2}--.{1,76}$/);

    const unlisted = [...SETTINGS].filter(
      ([key, { flag }]) => flag && !(/^(kafka|drain)\./.test(key) ? drainHelp : help).includes(`\n  ${flag} `),
    );
    assert.deepEqual(unlisted, []);
  });

  for (const [title, args, code, message] of [
    ['a missing folder', ['--input', '/no/such/input'], 2, /\/no\/such\/input: it does not exist/],
    ['missing songs', ['--songs', '/no/such/songs'], 2, /\/no\/such\/songs: it does not exist/],
    [
      'a lake that cannot be made',
      ['--output', join(ROOT, 'package.json/lake')],
      2,
      /package\.json\/lake: a part of that path is a file/,
    ],
    ['a lake inside the input', ['--output', join(DATA, 'log_data/lake')], 2, /overlap/],
    ['a misspelt flag', ['--wrokers', '2'], 2, /unknown option '--wrokers'/],
    ['a misspelt setting', ['--set', 'parquet.writter=auto'], 2, /Did you mean parquet\.writer/],
    [
      'an unreachable endpoint @long',
      ['--output', 's3://lake'],
      1,
      /http:\/\/127\.0\.0\.1:1 is unreachable.*ECONNREFUSED/,
    ],
    ['Kubernetes without the chart', ['--runner', 'kubernetes'], 2, /kubernetes\.podTemplate/],
  ]) {
    it(`explains ${title}`, () =>
      assertRefused(['run', '--input', DATA, '--output', tempFolder(), ...args], code, message));
  }
});

withRealData('the real data', () => {
  let input, lake;
  before(async () => {
    [input, lake] = [await unpack('udacity'), tempFolder()];
    const { garbled, plays } = await sparkifyJson(['run', '--input', input, '--output', lake]);
    assert.deepEqual([garbled.plays, plays.matched], [326, 341]);
  });

  it('gives the reference tables, row for row', async () => assert.equal(await checkLake(input, lake), REAL_COUNTS));

  it('gives the reference events too @long', async () => {
    const output = tempFolder();
    await sparkifyJson(['run', '--input', input, '--output', output, '--events']);
    assert.match(await checkLake(input, output), /events 8056/);
  });

  for (const [question, answer] of [
    ['top-songs --limit 1', "You're The One,Dwight Yoakam,37"],
    ['top-artists --limit 2', 'Coldplay,58 Kings Of Leon,55'],
    ['user-top-songs --user 49 --limit 1', '2018,Revelry,Kings Of Leon,6'],
    ['listening-time --user 15 --from 2018-11-01 --to 2018-11-07', '15,52491.3,202'],
    ['listeners --place Francisco --artist Eminem', '1'],
    ['levels', 'free,75,0.773 paid,22,0.227'],
    ['levels --to 2018-11-05', 'free,47,0.855 paid,8,0.145'],
    ['genders', 'F,55,0.567 M,42,0.433'],
  ]) {
    it(`answers ${question}`, async () => {
      const csv = await sparkifyOk(['ask', '--lake', lake, '--format', 'csv', ...question.split(' ')]);
      assert.equal(csv.trim().split('\n').slice(1).join(' '), answer);
    });
  }

  it('matches fewer plays with its text as it arrived @long', async () => {
    const flags = ['--no-repair-text', '--song-partitions', 'year'];
    const output = tempFolder();
    await sparkifyJson(['run', '--input', input, '--output', output, ...flags]);
    assert.equal((await sparkifyJson(['run', '--lake', output])).plays.matched, 333);
  });
});
