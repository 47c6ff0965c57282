// What all commands share: flags that are made from settings, the help, and the one place where an error becomes a message
// and an exit code.
import { Command, InvalidArgumentError, Option } from 'commander';
import type { Session } from '../api/session.js';
import { loadSettings } from '../config/load.js';
import { type Settings, SETTINGS } from '../config/schema.js';
import { isEmptyValue, variableOf } from '../config/setting.js';
import { JobError, RefusedError, stackOf, toFailure, UsageError } from '../errors.js';
import { toTimestamp } from '../input/fields/values.js';
import { Stores } from '../store/location.js';
import { type Log, openLog } from '../telemetry/log.js';

/** Its signal fires on Ctrl-C and SIGTERM. */
export interface Context<Options> extends Session {
  options: Options;
  args: string[];
}

interface CommandSpec<Options> {
  /** With its arguments: `query [sql]`. */
  usage: string;
  summary: string;
  /** The settings that have flags here; `--set` reaches the others. */
  settings: string[];
  /** For a long list: the settings that most people need, by heading. The help shows the others later, by topic. */
  leading?: Record<string, string[]>;
  /** Flags that are not settings. */
  options?: Option[];
  examples?: string[];
  action: (context: Context<Options>) => Promise<void>;
  /** Called when the settings are refused, before there is a context. */
  onRefusal?: (options: Options, error: unknown) => void;
}

/** How long a stop may take before the process ends regardless. Pods get 30 s by default. */
const STOP_WITHIN_MS = 20_000;

const LAKE_FLAGS = ['lake', 'output'];

/** The heading of the flags that every command has. */
const GENERAL = 'General:';

export function defineCommand<Options>(spec: CommandSpec<Options>): Command {
  const [name, ...args] = spec.usage.split(' ');
  const command = new Command(name).description(spec.summary);
  for (const arg of args) command.argument(arg);

  // Commander shows groups in the order of their first flags.
  const flagged = new Map<string, Option>();
  const addSetting = (key: string, heading: string): void => {
    if (!flagged.has(key)) flagged.set(key, addFlag(command, key, heading));
  };
  const leading = spec.leading ?? { 'Options:': spec.settings };
  for (const [heading, keys] of Object.entries(leading)) for (const key of keys) addSetting(key, heading);
  for (const option of spec.options ?? []) command.addOption(option);
  command.option('--config <file>', 'JSON5 settings, or a dl.cfg with AWS keys.');
  const shared = ['s3.endpoint', 'log.stackTrace'];
  for (const key of spec.settings.filter((key) => !shared.includes(key)))
    addSetting(key, `More on ${SETTINGS.get(key)!.topic}:`);

  command.optionsGroup(GENERAL).option('--set <key=value>', 'Any setting in docs/settings.md. Repeatable.', collect);
  for (const key of shared) addSetting(key, GENERAL);
  const lakeFlag = LAKE_FLAGS.find((key) => flagged.has(key));
  if (lakeFlag) addOtherLakeFlag(command, lakeFlag);
  command.helpOption('-h, --help', 'Show this help.');
  if (spec.examples)
    command.addHelpText('after', `\nExamples:\n${spec.examples.map((line) => `  sparkify-etl ${line}`).join('\n')}`);
  return command.action(() => execute(spec, command, flagged));
}

function addFlag(command: Command, key: string, heading: string): Option {
  const { flag, doc, choices, default: fallback, isRepeatable, isRemembered, list } = SETTINGS.get(key)!;
  const help = [doc];
  if (choices) help.push(`Choices: ${choices[0]} (default) | ${choices.slice(1).join(' | ')}.`);
  else if (fallback === true) help.push('On by default.');
  else if (fallback && !list?.firstEntries) help.push(`Default: ${fallback as string}.`);
  if (isRepeatable) help.push('Repeatable.');
  const option = new Option(flag!, help.join(' ')).helpGroup(heading);
  command.addOption(isRepeatable ? option.argParser(collect) : option);
  if (isRemembered) {
    const negated = new Option(`--no-${option.name()}`, `Turn --${option.name()} off.`).helpGroup(heading);
    // Unless the setting is on by default, `--unset` does the same, so the help shows only that.
    command.addOption(negated.hideHelp(fallback !== true));
  }
  return option;
}

