import assert from 'node:assert/strict';
import { chmodSync, linkSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { writeOutFile } from '#src/cli/out-file.js';
import { loadSettings } from '#src/config/load.js';
import { Ledger } from '#src/ledger/ledger.js';
import { latestSnapshot } from '#src/publish/snapshot.js';
import { FolderStore } from '#src/store/folder.js';
import { Stores } from '#src/store/location.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkifyOk } from '../support/process.js';
import { play, song } from '../support/records.js';

const LOG = 'log_data/e.jsonl';

async function write(lake, out, produce = (path) => writeFile(path, 'new')) {
  const settings = loadSettings();
  const stores = new Stores(settings.s3);
  const context = { settings, stores, signal: new AbortController().signal };
  await writeOutFile(context, await stores.open(lake), out, produce);
}

function linkTo(target, makeLink = symlinkSync) {
  const link = join(tempFolder(), 'link.csv');
  makeLink(target, link);
  return link;
}

describe('--out', () => {
  let input, lake, elsewhere;
  before(async () => {
    input = writeFiles({ [LOG]: [play()] });
    elsewhere = writeFiles({ 'linked.jsonl': [play({ userId: 7 })] });
    symlinkSync(join(elsewhere, 'linked.jsonl'), join(input, 'log_data/linked.jsonl'));
    await runJob({ input, output: (lake = tempFolder()) });
  });

  it('refuses every name of a place in the lake or its input, and changes neither', async () => {
    const state = () => [input, lake].flatMap((root) => filesIn(root).map((path) => readFileSync(join(root, path))));
    const [log, table] = [
      join(input, LOG),
      join(
        lake,
        filesIn(lake).find((path) => path.startsWith('users/')),
      ),
    ];
    const places = [
      ...[log, join(input, 'log_data/new.csv'), join(input, 'new.csv'), join(elsewhere, 'linked.jsonl')],
      ...[table, join(lake, '_erasures.json'), join(lake, 'new/a.csv'), `${lake}/../${lake.split('/').at(-1)}/a.csv`],
      ...[linkTo(log), linkTo(table), linkTo(join(lake, 'users/new.parquet')), join(linkTo(lake), 'users/a.csv')],
      ...[linkTo(log, linkSync), linkTo(table, linkSync)],
    ];
    const before = state();
    for (const out of places)
      await assert.rejects(write(lake, out), { exitCode: 2, message: /belongs to the lake/ }, out);
    await assert.rejects(write(linkTo(lake), join(lake, 'a.csv')), /belongs to the lake/);
    await assertRefused(['query', '--lake', lake, '--out', log, 'SELECT 1'], 2, /belongs to the lake's input/);
    await assertRefused(['report', '--lake', lake, '--out', table], 2, /belongs to the lake/);
    await assertRefused(['generate', '--output', join(lake, 'users')], 2, /belongs to the lake/);
    assert.deepEqual(state(), before);
  });

  it("refuses what --logs matches and another lake's files, but not the rest of a project's folder", async () => {
    const project = writeFiles({ 'song_data/s.json': [song()], 'logs/day-1.jsonl': [play()], 'report.html': 'old' });
    const output = join(project, 'lake');
    await runJob({ input: project, logs: join(project, 'logs/day-*.jsonl'), output });
    for (const out of ['logs/day-1.jsonl', 'logs/day-2.jsonl', 'song_data/a.csv'].map((name) => join(project, name)))
      await assert.rejects(write(output, out), /belongs to the lake's input/);
    await assert.rejects(write(output, join(lake, 'users/a.parquet')), /belongs to the lake /);
    await sparkifyOk(['report', '--lake', 'lake'], { cwd: project });
    assert.match(readFileSync(join(project, 'report.html'), 'utf8'), /<html/);
  });

  it('refuses the file of --matches, whose corrections unmatched would not list again', async () => {
    const matches = join(writeFiles({ 'm.csv': 'song_title,artist_name,song_id\n' }), 'm.csv');
    const output = tempFolder();
    await runJob({ input, output, matches });
    await assertRefused(['ask', '--lake', output, 'unmatched', '--out', matches], 2, /as the file of --matches/);
  });

  it('refuses the input of a lake that is too old to remember where that is', async () => {
    const older = (await unpacked('format-3.tar.gz')).lake;
    const store = new FolderStore(older);
    const { commit } = await latestSnapshot(store);
    const [{ entry }] = await new Ledger(store, commit.manifests).findEntries(({ name }) => name.includes('log_data'));
    const unwritten = () => assert.fail('The file would be written.');
    await assert.rejects(write(older, `${entry.name}.csv`, unwritten), /belongs to the lake's input/);
  });

  it('replaces an older file only once the query has succeeded, through a link and with its permissions', async () => {
    const folder = writeFiles({ 'kept.csv': 'before' });
    const file = join(folder, 'kept.csv');
    chmodSync(file, 0o600);
    const link = linkTo(file);
    const args = ['query', '--lake', lake, '--out', link];
    await assertRefused([...args, "SELECT if(range < 500000, 1, error('late')) FROM range(500001)"], 2, /late/);
    assert.equal(readFileSync(file, 'utf8'), 'before');
    await sparkifyOk([...args, '--no-guard-formulas', 'SELECT 1 AS n']);
    assert.equal(readFileSync(file, 'utf8'), 'n\n1\n');
    assert.deepEqual([lstatSync(link).isSymbolicLink(), statSync(file).mode & 0o777], [true, 0o600]);
    assert.deepEqual(readdirSync(folder), ['kept.csv']);
  });
});
