// What the cluster's cases share: an S3 server behind a proxy, a sample input, and for each case a namespace and a lake.
import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { readLake } from '../../support/duckdb.js';
import { tempFolder } from '../../support/files.js';
import { sparkifyJson, until } from '../../support/process.js';
import { startProxy } from '../../support/proxy.js';
import { sampleInput } from '../../support/records.js';
import { startS3 } from '../../support/s3-server.js';
import { cluster, newNamespace } from './release.js';

export let s3, proxy, input, space, output;
let expected;

/** A pod of the case before may still be writing, to its own lake. */
const writesToLake = ({ method, url }) => method === 'PUT' && url.includes(`/${basename(output)}/`);
export const isSpill = (request) => writesToLake(request) && /\/_sparkify\/rows\/.*\.rows/.test(request.url);
export const isStagedFile = (request) => writesToLake(request) && /\/staging\/.*(\.parquet|\/pack)/.test(request.url);
export const isRunning = ({ status }) => status.phase === 'Running';

/** Adds the hooks to a `describe`. */
export function setScene() {
  before(async () => {
    s3 = await startS3();
    proxy = await startProxy(s3.endpoint, cluster.hostAddress());
    const [folder, lake] = [await sampleInput({ events: 3000, songs: 40 }), tempFolder()];
    input = await s3.upload(folder);
    await sparkifyJson(['run', '--input', folder, '--output', lake]);
    expected = await readLake(lake);
  });
  beforeEach(async () => {
    space = await newNamespace();
    output = s3.newLocation();
    Object.assign(proxy, { handler: proxy.pass, requests: [] });
  });
  afterEach(async function () {
    if (this.currentTest.state === 'failed') console.log(await space.kubectl(['get', 'jobs,pods,events']));
    await space.remove();
  });
  after(async () => {
    proxy?.stop();
    await s3?.stop();
  });
}

/** The values that give a release other sizes than those of TUNING in src/config/schema.ts. Its slices are small unless told. */
export const tuned = (sizes) => ({
  extraEnv: [{ name: 'SPARKIFY_TEST_TUNING', value: JSON.stringify({ sliceBytes: 100_000, ...sizes }) }],
});

export function install(values = {}) {
  const aws = { endpoint: proxy.endpoint, existingSecret: 'keys' };
  return space.install({ input, output, aws, ...tuned() }, values);
}

export const assertLakeIsRight = async () => assert.deepEqual(await readLake(await s3.download(output)), expected);

export const noWorkers = () => until('the workers to go', async () => (await space.workers()).length === 0, 180);

async function endAs(outcome, job) {
  const result = await space.finish(job);
  assert.equal(result.outcome, outcome, result.log);
  return result;
}

export const succeed = (job) => endAs('Complete', job);

export const fail = (job) => endAs('Failed', job);
