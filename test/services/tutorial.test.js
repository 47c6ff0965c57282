import assert from 'node:assert/strict';
import { join } from 'node:path';
import { startGlue } from '../support/glue-server.js';
import { writeFiles } from '../support/files.js';
import { ROOT, sparkifyJson } from '../support/process.js';
import { play } from '../support/records.js';
import { startS3 } from '../support/s3-server.js';
import { followTutorial } from '../support/tutorial.js';

describe('a newcomer, with S3 and Glue', () => {
  let s3, glue;
  before(async () => ([s3, glue] = await Promise.all([startS3(), startGlue()])));
  after(() => Promise.all([s3?.stop(), glue?.stop()]));

  const tablesIn = async (DatabaseName) =>
    (await glue.client.getTables({ DatabaseName })).TableList.map(
      ({ Parameters, TableType }) => Parameters.table_type ?? TableType,
    ).sort();
  const TABLES_AND_VIEWS = [...Array(6).fill('ICEBERG'), ...Array(2).fill('VIRTUAL_VIEW')];

  it('can follow the tutorial', async () => {
    await followTutorial({ s3, glue });
    assert.deepEqual(await tablesIn('tutorial'), TABLES_AND_VIEWS);
  });

  it('can run with the recommended settings', async () => {
    const input = writeFiles({ 'log_data/today.json': [play({ ts: Date.now() })] });
    const args = [
      'run',
      '--config',
      join(ROOT, 'config/production.json'),
      '--input',
      input,
      '--output',
      s3.newLocation(),
    ];
    const report = await sparkifyJson(args, { env: { ...s3.env, AWS_ENDPOINT_URL_GLUE: glue.endpoint } });
    assert.deepEqual([report.missingInput.policy, report.checks.at(-1).status], ['keep', 'passed']);
    assert.deepEqual(await tablesIn('sparkify'), TABLES_AND_VIEWS);
  });
});
