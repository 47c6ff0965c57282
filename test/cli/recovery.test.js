import assert from 'node:assert/strict';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { saveReport } from '#src/ledger/reports.js';
import { FolderStore } from '#src/store/folder.js';
import { daysLater } from '../support/clock.js';
import { readLake } from '../support/duckdb.js';
import { filesIn, flipBit, tempFolder, writeFiles } from '../support/files.js';
import { naiveLake } from '../support/naive.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkifyJson, sparkifyOk } from '../support/process.js';
import { DAY_MS, NOON, plays, song } from '../support/records.js';

describe('the commands that show and undo changes', () => {
  let input, lake, run;

  beforeEach(async () => {
    input = writeFiles({ 'song_data/s.json': [song()], 'log_data/a.json': plays(5) });
    lake = tempFolder();
    run = ['run', '--input', input, '--output', lake];
    await runJob({ input, output: lake, missingInput: 'keep' });
    writeFiles({ 'log_data/b.json': plays(2, NOON + DAY_MS) }, input);
  });

  it('start the summary with the change, list it, and take it back', async () => {
    assert.match(
      await sparkifyOk(run),
      /^Published commit 2 .*\nPlays +\+2 on 1 day\n +2018-11-16 +0 to 2\nChanged +songplays\/year=2018\/month=11/,
    );
    const rollback = ['rollback', '--lake', lake, '--to', 1];
    assert.match(
      await sparkifyOk([...rollback, '--dry-run']),
      /Nothing was changed[^]*1 file with 2 records\n.*b\.json/,
    );
    assert.match(await sparkifyOk(rollback), /^Published commit 3 [^]*Plays +-2/);
    assert.match(await sparkifyOk(['log', '--lake', lake]), /\n +3 .* rollback to 1 +-2 .*\n +2 .* run +\+2 /);
    const entries = await sparkifyJson(['log', '--lake', lake, '--since', 1]);
    assert.deepEqual(
      entries.map(({ commit }) => commit),
      [3, 2],
    );
    assert.match(await sparkifyOk(['status', '--lake', lake]), /Set aside by a rollback: 1 file with 2 records/);
    await sparkifyOk([...run, '--readmit', 'log_data/b.json'], { cwd: input });
    assert.equal((await readLake(lake)).songplays.length, 7);
  });

  it('show what waits for the next run, and refuse an empty path @long', async () => {
    rmSync(join(input, 'log_data/a.json'));
    await sparkifyOk(run);
    await assertRefused(['forget', '--lake', lake, '--file', ''], 2, /--file is empty/, { cwd: input });
    const forget = ['forget', '--lake', lake, '--file', join(input, 'log_data')];
    assert.match(
      await sparkifyOk([...forget, '--dry-run']),
      /would withdraw 1 file with 5 rows of plays or songs\.\n.*a\.json/,
    );
    assert.doesNotMatch(await sparkifyOk(['status', '--lake', lake]), /will forget/);
    await sparkifyOk([...forget, '--later']);
    assert.match(await sparkifyOk([...run, '--dry-run']), /Plays +-5 on 1 day/);
    assert.match(await sparkifyOk(['status', '--lake', lake]), /The next run will forget 1 file with 5 records at/);
    await sparkifyOk(run);
    assert.doesNotMatch(await sparkifyOk(['status', '--lake', lake]), /will forget/);
  });

  it('give no answer from a damaged table file, until it is repaired', async () => {
    const path = join(
      lake,
      filesIn(lake).find((name) => /^songplays.*parquet$/.test(name)),
    );
    flipBit(path);
    await assertRefused(['query', '--lake', lake, 'FROM songplays'], 3, /parquet is damaged.*verify --repair/);
    const { stdout } = await assertRefused(['verify', '--lake', lake], 3, /verify --repair/);
    assert.ok(stdout.includes(path));
    assert.match(await sparkifyOk(['verify', '--lake', lake, '--repair']), /is consistent again, at commit 2/);
    assert.match(await sparkifyOk(['verify', '--lake', lake]), /is whole at commit 2/);
    assert.deepEqual(await readLake(lake), naiveLake([song()], plays(5)));
  });

  it('keep the newest report and its rejects, after a clock was ahead', async () => {
    writeFiles({ 'log_data/c.json': [{ page: 'NextSong' }] }, input);
    for (let night = 0; night < 10; night++) {
      const report = await daysLater(21, () => runJob({ input, output: lake, maxRejectRatio: 1 }));
      await saveReport(new FolderStore(lake), report);
    }
    const { runId, rejects } = await sparkifyJson([...run, '--max-reject-ratio', 1]);
    assert.ok(existsSync(rejects.location) && filesIn(rejects.location).length === 1);
    assert.equal((await sparkifyJson(['status', '--lake', lake])).runs[0].runId, runId);
  });

  it('leave nothing in a place that is not a lake', async () => {
    const elsewhere = tempFolder();
    for (const args of [['log'], ['verify'], ['verify', '--repair'], ['rollback', '--to', 1]])
      await assertRefused([...args, '--lake', elsewhere], 3, /holds no lake/);
    assert.deepEqual(filesIn(elsewhere), []);
  });
});
