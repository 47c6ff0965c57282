import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readTable } from '../support/duckdb.js';
import { writeFiles } from '../support/files.js';
import { exec, ROOT } from '../support/process.js';
import { play } from '../support/records.js';
import { checkOf } from '../support/service.js';
import { cluster } from './harness/release.js';
import { fail, install, output, s3, setScene, space, succeed } from './harness/scene.js';

/** Runs the docs' command that creates a Job of this name, with some of its words replaced. */
function followDocs(job, replacements = {}) {
  const docs = readFileSync(join(ROOT, 'docs/deploying.md'), 'utf8');
  let [script] = new RegExp(`^kubectl create job ${job} [^]*?kubectl create -f -$`, 'm').exec(docs);
  for (const [from, to] of Object.entries(replacements)) script = script.replace(from, to);
  const inNamespace = `kubectl() { command kubectl --kubeconfig "$1" --namespace "$2" "\${@:3}"; }`;
  const commands = script.replaceAll('kubectl ', 'kubectl "$CONFIG" "$SPACE" ');
  const env = { CONFIG: cluster.kubeconfig(), SPACE: space.name, HOME: writeFiles({}) };
  return exec('bash', ['-eo', 'pipefail', '-c', `${inNamespace}\n${commands}`], { env });
}

describe('checks on a cluster @long', () => {
  setScene();

  it("refuse a night by the chart's query, and take --accept, rollback and --readmit as the docs say", async () => {
    const logs = await s3.upload(writeFiles({ 'log_data/a.json': [play()] }));
    const sql = { negative_duration: 'SELECT duration FROM songplays WHERE duration < 0' };
    await install({ input: logs, checks: { onFailure: 'refuse', sql } });
    const durations = async () =>
      (await readTable(await s3.download(output), 'songplays')).map(({ duration }) => duration);
    await space.startRun('first');
    assert.equal(checkOf((await succeed('first')).report, 'negative_duration').status, 'passed');

    await s3.upload(writeFiles({ 'log_data/b.json': [play({ ts: play().ts + 1, length: -200 })] }), logs);
    await space.startRun('second');
    assert.match((await fail('second')).log, /returned 1 row.*duration\\":-200/);
    assert.deepEqual(await durations(), [201.5]);

    await followDocs('accept', { volume: 'negative_duration' });
    assert.equal((await succeed('accept')).report.files.read, 0);
    assert.deepEqual(await durations(), [201.5, -200]);

    await followDocs('rollback', { '"41"': '"1"' });
    await succeed('rollback');
    assert.deepEqual(await durations(), [201.5]);

    await space.upgrade({ checks: { sql: { negative_duration: '' } }, settings: { unset: 'check=negative_duration' } });
    const variable = `SPARKIFY_READMIT=${logs}/log_data`;
    await followDocs('accept', { 'job accept': 'job readmit', 'SPARKIFY_CHECKS_ACCEPT=volume': variable });
    await succeed('readmit');
    assert.deepEqual(await durations(), [201.5, -200]);
  });
});
