import assert from 'node:assert/strict';
import { join } from 'node:path';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { exec, sparkifyOk } from '../support/process.js';
import { NOON, play } from '../support/records.js';
import { pythonTool } from '../support/tools.js';

/** Prints each cell's type and value. openpyxl leaves it to its caller to undo Excel's escapes. */
const READ_CELLS = `
import json, sys, openpyxl
from openpyxl.utils.escape import unescape
cell = lambda c: [c.data_type, unescape(c.value) if c.data_type == "s" else c.value]
print(json.dumps([[cell(c) for c in row] for row in openpyxl.load_workbook(sys.argv[1]).active], default=str))`;

describe('a workbook, read by openpyxl', () => {
  it('has text as text, long ids exact, and times as times of the chosen zone', async () => {
    const [lake, out] = [tempFolder(), join(tempFolder(), 'plays.xlsx')];
    const song = ' =1+1 Björk 🎵 <&>\r\n\x1b_x0041_\uffff';
    const record = play({ ts: NOON + 123, userId: 2n ** 62n + 1n, artist: '+44', song, length: 0.1 + 0.2 });
    await runJob({ input: writeFiles({ 'log_data/e.json': [record] }), output: lake });
    const cells = {
      user_id: ['s', '4611686018427387905'],
      artist_name: ['s', '+44'],
      'chr(32) || trim(song_title)': ['s', song],
      "'=A1'": ['s', '=A1'],
      "'007'": ['s', '007'],
      "'2018-11-15'": ['s', '2018-11-15'],
      start_time: ['d', '2018-11-15 21:00:00.123000'],
      'start_time::DATE': ['d', '2018-11-15 00:00:00'],
      "DATE '1899-12-31'": ['s', '1899-12-31'],
      duration: ['n', 0.1 + 0.2],
      '999_999_999_999_999': ['n', 999_999_999_999_999],
      '1_000_000_000_000_001': ['s', '1000000000000001'],
      "'nan'::DOUBLE": ['s', 'NaN'],
      song_id: ['n', null],
      true: ['b', true],
      '[1, 2]': ['s', '[1,2]'],
    };
    const sql = `SELECT ${Object.keys(cells)} FROM songplays`;
    await sparkifyOk(['query', '--lake', lake, '--time-zone', 'Asia/Tokyo', '--out', out, sql], {
      env: { TZ: 'Asia/Tehran' },
    });
    const [names, ...rows] = JSON.parse(await exec(await pythonTool('python'), ['-c', READ_CELLS, out]));
    assert.deepEqual(names[0], ['s', 'user_id']);
    assert.deepEqual(rows, [Object.values(cells)]);
  });
});
