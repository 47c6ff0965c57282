import convict from 'convict';
import { closest } from 'fastest-levenshtein';
import JSON5 from 'json5';
import { messageOf, UsageError } from '../errors.js';
import { isIni, useKeysIn } from './keys-file.js';
import { holderOf, REMEMBERED_KEYS } from './remembered.js';
import { refuseS3Conflicts } from './s3-settings.js';
import { SCHEMA, type Settings, SETTINGS } from './schema.js';
import { isEmptyValue, isSetting, type Setting, type SettingGroup, variableOf } from './setting.js';
import { readTextFile } from '../encoding.js';
import { readTuning, TUNING_VARIABLE } from './tuning.js';

export interface Sources {
  /** By dotted key. */
  flags?: Record<string, unknown>;
  env?: NodeJS.ProcessEnv;
  /** JSON5 settings, or an INI file whose AWS keys this process then uses. */
  file?: string;
}

/** Kubernetes makes variables like these for every Service whose name starts with "sparkify". */
const SERVICE_LINK = /_(SERVICE_HOST|PORT(_\w+)?)$/;

/** Flags win over SPARKIFY_* variables, those over the file, and the file over the defaults. */
export function loadSettings({ flags = {}, env = {}, file }: Sources = {}): Settings {
  refuseUnknownVariables(env);
  const variables = withoutUnmeant(env);
  const config = convict(toConvict(SCHEMA), { args: [], env: variables });
  const content = file === undefined ? {} : readFile(file);
  const given = new Set(
    REMEMBERED_KEYS.filter((key) => settleRemembered(content, key) || variableOf(key) in variables),
  );
  config.load(content);
  for (const [key, value] of Object.entries(flags)) {
    const setting = SETTINGS.get(key);
    if (!setting) throw unknown(`setting ${key}`, key, [...SETTINGS.keys()]);
    if (isAuto(key, value)) given.delete(key);
    else if (setting.isRemembered) given.add(key);
    config.set(key, isAuto(key, value) ? setting.default : clearedIfEmpty(key, value));
  }
  try {
    config.validate({ allowed: 'strict' });
  } catch (error) {
    throw new UsageError(`Wrong setting ${messageOf(error).replaceAll('\n', '; ')}.`);
  }
  const settings = {
    ...(config.getProperties() as Omit<Settings, 'given' | 'tuning'>),
    given: [...given],
    tuning: readTuning(env),
  };
  refuseS3Conflicts(settings.s3);
  return { ...settings, output: settings.output || settings.lake };
}

const isAuto = (key: string, value: unknown): boolean => value === 'auto' && SETTINGS.get(key)!.takesAuto === true;

/** An empty value takes a remembered setting back to its default, and empties a remembered list. */
function clearedIfEmpty(key: string, value: unknown): unknown {
  const setting = SETTINGS.get(key)!;
  if (!setting.isRemembered || !isEmptyValue(value)) return value;
  return setting.list ? '' : setting.default;
}

/** An empty variable is more often a mistake in a script than a wish to clear what the lake remembers. */
function withoutUnmeant(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const isUnmeant = (key: string): boolean => !env[variableOf(key)] || isAuto(key, env[variableOf(key)]);
  const names = REMEMBERED_KEYS.filter(isUnmeant).map(variableOf);
  return Object.fromEntries(Object.entries(env).filter(([name]) => !names.includes(name)));
}

/** Tells whether a file gives a remembered setting, and turns an empty value there into the one that clears it. */
function settleRemembered(content: object, key: string): boolean {
  const { holder, name } = holderOf(content, key);
  if (holder && isAuto(key, holder[name])) Reflect.deleteProperty(holder, name);
  if (holder?.[name] === undefined) return false;
  holder[name] = clearedIfEmpty(key, holder[name]);
  return true;
}

/** Convict's own formats would take "3abc" for 3 and "no" for true, so each setting brings a strict one. */
function toConvict(section: SettingGroup, prefix = ''): convict.Schema<Record<string, unknown>> {
  const entries = Object.entries(section).map(([name, node]) => [
    name,
    isSetting(node) ? toLeaf(prefix + name, node) : toConvict(node, `${prefix}${name}.`),
  ]);
  return Object.fromEntries(entries) as convict.Schema<Record<string, unknown>>;
}

function toLeaf(key: string, setting: Setting<unknown>): convict.SchemaObj {
  const format = `sparkify:${key}`;
  const validate = (value: unknown): void => {
    if (!setting.accepts(value)) throw new Error(`must be ${setting.expects}`);
  };
  convict.addFormat({ name: format, validate, coerce: setting.parse });
  return { default: setting.default, doc: setting.doc, format, env: variableOf(key), sensitive: setting.sensitive };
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

function refuseUnknownKeys(content: unknown, section: SettingGroup, path: string, prefix = ''): void {
  if (typeof content !== 'object' || content === null || Array.isArray(content)) {
    throw new UsageError(`In ${path}, ${prefix.slice(0, -1) || 'the top level'} must be an object of settings.`);
  }
  for (const [name, value] of Object.entries(content)) {
    if (!Object.hasOwn(section, name)) {
      throw unknown(`setting ${prefix}${name} in ${path}`, name, Object.keys(section), prefix);
    }
    const node = section[name]!;
    if (!isSetting(node)) refuseUnknownKeys(value, node, path, `${prefix}${name}.`);
    else if (node.isRemembered && isEmptyValue(value)) continue;
    else if (typeof value === 'object' && !(node.isRepeatable && Array.isArray(value)))
      throw new UsageError(`In ${path}, ${prefix}${name} must be ${node.expects}.`);
  }
}

function refuseUnknownVariables(env: NodeJS.ProcessEnv): void {
  const known = [...SETTINGS.keys()].map(variableOf);
  const unknownName = Object.keys(env).find(
    (name) => name.startsWith('SPARKIFY_') && ![...known, TUNING_VARIABLE].includes(name) && !SERVICE_LINK.test(name),
  );
  if (unknownName) throw unknown(`variable ${unknownName}`, unknownName, known);
}

function unknown(what: string, name: string, known: string[], prefix = ''): UsageError {
  return new UsageError(`Unknown ${what}. Did you mean ${prefix}${closest(name, known)}?`);
}
