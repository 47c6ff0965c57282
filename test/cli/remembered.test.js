import assert from 'node:assert/strict';
import { join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { rememberedOf, withRemembered } from '#src/config/remembered.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { sparkifyJson, sparkifyOk } from '../support/process.js';
import { play, song } from '../support/records.js';

const ALL = {
  events: true,
  columns: ['users.arm:string=arm'],
  'retention.months': 600,
  'read.fields': ['userId=uid'],
  'read.omitFields': ['ip'],
};
const INPUT = { 'log_data/a.json': [play({ arm: 'a' })], 'song_data/s.json': [song()] };

describe('the settings that a lake remembers', () => {
  const after = (sources) => rememberedOf(withRemembered(loadSettings(sources), ALL));
  const fileOf = (content) => join(writeFiles({ 's.json': JSON.stringify(content) }), 's.json');

  it('are set by flags, shown by status, unchanged by empty flags, and cleared by --no-NAME', async () => {
    const [input, lake] = [writeFiles(INPUT), tempFolder()];
    const rememberedAfter = async (...flags) => {
      await sparkifyJson(['run', '--input', input, '--output', lake, ...flags]);
      return (await sparkifyJson(['status', '--lake', lake])).remembered;
    };
    const flags = '--events --column users.arm:string=arm --retain-months 600 --field userId=uid --omit-field ip';
    assert.deepEqual(await rememberedAfter(...flags.split(' ')), ALL);
    assert.ok((await sparkifyOk(['status', '--lake', lake])).replace(/\s+/g, ' ').includes(flags));
    assert.deepEqual(await rememberedAfter('--column', '', '--field', '', '--retain-months', ''), ALL);
    assert.deepEqual(await rememberedAfter(...flags.match(/--\S+/g).map((flag) => flag.replace('--', '--no-'))), {});
  });

  it('are replaced by a list that is given', () => {
    const replaced = after({ env: { SPARKIFY_READ_OMIT_FIELDS: 'mail, phone', SPARKIFY_RETENTION_MONTHS: '0' } });
    assert.deepEqual(replaced, { ...ALL, 'read.omitFields': ['mail', 'phone'], 'retention.months': 0 });
  });

  for (const empty of ['', null, []]) {
    it(`are cleared by ${JSON.stringify(empty)} in a file`, () => {
      const content = {
        events: empty,
        columns: empty,
        retention: { months: empty },
        read: { fields: empty, omitFields: empty },
      };
      assert.deepEqual(after({ file: fileOf(content) }), {});
    });
  }

  it('are not cleared by an empty variable, or a file that leaves them out', () => {
    assert.deepEqual(
      after({ env: { SPARKIFY_EVENTS: '', SPARKIFY_READ_FIELDS: '' }, file: fileOf({ read: {} }) }),
      ALL,
    );
  });

  it('do not include --repair-text, so a run that leaves it out warns', async () => {
    const job = { input: writeFiles(INPUT), output: tempFolder() };
    await runJob({ ...job, repairText: true });
    assert.match((await runJob(job)).warnings.join(), /^Text is no longer repaired/);
  });
});
