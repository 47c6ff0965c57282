import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { readLake } from '../support/duckdb.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { naiveLake } from '../support/naive.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkify, sparkifyJson, sparkifyOk } from '../support/process.js';
import { play, plays, song } from '../support/records.js';

describe('the commands for kept files and erased users', () => {
  const others = [5, 6].map((userId) => play({ userId, ts: 1.6e12 }));
  let input, lake;
  beforeEach(async () => {
    input = writeFiles({ 'song_data/s.json': [song()], 'log_data/old/a.json': plays(5), 'log_data/b.json': others });
    lake = tempFolder();
    await runJob({ input, output: lake, 'parquet.songPartitions': 'year' });
    rmSync(join(input, 'log_data/old'), { recursive: true });
  });

  it('show a missing file in a dry run, keep it, and forget it', async () => {
    const run = ['run', '--input', input, '--output', lake];
    const preview = await sparkifyOk([...run, '--dry-run', '--missing-input', 'drop', '--allow-shrink']);
    assert.match(preview, /Settings --missing-input drop\n[^]*Plays +-5 on 1 day/);
    assert.match(await sparkifyOk(run), /1 gone and kept/);
    assert.match(await sparkifyOk(['status', '--lake', lake]), /Kept: 1 file with 5 records, from \S+log_data\/old\n/);
    const forget = ['forget', '--lake', lake, '--file', 'log_data/old/'];
    assert.match(await sparkifyOk(forget, { cwd: input }), /Withdrew 1 file with 5 rows of plays or songs/);
    assert.deepEqual(await readLake(lake), naiveLake([song()], others));
  });

  it('erase users without the input, in the layout that the lake has', async () => {
    rmSync(input, { recursive: true });
    const erase = ['erase', '--lake', lake, '--user', 39, '--users-from', join(writeFiles({ ids: '5\n' }), 'ids')];
    const before = filesIn(lake);
    assert.match(await sparkifyOk([...erase, '--dry-run']), /would remove 6 plays and 2 rows of users/);
    assert.deepEqual(filesIn(lake), before);
    assert.match(await sparkifyOk(erase), /removed 6 plays and 2 rows[^]*cannot reach:\n- the input[^]*pod logs/);
    assert.deepEqual(await readLake(lake), naiveLake([song()], [others[1]]));
    assert.ok(filesIn(lake).every((path) => !path.includes('artist_id=')));
    assert.deepEqual((await sparkifyJson(erase)).lake.removed, { songplays: 0, users: 0 });
    assert.match((await sparkify([...erase, '--dry-run'])).stderr, /None was found in .*: .* check the ids/);
    assert.match(await sparkifyOk(['status', '--lake', lake]), /Erased, and kept out: 2 users/);
  });

  it('say so when a commit changes no table, and name a setting that changes', async () => {
    const run = ['run', '--input', input, '--output', lake];
    assert.match(await sparkifyOk(run), /^Published commit 2/);
    assert.match(await sparkifyOk(run), /is up to date at commit 2/);
    const { changedSettings } = await runJob({ output: lake, 'parquet.partitionColumnsInFiles': true });
    assert.deepEqual(changedSettings, ['parquet.partitionColumnsInFiles']);
  });

  it('leave nothing in a place that is not a lake', async () => {
    const elsewhere = tempFolder();
    await assertRefused(['erase', '--lake', elsewhere, '--user', 5, '--later'], 3, /holds no lake/);
    await assertRefused(['forget', '--lake', elsewhere, '--file', input], 3, /holds no lake/);
    assert.deepEqual(filesIn(elsewhere), []);
  });
});
