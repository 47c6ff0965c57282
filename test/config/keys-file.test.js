import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setEnvironmentData } from 'node:worker_threads';
import { keysFromFile } from '#src/config/keys-file.js';
import { loadSettings } from '#src/config/load.js';
import { writeFiles } from '../support/files.js';

const SECRET = 'hush+/=hush';
const PLAIN = `[AWS]\nAWS_ACCESS_KEY_ID=AKID\nAWS_SECRET_ACCESS_KEY=${SECRET}\n`;
const load = (text) => loadSettings({ file: join(writeFiles({ 'dl.cfg': text }), 'dl.cfg') });

describe('a dl.cfg', () => {
  afterEach(() => setEnvironmentData('sparkify-etl:aws-keys', undefined));

  for (const [form, text] of Object.entries({
    'as the Spark scripts have it': PLAIN,
    'without a section': PLAIN.replace('[AWS]\n', ''),
    'with quotes and lower case': `[my.keys]\naws_access_key_id = 'AKID'\nAws_Secret_Access_Key = "${SECRET}"`,
    'with colons, comments and other sections': `# Ours\n[S3]\nOUT=s3a://x\n[AWS CREDS]\nKEY: AKID\nSECRET: ${SECRET}`,
    'from Notepad': `\ufeff${PLAIN.replaceAll('\n', '\r\n')}`,
    'from PowerShell': Buffer.from(`\ufeff${PLAIN}`, 'utf16le'),
  })) {
    it(`gives its keys ${form}, and changes no setting`, () => {
      assert.deepEqual(load(text), loadSettings());
      assert.deepEqual(keysFromFile(), { accessKeyId: 'AKID', secretAccessKey: SECRET, sessionToken: undefined });
      assert.doesNotMatch(JSON.stringify(process.env), /hush/);
    });
  }

  it('gives a session token', () => {
    load(`${PLAIN}AWS_SESSION_TOKEN=a/b==`);
    assert.equal(keysFromFile().sessionToken, 'a/b==');
  });

  for (const [fault, text, message] of [
    ['is not filled in', "AWS_ACCESS_KEY_ID=''\nAWS_SECRET_ACCESS_KEY=''", /gives no AWS_ACCESS_KEY_ID/],
    ['lacks a name', `[AWS]\nAWS_ACCESS_KEY_ID=AKID\n${SECRET}`, /gives no AWS_SECRET_ACCESS_KEY/],
    ['has two pairs of keys', PLAIN + PLAIN.replace('[AWS]', '[B]').replace('AKID', 'hush'), /more than one value/],
  ]) {
    it(`is refused, and not quoted, when it ${fault}`, () =>
      assert.throws(
        () => load(text),
        (error) => error.exitCode === 2 && message.test(error.message) && !/hush/.test(error.message),
      ));
  }
});

describe('settings for S3 that contradict each other', () => {
  for (const flags of [
    { 's3.encryption': 'AES256', 's3.kmsKeyId': 'key' },
    { 's3.input.anonymous': true, 's3.input.profile': 'reader' },
  ]) {
    it(`are refused: ${Object.keys(flags).join(' and ')}`, () =>
      assert.throws(() => loadSettings({ flags }), { exitCode: 2, message: new RegExp(Object.keys(flags)[1]) }));
  }
});
