import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readXlsx } from 'hucre/xlsx';
import { rowsOf } from '../support/answers.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkifyOk } from '../support/process.js';
import { play } from '../support/records.js';
import { lakeOf } from '../support/small-lake.js';

const IDS = ['007', '7', "o'k\\$limit"];

describe('a lake of text ids', () => {
  let lake;
  const askOf = (user, ...flags) => sparkifyOk(['ask', '--lake', lake, 'listening-time', '--user', user, ...flags]);
  before(async () => {
    const input = writeFiles({ 'log_data/e.json': IDS.map((userId) => play({ userId, sessionId: '01' })) });
    lake = tempFolder();
    await runJob({ input, output: lake, idType: 'string', events: true });
  });

  it('takes --user as exact text, also in the printed SQL', async () => {
    for (const id of IDS) {
      const expected = [{ user_id: id, seconds: 201.5, plays: 1 }];
      assert.deepEqual(JSON.parse(await askOf(id, '--format', 'json')), expected);
      assert.deepEqual(await rowsOf(lake, await askOf(id, '--sql')), expected);
    }
  });

  it('has them in its views', async () => {
    const rows = await rowsOf(
      lake,
      'SELECT user_id, session_id, plays FROM sessions JOIN user_levels USING (user_id) ORDER BY 1',
    );
    assert.deepEqual(
      rows,
      IDS.map((id) => ({ user_id: id, session_id: '01', plays: 1 })),
    );
  });

  it('keeps their zeros in CSV and in a workbook', async () => {
    assert.equal(await askOf('007', '--format', 'csv'), 'user_id,seconds,plays\n007,201.5,1\n');
    const out = join(tempFolder(), 'time.xlsx');
    await askOf('007', '--out', out);
    assert.deepEqual((await readXlsx(readFileSync(out))).sheets[0].rows[1], ['007', 201.5, 1]);
  });
});

describe('ask --user', () => {
  it('must be a number in a lake of numbers', async () => {
    const { output } = await lakeOf(1, {});
    const args = ['ask', '--lake', output, 'listeners', '--user'];
    assert.equal(await sparkifyOk([...args, '039', '--format', 'csv']), 'listeners\n1\n');
    for (const more of [['ada'], [''], ['ada', '--sql']])
      await assertRefused(
        [...args, ...more],
        2,
        /--user must be a 64-bit whole number, as this lake's ids are numbers/,
      );
  });

  it('is printed without a lake as a number only if it is written as one', async () => {
    for (const [id, literal] of [
      ['7', '7'],
      ['007', "'007'"],
      ['ada', "'ada'"],
    ])
      assert.match(await sparkifyOk(['ask', 'listeners', '--user', id, '--sql']), new RegExp(`user_id = ${literal};`));
  });
});
