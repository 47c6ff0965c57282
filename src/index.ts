// The library: all that `import … from 'sparkify-etl'` gives. Each function checks its arguments, as the command line
// does with its flags, and calls the command. It prints nothing, and reads no SPARKIFY_* variable.
import type { Database } from './analytics/answer.js';
import * as commands from './api/commands.js';
import {
  BOOLEAN,
  COMMIT,
  COMMIT_OR_ZERO,
  copyOptions,
  PATHS,
  type OptionRules,
  TEXT,
  USER_IDS,
  VERSION,
} from './api/options.js';
import { withTables } from './api/query.js';
import { withReport } from './api/reports.js';
import type { Session } from './api/session.js';
import { loadSettings } from './config/load.js';
import type { GivenSettings } from './config/schema.js';
import { type ExitCode, JobError, messageOf, toFailure, toJobError, UsageError } from './errors.js';
import type { EraseReport } from './history/erase.js';
import type { Rollback } from './history/requests.js';
import type { Status, TagInfo } from './history/status.js';
import type { Tagging } from './history/tags.js';
import type { Verification } from './history/verify/verify.js';
import type { LoggedCommit } from './publish/log.js';
import { canonical, Stores } from './store/location.js';
import type { Log } from './telemetry/log.js';
import { newRunReport, type RunReport } from './telemetry/run-report.js';

export type { GivenSettings as Settings, RunReport };

export interface Progress {
  /** Such as `map` or `reduce`. */
  stage: string;
  /** In tasks. */
  done: number;
  total: number;
}

export interface CallOptions {
  /** Stops the command, which loses nothing. */
  signal?: AbortSignal;
  /** If it throws or rejects, the command stops. */
  onProgress?: (progress: Progress) => unknown;
}

/** What every function rejects with. */
export interface CommandError<Report = RunReport> extends Error {
  /** 1: a retry may help. 2: wrong usage or settings. 3: the data was refused. */
  exitCode: ExitCode;
  /** Of `run`, `erase` and `verify`: what `--json` would print. */
  report?: Report;
}

/** Turns song and log JSON into tables. */
export async function run(
  settings: GivenSettings,
  options: CallOptions & commands.RunRequest = {},
): Promise<RunReport> {
  try {
    return await call(settings, options, { dryRun: BOOLEAN }, commands.run).then(asJson);
  } catch (error) {
    // Settings that are refused leave the run without a report of its own.
    throw Object.hasOwn(error as Error, 'report')
      ? error
      : withReport(error, { ...newRunReport(), error: toFailure(error) });
  }
}

/** Resolves to all the rows of one SELECT statement, with the values that `query --format json` prints. */
export function query<Row = Record<string, unknown>>(
  settings: GivenSettings,
  sql: string,
  options: CallOptions & commands.ReadRequest = {},
): Promise<Row[]> {
  const rules = { at: VERSION, timeZone: TEXT };
  return call(settings, options, rules, async (session, request) => {
    if (!TEXT.accepts(sql)) throw new UsageError('The SQL must be text.');
    const { allObjectsOf } = await import('./analytics/result.js');
    const readAll = async (database: Database): Promise<Row[]> =>
      (await allObjectsOf(await database.answer(sql))) as Row[];
    return withTables(session, () => sql, request, readAll);
  });
}

/** What is published, who holds the lock, and the recent runs. */
export function status(settings: GivenSettings, options: CallOptions = {}): Promise<Status> {
  return call(settings, options, {}, commands.status).then(asJson);
}

/** The commits, newest first. */
export function log(settings: GivenSettings, options: CallOptions & commands.LogRequest = {}): Promise<LoggedCommit[]> {
  return call(settings, options, { since: COMMIT_OR_ZERO }, commands.log).then(asJson);
}

/** Lists the tags, makes one, or deletes one. */
export function tag(settings: GivenSettings, options: CallOptions & { list: true }): Promise<TagInfo[]>;
export function tag(
  settings: GivenSettings,
  options: CallOptions & ({ name: string; commit?: number } | { delete: string }),
): Promise<commands.CommandReport & Tagging>;
export function tag(settings: GivenSettings, options: CallOptions & commands.TagRequest): Promise<unknown> {
  return call(settings, options, { name: TEXT, commit: COMMIT, delete: TEXT, list: BOOLEAN }, commands.tag).then(
    asJson,
  );
}

/** Makes a new commit with the rows of an earlier one. */
export function rollback(
  settings: GivenSettings,
  options: CallOptions & commands.RollbackOptions,
): Promise<commands.CommandReport & Rollback> {
  const rules = { dryRun: BOOLEAN, later: BOOLEAN, to: COMMIT, files: PATHS };
  return call(settings, options, rules, commands.rollback, 'to').then(asJson);
}

/** Removes users from a lake, and keeps them out. It cannot be undone. */
export function erase(
  settings: GivenSettings,
  options: CallOptions & commands.EraseOptions & { users: readonly (string | number | bigint)[] },
): Promise<commands.CommandReport & EraseReport> {
  const rules = { dryRun: BOOLEAN, later: BOOLEAN, anonymize: BOOLEAN, users: USER_IDS };
  const eraseUsers = (session: Session, request: typeof options): ReturnType<typeof commands.erase> =>
    commands.erase(session, () => request.users.map((id) => ({ text: String(id), origin: `The user ${id}` })), request);
  return call(settings, options, rules, eraseUsers, 'users').then(asJson);
}

/** Checks every file against its checksum, and rejects if one is damaged. */
export function verify(
  settings: GivenSettings,
  options: CallOptions & commands.VerifyRequest = {},
): Promise<commands.CommandReport & Verification> {
  return call(settings, options, { repair: BOOLEAN }, commands.verify).then(asJson);
}

/** As `--json` has it, without the keys that have no value. */
const asJson = <T>(result: T): T => JSON.parse(JSON.stringify(result)) as T;

async function call<Options extends CallOptions, Result>(
  values: GivenSettings,
  given: Options,
  rules: OptionRules,
  command: (session: Session, options: Options) => Promise<Result>,
  required?: string,
): Promise<Result> {
  // All arguments are read before the first `await`, after which the caller may reuse them or change the directory.
  const options = copyOptions(given, rules, required);
  const loaded = loadSettings({ values });
  const [lake, output] = [loaded.lake, loaded.output].map((location) => location && canonical(location));
  const settings = { ...loaded, lake: lake!, output: output! };

  const { signal, onProgress } = options;
  const stopped = new AbortController();
  const stop = (why: string, cause: unknown): void =>
    stopped.abort(new JobError(`${why} Nothing is lost: call it again to finish.`, 1, { cause }));
  const onAbort = (): void => stop('Stopped by its signal.', signal?.reason);
  const progress: Log['progress'] = (stage, done, total) => {
    const tell = async (): Promise<unknown> => await onProgress?.({ stage, done, total });
    tell().catch((error: unknown) => stop(`Stopped, as onProgress failed (${messageOf(error)}).`, error));
  };
  const ignore = (): void => undefined;
  const silent: Log = { info: ignore, warn: ignore, error: ignore, progress };

  if (signal?.aborted) onAbort();
  signal?.addEventListener('abort', onAbort);
  try {
    stopped.signal.throwIfAborted();
    return await command({ settings, stores: new Stores(settings.s3), log: silent, signal: stopped.signal }, options);
  } catch (error) {
    throw toJobError(error);
  } finally {
    signal?.removeEventListener('abort', onAbort);
  }
}
