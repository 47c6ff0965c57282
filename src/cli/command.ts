import { Command, Option } from 'commander';
import { loadSettings } from '../config/load.js';
import { type Settings, SETTINGS } from '../config/schema.js';
import { isEmptyValue, variableOf } from '../config/setting.js';
import { JobError, RefusedError, stackOf, toFailure, UsageError } from '../errors.js';
import type { Store } from '../store/store.js';
import { Stores } from '../store/stores.js';
import { checkTables } from '../tables/check-tables.js';
import { schemaOf } from '../tables/schema.js';
import { type Log, openLog } from '../telemetry/log.js';

export interface Context<Options> {
  settings: Settings;
  stores: Stores;
  log: Log;
  /** Fires on Ctrl-C and SIGTERM. */
  signal: AbortSignal;
  options: Options;
  args: string[];
}

export interface CommandSpec<Options> {
  /** With its arguments: `query [sql]`. */
  usage: string;
  summary: string;
  /** The settings that have flags here; `--set` reaches the others. */
  settings: string[];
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

class Interruption extends JobError {
  constructor(signal: string) {
    super(`Stopped by ${signal}. Nothing is lost: run again to finish.`);
  }
}

export function defineCommand<Options>(spec: CommandSpec<Options>): Command {
  const [name, ...args] = spec.usage.split(' ');
  const command = new Command(name).description(spec.summary);
  for (const arg of args) command.argument(arg);
  const flagged = [...spec.settings, 's3.endpoint', 'log.stackTrace'].map((key) => ({ key, option: optionOf(key) }));
  for (const option of spec.options ?? []) command.addOption(option);
  for (const { key, option } of flagged) {
    command.addOption(option);
    const { isRemembered, default: fallback } = SETTINGS.get(key)!;
    const negated = new Option(`--no-${option.name()}`, `Turn --${option.name()} off.`);
    // Unless the setting is on by default, `--unset` does the same, so the help shows only that.
    if (isRemembered) command.addOption(negated.hideHelp(fallback !== true));
  }
  const lakeFlags = LAKE_FLAGS.filter((name) => spec.settings.includes(name));
  if (lakeFlags.length === 1) addOtherLakeFlag(command, lakeFlags[0]!);
  command.option('--config <file>', 'A JSON or JSON5 file of settings, or a dl.cfg with AWS keys.');
  command.option('--set <key=value>', 'Any setting; may be repeated.', collect);
  if (spec.examples)
    command.addHelpText('after', `\nExamples:\n${spec.examples.map((line) => `  sparkify-etl ${line}`).join('\n')}`);
  return command.action(() => {
    const given = command.opts();
    return execute(spec, given as Options, command.args, () => {
      const flags = flagged.map(({ key, option }): [string, unknown] => [
        key,
        valueOfFlag(key, given[option.attributeName()]),
      ]);
      const entries = [
        ...((given.set ?? []) as string[]).map(splitPair),
        ...flags.filter(([, value]) => value !== undefined),
      ];
      return loadSettings({
        flags: Object.fromEntries(entries),
        env: process.env,
        file: given.config as string | undefined,
      });
    });
  });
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

/** The one place where an error becomes a message and an exit code. */
async function execute<Options>(
  spec: CommandSpec<Options>,
  options: Options,
  args: string[],
  load: () => Settings,
): Promise<void> {
  let settings: Settings | undefined;
  let log: Log | undefined;
  try {
    checkTables(schemaOf({ events: true }).tables);
    settings = load();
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
      controller.abort(new Interruption(name));
      setTimeout(() => process.exit(1), STOP_WITHIN_MS).unref();
    });
  }
  return controller.signal;
}

function optionOf(key: string): Option {
  const { flag, doc, expects, default: fallback, isRepeatable } = SETTINGS.get(key)!;
  const choices = expects.startsWith('one of') ? ` (${expects})` : '';
  const usual = fallback ? ` Default: ${fallback as string}.` : '';
  const option = new Option(flag!, `${doc}${choices}${usual}`);
  return isRepeatable ? option.argParser(collect) : option;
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

export const print = (text: string): void => void process.stdout.write(`${text}\n`);

/** Parses a flag that may be repeated. */
export const collect = (value: string, earlier?: string[] | false): string[] => [...(earlier || []), value];

export const JSON_OPTION = new Option('--json', 'Print the result as JSON.');

export async function openLake({ settings, stores }: Pick<Context<unknown>, 'settings' | 'stores'>): Promise<Store> {
  const location = settings.lake || settings.output;
  if (!location) throw new UsageError('There is no lake to read. Give --lake.');
  const lake = await stores.open(location);
  await lake.checkReadable();
  return lake;
}
