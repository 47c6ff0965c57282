// Reads the settings of one command. Convict merges the sources, parses their text and checks the values.
import { inspect } from 'node:util';
import convict from 'convict';
import { closest, distance } from 'fastest-levenshtein';
import JSON5 from 'json5';
import { isPlainObject } from '../collections.js';
import { readTextFile } from '../encoding.js';
import { messageOf, UsageError } from '../errors.js';
import { isIni, useKeysIn } from './keys-file.js';
import { REMEMBERED_KEYS } from './remembered.js';
import { type GivenSettings, refuseS3Conflicts, SCHEMA, type Settings, SETTINGS, TUNING } from './schema.js';
import { isEmptyValue, isSetting, type Setting, type SettingGroup, variableOf } from './setting.js';

export interface Sources {
  /** By dotted key. */
  flags?: Record<string, unknown>;
  env?: NodeJS.ProcessEnv;
  /** JSON5 settings, or an INI file whose AWS keys this process then uses. */
  file?: string;
  /** In the shape of such a file's content. */
  values?: GivenSettings;
}

type Config = convict.Config<Record<string, unknown>>;

/** A JSON object of other sizes than those of `TUNING`, by which a test gets many slices or batches from little data. */
const TUNING_VARIABLE = 'SPARKIFY_TEST_TUNING';

/** Kubernetes makes variables like these for every Service whose name starts with "sparkify". */
const SERVICE_LINK = /_(SERVICE_HOST|PORT(_\w+)?)$/;

/** Flags win over SPARKIFY_* variables, those over the file, and the file over the defaults. */
export function loadSettings({ flags = {}, env = {}, file, values: given }: Sources = {}): Settings {
  const config: Config = convict(toConvict(SCHEMA), { args: [], env: readVariables(env) });
  if (file !== undefined) config.load(readFile(file));
  if (given !== undefined) config.load(copyValues(given));
  for (const [key, value] of Object.entries(flags)) {
    if (!SETTINGS.has(key)) throw unknown(`setting ${key}`, key, [...SETTINGS.keys()]);
    config.set(key, value);
  }
  const givenKeys = settleRemembered(config);
  try {
    config.validate({ allowed: 'strict' });
  } catch (error) {
    throw new UsageError(`Wrong setting ${messageOf(error).replaceAll('\n', '; ')}.`);
  }
  const values = config.getProperties() as Omit<Settings, 'given' | 'tuning'>;
  refuseS3Conflicts(values.s3);
  const tuning = { ...TUNING, ...(JSON.parse(env[TUNING_VARIABLE] || '{}') as object) };
  return { ...values, output: values.output || values.lake, given: givenKeys, tuning };
}

function toConvict(group: SettingGroup, prefix = ''): convict.Schema<Record<string, unknown>> {
  const entries = Object.entries(group).map(([name, node]) => [
    name,
    isSetting(node) ? toLeaf(prefix + name, node) : toConvict(node, `${prefix}${name}.`),
  ]);
  return Object.fromEntries(entries) as convict.Schema<Record<string, unknown>>;
}

function toLeaf(key: string, setting: Setting): convict.SchemaObj {
  const { default: fallback, doc, isRemembered, sensitive, parse = String } = setting;
  const format = `sparkify:${key}`;
  const validate = (value: unknown): void => {
    if (value !== fallback && !setting.accepts(value)) throw new Error(`must be ${setting.expects}`);
  };
  convict.addFormat({ name: format, validate, coerce: parse });
  // A remembered setting starts without a value, which shows whether any source gives it one.
  return { default: isRemembered ? undefined : fallback, doc, format, env: variableOf(key), sensitive };
}

/** Returns the remembered keys that were given. An empty value takes one back to its default, and empties a list. */
function settleRemembered(config: Config): string[] {
  const given: string[] = [];
  for (const key of REMEMBERED_KEYS) {
    const { default: fallback, list, takesAuto } = SETTINGS.get(key)!;
    const value = config.get(key);
    if (value === undefined || (takesAuto && value === 'auto')) {
      config.set(key, fallback);
      continue;
    }
    given.push(key);
    if (isEmptyValue(value)) config.set(key, list ? '' : fallback);
  }
  return given;
}

function readVariables(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const settings = new Map([...SETTINGS].map(([key, setting]) => [variableOf(key), setting]));
  const variables: NodeJS.ProcessEnv = {};
  for (const [name, value] of Object.entries(env)) {
    if (!name.startsWith('SPARKIFY_') || name === TUNING_VARIABLE || SERVICE_LINK.test(name)) continue;
    const setting = settings.get(name);
    if (!setting) throw unknown(`variable ${name}`, name, [...settings.keys()]);
    // An empty variable is more often a mistake in a script than a wish to clear what the lake remembers.
    const saysNothing = value === '' || (setting.takesAuto && value === 'auto');
    if (!setting.isRemembered || !saysNothing) variables[name] = value;
  }
  return variables;
}

function readFile(path: string): object {
  const text = readTextFile(path, 'read the settings file');
  if (isIni(text)) {
    useKeysIn(text, path);
    return {};
  }
  let content: unknown;
  try {
    content = JSON5.parse(text);
  } catch (error) {
    throw new UsageError(`The settings file ${path} is not JSON or JSON5 (${messageOf(error)}).`);
  }
  refuseUnknownKeys(content, SCHEMA, path);
  return content as object;
}

/** A key whose value is undefined is not given. JSON would turn NaN and the like into null, which clears a setting. */
function copyValues(values: GivenSettings): object {
  function check(this: unknown, key: string, value: unknown): unknown {
    if (typeof value === 'bigint') return String(value);
    const isJson = ['string', 'boolean'].includes(typeof value) || Number.isFinite(value) || value === null;
    if (isJson || Array.isArray(value) || isPlainObject(value)) return value;
    if (value === undefined && key !== '' && !Array.isArray(this)) return undefined;
    throw new UsageError(
      `The settings must be an object that JSON can hold, but they have ${inspect(value, { depth: -1 })}${key && ` under "${key}"`}.`,
    );
  }
  const copy: unknown = JSON.parse(JSON.stringify(values, check));
  refuseUnknownKeys(copy, SCHEMA, 'the settings');
  return copy as object;
}

/** Convict suggests no other spelling, and takes `workers: {}` for a setting that is missing. */
function refuseUnknownKeys(content: unknown, group: SettingGroup, path: string, prefix = ''): void {
  if (!isPlainObject(content))
    throw new UsageError(`In ${path}, ${prefix.slice(0, -1) || 'the top level'} must be an object of settings.`);
  for (const [name, value] of Object.entries(content)) {
    if (!Object.hasOwn(group, name))
      throw unknown(`setting ${prefix}${name} in ${path}`, name, Object.keys(group), prefix);
    const node = group[name]!;
    if (!isSetting(node)) refuseUnknownKeys(value, node, path, `${prefix}${name}.`);
    else if (isPlainObject(value)) throw new UsageError(`In ${path}, ${prefix}${name} must be ${node.expects}.`);
  }
}

function unknown(what: string, name: string, known: string[], prefix = ''): UsageError {
  const nearest = closest(name, known);
  const isMisspelt = distance(name, nearest) <= 3;
  const advice = isMisspelt ? `Did you mean ${prefix}${nearest}?` : 'Remove it, or see docs/settings.md for the names.';
  return new UsageError(`Unknown ${what}. ${advice}`);
}
