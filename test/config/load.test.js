import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { writeFiles } from '../support/files.js';
import { ROOT } from '../support/process.js';

const fileOf = (text) => join(writeFiles({ 'settings.json5': text }), 'settings.json5');

describe('settings', () => {
  it('come from flags, then variables, then the file, then defaults', () => {
    const { input, output, workers, maxRejectRatio } = loadSettings({
      flags: { input: 'flag' },
      env: { SPARKIFY_INPUT: 'variable', SPARKIFY_OUTPUT: 'variable' },
      file: fileOf("{ input: 'file', output: 'file', workers: 3 } // a comment"),
    });
    assert.deepEqual([input, output, workers, maxRejectRatio], ['flag', 'variable', 3, 0.01]);
  });

  it('take auto as if the setting were not given', () => {
    const sources = { flags: { formats: 'auto' }, file: fileOf("{ missingInput: 'auto' }") };
    assert.deepEqual(loadSettings({ ...sources, env: { SPARKIFY_DELTA_RETAIN_DAYS: 'auto' } }), loadSettings());
  });

  it('are not upset by the variables that Kubernetes makes for a Service', () => {
    const env = { SPARKIFY_ETL_DEMO_SERVICE_HOST: 'x', SPARKIFY_ETL_DEMO_PORT_8333_TCP: 'x', SPARKIFY_S3_RETRIES: '2' };
    assert.equal(loadSettings({ env }).s3.retries, 2);
  });

  for (const name of readdirSync(join(ROOT, 'config'))) {
    it(`load from config/${name}`, () =>
      assert.notDeepEqual(loadSettings({ file: join(ROOT, 'config', name) }), loadSettings({})));
  }

  for (const [sources, message] of [
    [{ flags: { wrokers: '2' } }, /Unknown setting wrokers\. Did you mean workers\?/],
    [{ env: { SPARKIFY_OUPUT: 'x' } }, /Unknown variable SPARKIFY_OUPUT\. Did you mean SPARKIFY_OUTPUT\?/],
    [{ text: '{ parquet: { compresion: "gzip" } }' }, /parquet\.compresion in .*Did you mean parquet\.compression/],
    [{ text: '{ plan: { sliceBytes: 1000 } }' }, /Unknown setting plan\.sliceBytes in .*\. Remove it/],
    [{ flags: { 'tuning.sliceBytes': '1000' } }, /Unknown setting tuning\.sliceBytes/],
    [{ text: '{ input: ["a"] }' }, /input: must be text/],
    [{ text: '{ parquet: "gzip" }' }, /parquet must be an object/],
    [{ text: '{ workers: {} }' }, /workers must be a whole number/],
    [{ text: '{ workers: ' }, /is not JSON or JSON5/],
    [{ file: '/no/such/file' }, /settings file \/no\/such\/file: it does not exist/],
    [{ flags: { workers: '3abc' } }, /workers: must be a whole number/],
    [{ env: { SPARKIFY_OVERWRITE: 'no' } }, /overwrite: must be true or false/],
    [{ flags: { maxRejectRatio: '5' } }, /from 0 to 1/],
    [{ flags: { 'read.legacyEncoding': 'shift_jis' } }, /single-byte/],
    [{ flags: { 'metrics.pushgateway': 'user:hunter2@host' } }, /^(?!.*hunter2).*must be an http/],
  ]) {
    it(`refuse ${JSON.stringify(sources)}`, () => {
      assert.throws(() => loadSettings(sources.text ? { file: fileOf(sources.text) } : sources), {
        exitCode: 2,
        message,
      });
    });
  }
});
