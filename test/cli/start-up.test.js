import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../support/files.js';
import { ROOT, sparkify } from '../support/process.js';

const EVERY_THREAD = ['@napi-rs', 'fastest-levenshtein', 'p-map', 'snappy', 'stream-chain', 'stream-json'];
const SETTINGS = ['commander', 'convict', 'ini', 'json5', 'lodash.clonedeep', 'yargs-parser'];
const WRITERS = ['hyparquet', 'hyparquet-writer', 'int53', 'node-int64', 'parquetjs-lite', 'snappyjs', 'varint'];

/** Runs the job. Resolves to what each thread has loaded, the controller first, from V8's record of coverage. */
async function findLoaded(lake) {
  const folder = tempFolder();
  const args = ['run', '--input', join(ROOT, 'data'), '--output', lake, '--workers', 2];
  const { code, stderr } = await sparkify(args, { env: { NODE_V8_COVERAGE: folder } });
  assert.equal(code, 0, stderr);
  assert.doesNotMatch(stderr, /flag/i);
  const threadOf = (name) => Number(/(\d+)\.json$/.exec(name)[1]);
  const names = readdirSync(folder).sort((a, b) => threadOf(a) - threadOf(b));
  return names.map((name) => {
    const urls = JSON.parse(readFileSync(join(folder, name))).result.map(({ url }) => url);
    const packages = urls.flatMap((url) => /.*\/node_modules\/([^/]+)/.exec(url)?.[1] ?? []);
    const modules = urls.filter((url) => url.startsWith('file:') && !url.includes('/node_modules/'));
    return { packages: [...new Set(packages)], modules: modules.map((url) => url.split('/dist/').at(-1)) };
  });
}

function assertLoadsOnly({ packages, modules }, allowed, unwanted, mostModules) {
  assert.deepEqual(
    packages.filter((name) => !allowed.includes(name)),
    [],
  );
  assert.deepEqual(
    modules.filter((path) => unwanted.test(path)),
    [],
  );
  assert.ok(modules.length > 50 && modules.length <= mostModules, `${modules.length} modules`);
}

describe('a Node that cannot require an ES module, as 22.11 cannot', () => {
  it('is refused before anything is written', async () => {
    const lake = tempFolder();
    const env = { NODE_OPTIONS: '--no-experimental-require-module' };
    const { code, stderr } = await sparkify(['run', '--input', join(ROOT, 'data'), '--output', lake], { env });
    assert.deepEqual([code, readdirSync(lake)], [2, []]);
    assert.match(stderr, /^error: Node .* or 22\.12 or later\.\n$/);
  });
});

describe('the start of a plain run', () => {
  const lake = tempFolder();
  let controller, workers;
  before(async () => ([controller, ...workers] = await findLoaded(lake)));

  it('loads no other command, and no library that it does not use', () => {
    const ofOthers = /^(history|drain|mapper|reducer|analytics\/answer|cli\/(answers|history|status|generate))/;
    assertLoadsOnly(controller, [...EVERY_THREAD, ...SETTINGS], ofOthers, 180);
  });

  it('loads only the usual stages in a worker', () => {
    assert.equal(workers.length, 2);
    const ofOthers = /^(cli|controller|history|mapper\/remap|ledger\/row-files\/compact|publish\/publish)/;
    for (const worker of workers) assertLoadsOnly(worker, [...EVERY_THREAD, ...WRITERS], ofOthers, 130);
  });

  it('starts no worker when nothing is new', async () => {
    assert.equal((await findLoaded(lake)).length, 1);
  });
});
