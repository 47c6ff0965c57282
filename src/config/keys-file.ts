// The AWS keys of a dl.cfg, the INI file that the Spark scripts of this job read.
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { parse } from 'ini';
import { UsageError } from '../errors.js';

export interface AwsKeys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

/** Threads inherit such data. It is no setting and no variable, so it reaches no Job, report or other process. */
const SHARED_NAME = 'sparkify-etl:aws-keys';

const NAMES = {
  accessKeyId: ['aws_access_key_id', 'access_key_id', 'aws_access_key', 'access_key', 'key'],
  secretAccessKey: ['aws_secret_access_key', 'secret_access_key', 'aws_secret_key', 'secret_key', 'secret'],
  sessionToken: ['aws_session_token', 'session_token'],
};

/** No JSON5 object starts with a section's header or a `name = value`. */
export const isIni = (text: string): boolean => /^\s*([#;].*\s*)*(\[[\w .-]*[a-z][\w .-]*\]|\w+\s*[=:])/i.test(text);

/** Takes this process's AWS keys from the text of a dl.cfg. No message quotes the file. */
export function useKeysIn(text: string, path: string): void {
  const entries = entriesOf(parse(withEqualsSigns(text)));
  const find = (names: string[]): string | undefined => {
    const values = new Set(entries.filter(({ name }) => names.includes(name)).map(({ value }) => value));
    if (values.size > 1)
      throw new UsageError(`${path} gives ${names[0]!.toUpperCase()} more than one value. Keep one.`);
    return [...values][0];
  };
  const accessKeyId = find(NAMES.accessKeyId);
  const secretAccessKey = find(NAMES.secretAccessKey);
  if (!accessKeyId || !secretAccessKey) {
    throw new UsageError(
      `${path} gives no ${accessKeyId ? 'AWS_SECRET_ACCESS_KEY' : 'AWS_ACCESS_KEY_ID'}. ` +
        'An INI file supplies the two AWS keys; other settings go in a JSON or JSON5 file.',
    );
  }
  const keys: AwsKeys = { accessKeyId, secretAccessKey, sessionToken: find(NAMES.sessionToken) };
  setEnvironmentData(SHARED_NAME, keys);
}

export const keysFromFile = (): AwsKeys | undefined => getEnvironmentData(SHARED_NAME) as AwsKeys | undefined;

/** Python's configparser also takes `name: value`. */
const withEqualsSigns = (text: string): string => text.replace(/^(\s*\w+\s*):/gm, '$1=');

/** Every value that is not empty, from whichever section, under its name in lower case. */
function entriesOf(section: object): { name: string; value: string }[] {
  return Object.entries(section).flatMap(([name, value]: [string, unknown]) => {
    if (typeof value === 'object') return entriesOf(value ?? {});
    const text = typeof value === 'string' || typeof value === 'number' ? String(value).trim() : '';
    return text === '' ? [] : [{ name: name.toLowerCase(), value: text }];
  });
}