/** Lets `--lake` and `--output` stand for each other. */
function addOtherLakeFlag(command: Command, own: string): void {
  const other = LAKE_FLAGS.find((name) => name !== own)!;
  command.option(`--${other} <location>`, `The same as --${own}.`).hook('preAction', () => {
    const given = command.opts<Record<string, string | undefined>>();
    if (given[other] === undefined) return;
    if (given[own] !== undefined && given[own] !== given[other]) {
      const advice = command.options.some(({ long }) => long === '--out') ? ' A file to write is --out.' : '';
      command.error(`error: --lake and --output both name the lake, so give only one of them.${advice}`);
    }
    command.setOptionValue(own, given[other]);
  });
}

async function execute<Options>(
  spec: CommandSpec<Options>,
  command: Command,
  flagged: Map<string, Option>,
): Promise<void> {
  const { args } = command;
  const options = command.opts() as Options;
  let settings: Settings | undefined;
  let log: Log | undefined;
  try {
    settings = readSettings(command, flagged);
    log = await openLog(settings.log.format);
    await spec.action({ settings, stores: new Stores(settings.s3), log, signal: interruption(), options, args });
  } catch (error) {
    if (!settings) spec.onRefusal?.(options, error);
    const { message, exitCode } = toFailure(error);
    log ??= await openLog('auto');
    const values = error instanceof RefusedError ? error.values : [];
    log.error([message, ...values].join(' '), settings?.log.stackTrace ? stackOf(error) : undefined);
    process.exitCode = exitCode;
  }
  // A pod has to end even when its settings were refused.
  const quitUrls = settings?.kubernetes.sidecarQuitUrls ?? process.env[variableOf('kubernetes.sidecarQuitUrls')];
  if (quitUrls) {
    const { endSidecars } = await import('../runner/kubernetes/sidecars.js');
    await endSidecars(quitUrls, log);
  }
}

function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) {
    process.on(name, () => {
      if (controller.signal.aborted) process.exit(1);
      controller.abort(new JobError(`Stopped by ${name}. Nothing is lost: run again to finish.`));
      setTimeout(() => process.exit(1), STOP_WITHIN_MS).unref();
    });
  }
  return controller.signal;
}

function readSettings(command: Command, flagged: Map<string, Option>): Settings {
  const { set = [], config } = command.opts<{ set?: string[]; config?: string }>();
  const flags: Record<string, unknown> = Object.fromEntries(set.map(splitPair));
  for (const [key, option] of flagged) {
    const value = valueOfFlag(key, command.getOptionValue(option.attributeName()));
    if (value !== undefined) flags[key] = value;
  }
  return loadSettings({ flags, env: process.env, file: config });
}

/** For a remembered setting, `--no-NAME` turns it off or clears it. An empty value, as an unset shell variable gives, does not. */
function valueOfFlag(key: string, value: unknown): unknown {
  if (!SETTINGS.get(key)!.isRemembered) return value;
  if (value === false) return SETTINGS.get(key)!.default === true ? false : '';
  if (key === 'checks.files' && [value].flat().includes(''))
    throw new UsageError('--check is empty. Give the file with the query.');
  return isEmptyValue(value) ? undefined : value;
}

function splitPair(pair: string): [string, string] {
  const at = pair.indexOf('=');
  if (at < 0) throw new UsageError(`--set ${pair} lacks a value. Write --set ${pair}=VALUE.`);
  return [pair.slice(0, at), pair.slice(at + 1)];
}

/** Parses a flag that may be repeated. */
export const collect = (value: string, earlier?: string[] | false): string[] => [...(earlier || []), value];

export const JSON_OPTION = new Option('--json', 'Print the result as JSON.');

export function wholeOption(flags: string, help: string, least: number): Option {
  return new Option(flags, help).argParser((text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
  });
}

export function dateOption(flags: string, help: string): Option {
  return new Option(flags, help).argParser((text) => {
    if (/^\d{4}-\d\d-\d\d$/.test(text) && Number(toTimestamp(text)) >= 0) return text;
    throw new InvalidArgumentError('It must be a date such as 2018-11-30.');
  });
}
