import assert from 'node:assert/strict';
import { join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { mergeSettings } from '#src/config/remembered.js';
import { tempFolder, writeFiles } from '../support/files.js';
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
  const after = (sources) => mergeSettings(ALL, loadSettings(sources));
  const fileOf = (content) => join(writeFiles({ 's.json': JSON.stringify(content) }), 's.json');

  it('are set by flags, shown by status, unchanged by empty flags, and cleared by --no-NAME', async () => {
    const [input, lake] = [writeFiles(INPUT), tempFolder()];
    const rememberedAfter = async (...flags) => {
      await sparkifyJson(['run', '--input', input, '--output', lake, ...flags]);
      const { input: location, ...others } = (await sparkifyJson(['status', '--lake', lake])).remembered;
      assert.equal(location, input);
      return others;
    };
    const flags = '--events --column users.arm:string=arm --retain-months 600 --field userId=uid --omit-field ip';
    assert.deepEqual(await rememberedAfter(...flags.split(' ')), ALL);
    const status = await sparkifyOk(['status', '--lake', lake]);
    for (const flag of flags.split(/ (?=--)/)) assert.ok(status.includes(flag), flag);
    assert.deepEqual(await rememberedAfter('--column', '', '--field', '', '--retain-months', ''), ALL);
    assert.deepEqual(await rememberedAfter(...flags.match(/--\S+/g).map((flag) => flag.replace('--', '--no-'))), {});
  });

  it('take a new value, and merge a list by the names of its entries', () => {
    const env = {
      SPARKIFY_READ_OMIT_FIELDS: 'mail, phone',
      SPARKIFY_READ_FIELDS: 'userId=who',
      SPARKIFY_RETENTION_MONTHS: '0',
    };
    const changed = {
      'read.omitFields': ['ip', 'mail', 'phone'],
      'read.fields': ['userId=who'],
      'retention.months': 0,
    };
    assert.deepEqual(after({ env }), { ...ALL, ...changed });
  });

  it('lose a whole setting or one entry to --unset, by key or by flag', () => {
    const unset = ['events', 'retain-months', 'column=users.arm', 'read.omitFields=mail'];
    assert.deepEqual(after({ flags: { unset } }), { 'read.fields': ['userId=uid'], 'read.omitFields': ['ip'] });
  });

  it('include no secret and no permission for one run', () => {
    const flags = {
      allowShrink: true,
      overwrite: true,
      full: true,
      'checks.accept': 'volume',
      'read.allowUnreadable': true,
      's3.input.endpoint': 'http://me:secret@127.0.0.1:9',
    };
    assert.deepEqual(after({ flags }), ALL);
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
});
