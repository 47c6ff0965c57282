// A lake can remember settings and values that only an earlier release had.
import assert from 'node:assert/strict';
import { loadSettings } from '#src/config/load.js';
import { decodeText } from '#src/encoding.js';
import { readStatus } from '#src/history/status.js';
import { LakeLog } from '#src/ledger/commits/log.js';
import { FolderStore } from '#src/store/folder.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { play, song } from '../support/records.js';

describe("an earlier release's settings", () => {
  it('are left out of the status if this release lacks them', async () => {
    const input = writeFiles({ 'song_data/1.json': [song()], 'log_data/1.json': [play()] });
    const lake = new FolderStore(tempFolder());
    await runJob({ input, output: lake.location });
    const log = new LakeLog(lake);
    const stored = await log.readStored(1);
    await log.replace({ ...stored, settings: { ...stored.settings, 'checks.baselineDays': 9 } });
    assert.deepEqual((await readStatus(lake)).remembered, stored.settings);
  });

  it('may spell an encoding without its hyphen', () => {
    for (const name of ['windows1252', 'iso8859-16']) {
      const { legacyEncoding } = loadSettings({ flags: { 'read.legacyEncoding': name } }).read;
      assert.equal(decodeText(Buffer.from('Caf\xe9', 'latin1'), legacyEncoding), 'Café');
    }
  });
});
