import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tempFolder, writeFiles } from '../support/files.js';
import { exec, ROOT, start } from '../support/process.js';
import { blocksOf } from '../support/tutorial.js';

const packagesOf = (folder) => Object.entries(JSON.parse(readFileSync(join(folder, 'package-lock.json'))).packages);

/** Each package of the AWS SDK, with its version. */
const sdkOf = (packages) =>
  new Set(
    packages.flatMap(([path, { version }]) => /@(aws-sdk|smithy)\/[^/]+$/.exec(path)?.[0].concat('@', version) ?? []),
  );

describe('installing', () => {
  let repository;
  before(async () => {
    // A repository of the files as they are now, committed or not.
    repository = tempFolder();
    const paths = (
      await exec('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT })
    ).split('\0');
    for (const path of paths.filter((path) => path && existsSync(join(ROOT, path))))
      cpSync(join(ROOT, path), join(repository, path));
    const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid'];
    for (const args of [['init'], ['add', '--all'], [...author, 'commit', '--message', 'Test']])
      await exec('git', args, { cwd: repository });
  });

  async function assertWorks(source) {
    const cwd = writeFiles({ 'package.json': '{}' });
    await exec('npm', ['install', '--prefer-offline', source], { cwd });
    assert.deepEqual(sdkOf(packagesOf(cwd)), sdkOf(packagesOf(ROOT)));
    const run = (command) => exec(join(cwd, 'node_modules/.bin/sparkify-etl'), command.split(' '), { cwd });
    await run('generate --output input --events 500');
    assert.equal(JSON.parse(await run('run --input input --output lake --workers 2 --json')).tables.songs.rows, 13);
    const onS3 = await start(join(cwd, 'node_modules/.bin/sparkify-etl'), ['status', '--lake', 's3://bucket']);
    assert.match(onS3.stderr, /127.0.0.1:1 is unreachable/);
    assert.match(await run('report --lake lake'), /report\.html/);
    await assertLibraryWorks(cwd);
  }

  /** Compiles the example of the manual, with the strictest checks and no types but Node's, and runs it. */
  async function assertLibraryWorks(cwd) {
    const [example] = blocksOf(readFileSync(join(ROOT, 'docs/library.md'), 'utf8'), 'ts');
    const mistakes = [
      '{ lakes: "a" }',
      '{ checks: { onFailure: "stop" } }',
      '{ events: "yes" }',
      '{}, { dryrun: true }',
    ];
    const right = "{ idType: 'auto', excludeUsers: [7], events: null, retention: { months: '' }, logs: 'a' }";
    const wrong = ["import { run } from 'sparkify-etl';", ...[...mistakes, right].map((args) => `await run(${args});`)];
    writeFiles({ 'example.mts': example, 'wrong.mts': wrong.join('\n') }, cwd);
    const flags = ['--strict', '--module', 'nodenext', '--target', 'es2022', '--types', 'node'];
    const { stdout } = await start(join(ROOT, 'node_modules/.bin/tsc'), [...flags, 'example.mts', 'wrong.mts'], {
      cwd,
    });
    assert.deepEqual(stdout.match(/^\S+\(\d+/gm), ['wrong.mts(2', 'wrong.mts(3', 'wrong.mts(4', 'wrong.mts(5'], stdout);
    assert.match(await exec(process.execPath, ['example.mjs'], { cwd }), /^free \d+\npaid \d+\n$/);
  }

  it('bundles the whole AWS SDK, in versions for Node 20, as an install from a tarball ignores the lockfile', () => {
    const sdk = packagesOf(ROOT).filter(([path]) => /@(aws|aws-sdk|smithy)\/[^/]+$/.test(path));
    assert.ok(sdk.length > 20);
    const isSafe = ({ inBundle, engines }) => inBundle && Number(/\d+/.exec(engines?.node ?? '0')[0]) <= 20;
    assert.deepEqual(
      sdk.filter(([, entry]) => !isSafe(entry)).map(([path]) => path),
      [],
    );
  });

  it('works from the tarball, which holds only what it needs @long', async () => {
    const folder = tempFolder();
    const [{ filename, files, bundled }] = JSON.parse(
      await exec('npm', ['pack', '--json', '--silent', '--pack-destination', folder], { cwd: ROOT }),
    );
    assert.deepEqual(
      files
        .map(({ path }) => path)
        .filter((path) => !/^(dist\/.*\.(js|d\.ts)|config\/.*|node_modules\/.*)$/.test(path))
        .sort(),
      ['CHANGELOG.md', 'LICENSE', 'README.md', 'package.json'],
    );
    const inBundle = packagesOf(ROOT).filter(([, entry]) => entry.inBundle);
    assert.deepEqual(new Set(bundled), new Set(inBundle.map(([path]) => path.split('node_modules/').at(-1))));
    await assertWorks(join(folder, filename));
  });

  it('works from a git URL @long', () => assertWorks(`git+${pathToFileURL(repository)}`));
});
