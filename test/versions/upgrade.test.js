import assert from 'node:assert/strict';
import { join } from 'node:path';
import { readLake } from '../support/duckdb.js';
import { copyOf, tempFolder } from '../support/files.js';
import { patchedBuild } from '../support/patched-build.js';
import { runJob } from '../support/pipeline.js';
import { exec } from '../support/process.js';
import { sampleInput } from '../support/records.js';

const raise = (code) => code.replace(/version: (\d+)/, 'version: $1 + 1');

describe('the first run of another release', () => {
  let input, lake, first;
  before(async () => {
    [input, lake] = [await sampleInput(), tempFolder()];
    first = await runJob({ input, output: lake, events: true });
  });

  async function runWith(edits) {
    const output = copyOf(lake);
    const command = join(patchedBuild(edits), 'dist/cli/main.js');
    const stdout = await exec(process.execPath, [command, 'run', '--input', input, '--output', output, '--json']);
    assert.deepEqual(await readLake(output), await readLake(lake));
    const { files, tasks, commit } = JSON.parse(stdout);
    return { parsed: files.read, rebuilt: tasks.partitions - tasks.partitionsReused, commit };
  }

  it('does nothing when only other code has changed, or a setting has been added', async () => {
    const edits = {
      'store/s3/errors.js': (code) => `${code}// A comment.\n`,
      'mapper/map.js': (code) => `${code}// A comment.\n`,
    };
    assert.deepEqual(await runWith(edits), { parsed: 0, rebuilt: 0, commit: 1 });
    const withSetting = (code) => code.replace('read: {', "read: { added: toggle(false, 'New.'),");
    assert.deepEqual(await runWith({ 'config/lake-settings.js': withSetting }), { parsed: 0, rebuilt: 0, commit: 1 });
  });

  it("builds nothing again for a column's new description", async () => {
    const edits = { 'tables/users.js': (code) => code.replace('Given name', 'First name') };
    assert.deepEqual(await runWith(edits), { parsed: 0, rebuilt: 0, commit: 2 });
  });

  it('builds just the table whose version was raised, from the stored rows', async () => {
    assert.deepEqual(await runWith({ 'tables/users.js': raise }), { parsed: 0, rebuilt: 1, commit: 2 });
    // The sample has two months.
    assert.deepEqual(await runWith({ 'tables/events.js': raise }), { parsed: 0, rebuilt: 2, commit: 2 });
    // The folder of songs, and the plays, which may match other songs.
    assert.deepEqual(await runWith({ 'tables/songs.js': raise }), { parsed: 0, rebuilt: 3, commit: 2 });
  });

  it('finds the table built already if a command without input came first', async () => {
    const output = copyOf(lake);
    const command = join(patchedBuild({ 'tables/artists.js': raise }), 'dist/cli/main.js');
    await exec(process.execPath, [command, 'rollback', '--lake', output, '--to', '1']);
    const stdout = await exec(process.execPath, [command, 'run', '--input', input, '--output', output, '--json']);
    const { tasks } = JSON.parse(stdout);
    assert.equal(tasks.partitionsReused, tasks.partitions);
  });

  it("parses the input again when the parser's version was raised", async () => {
    const edits = { 'input/parser-version.js': (code) => code.replace(/= (\d+)/, '= $1 + 1') };
    assert.equal((await runWith(edits)).parsed, first.files.read);
  });
});
