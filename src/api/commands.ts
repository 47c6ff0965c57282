// This folder has the commands as functions. The command line reads its flags, calls one of them and prints the result,
// and `../index.ts` hands the same ones to other programs. Each loads its own code, so that a command starts sooner.
import type { EditMode, RunOptions } from '../controller/context.js';
import { DataError, type Failure, toFailure, UsageError } from '../errors.js';
import type { EraseReport } from '../history/erase.js';
import type { Forgetting, Rollback } from '../history/requests.js';
import type { Status, TagInfo } from '../history/status.js';
import type { Tagging } from '../history/tags.js';
import type { GivenId } from '../history/user-ids.js';
import type { Verification } from '../history/verify/verify.js';
import { repairAdvice } from '../ledger/commits/own-files.js';
import type { LoggedCommit } from '../publish/log.js';
import type { Store } from '../store/store.js';
import { REPORT_FORMAT } from '../telemetry/report.js';
import { newRunReport, type RunReport } from '../telemetry/run-report.js';
import { countOf } from '../text.js';
import { reported, withReport } from './reports.js';
import { openLake, type Session, withRunner } from './session.js';

/** What a command that changes a lake resolves to, beside its own fields. */
export interface CommandReport {
  format: number;
  command: string;
  status: 'succeeded' | 'failed';
  error?: Failure;
  warnings?: string[];
}

export interface RunRequest {
  /** Does the work and the checks, and leaves the lake as it is. */
  dryRun?: boolean;
}

export function run(session: Session, { dryRun = false }: RunRequest): Promise<RunReport> {
  // A replacement controller has its Job's id, and so finds the work that the first one staged.
  const { runner: where, kubernetes } = session.settings;
  const report = newRunReport((where === 'kubernetes' && kubernetes.ownerUid) || undefined);
  const job = (): Promise<void> =>
    withRunner(session, async (runner) => {
      const { runPipeline } = await import('../controller/run.js');
      await runPipeline({ ...session, runner, report }, { dryRun });
    });
  return reported(session, report, job, { dryRun });
}

export interface ReadRequest {
  /** A tag, a commit's number, a date or a time. By default, the newest commit. */
  at?: string | number;
  /** Such as America/Los_Angeles. By default, UTC. */
  timeZone?: string;
}

export async function status(session: Session): Promise<Status> {
  const { readStatus } = await import('../history/status.js');
  return readStatus(await openLake(session));
}

export interface LogRequest {
  /** Only the commits after this one. */
  since?: number;
}

export async function log(session: Session, { since = 0 }: LogRequest): Promise<LoggedCommit[]> {
  const { readLog } = await import('../publish/log.js');
  return readLog(await openLake(session), since);
}

/** It has one of `name`, `delete` and `list`. */
export interface TagRequest {
  /** Of the tag to make. */
  name?: string;
  /** The commit that it names. By default, the newest. */
  commit?: number;
  /** The name of the tag to delete. */
  delete?: string;
  list?: boolean;
}

export async function tag(session: Session, request: TagRequest): Promise<(CommandReport & Tagging) | TagInfo[]> {
  const { name, commit, delete: unwanted, list = false } = request;
  if ([name !== undefined, list, unwanted !== undefined].filter(Boolean).length !== 1 || (commit && name === undefined))
    throw new UsageError('Give the name of a new tag, or --list, or --delete NAME.');
  const { createTag, deleteTag, listTags } = await import('../history/tags.js');
  if (list) return listTags(await openLake(session));
  return changeLake(session, 'tag', (options, lake) =>
    name === undefined ? deleteTag(options, lake, unwanted!) : createTag(options, lake, name, commit),
  );
}

export interface EditOptions {
  /** Says what would change, and changes nothing. */
  dryRun?: boolean;
  /** Only records the request, and leaves the work to the next run. */
  later?: boolean;
}

function toMode({ dryRun, later }: EditOptions): EditMode {
  if (dryRun) return 'dryRun';
  return later ? 'later' : 'now';
}

export interface RollbackOptions extends EditOptions {
  /** The commit to go back to. */
  to: number;
  /** Takes back only what became of these files or folders. */
  files?: readonly string[];
}

export async function rollback(session: Session, request: RollbackOptions): Promise<CommandReport & Rollback> {
  const { to, files: paths = [] } = request;
  const { rollBack } = await import('../history/requests.js');
  return changeLake(session, 'rollback', (options, lake) =>
    rollBack(options, lake, { to, paths, mode: toMode(request) }),
  );
}

export async function forget(
  session: Session,
  request: EditOptions & { files: readonly string[] },
): Promise<CommandReport & Forgetting & { mode: EditMode }> {
  const { forgetFiles } = await import('../history/requests.js');
  const mode = toMode(request);
  return changeLake(session, 'forget', async (options, lake) => ({
    ...(await forgetFiles(options, lake, { paths: request.files, mode })),
    mode,
  }));
}

export interface EraseOptions extends EditOptions {
  /** Keeps the users' plays, without anything that says whose they are. */
  anonymize?: boolean;
}

/** @param listIds Its failure is reported as any other. */
export async function erase(
  session: Session,
  listIds: () => GivenId[],
  request: EraseOptions,
): Promise<CommandReport & EraseReport> {
  const { eraseUsers } = await import('../history/erase.js');
  const report: CommandReport & EraseReport = { format: REPORT_FORMAT, command: 'erase', status: 'failed' };
  try {
    const given = { given: listIds(), mode: toMode(request), anonymize: request.anonymize };
    await eraseUsers({ ...session, withRunner: (work) => withRunner(session, work) }, given, report);
    return { ...report, status: 'succeeded' };
  } catch (error) {
    throw withReport(error, { ...report, error: toFailure(error) });
  }
}

export interface VerifyRequest {
  /** Mends the damage. Without this, damage is a failure. */
  repair?: boolean;
}

export async function verify(session: Session, { repair }: VerifyRequest): Promise<CommandReport & Verification> {
  const { repairLake, verifyLake } = await import('../history/verify/verify.js');
  if (repair) return changeLake(session, 'verify', repairLake);
  const lake = await openLake(session);
  const report = {
    format: REPORT_FORMAT,
    command: 'verify',
    ...(await verifyLake(lake, session.signal)),
    warnings: [],
  };
  const [first, ...others] = report.damage;
  if (!first) return { ...report, status: 'succeeded' };
  const more = others.length > 0 ? `, and ${countOf(others.length, 'more file')} too` : '';
  const error = new DataError(`${first.file} ${first.problem}${more}. ${repairAdvice(lake)}`);
  throw withReport(error, { ...report, status: 'failed', error: toFailure(error) });
}

/** For a command that has workers, and whose report is not stored. */
async function changeLake<T extends object>(
  session: Session,
  command: string,
  work: (options: RunOptions, lake: Store) => Promise<T>,
): Promise<CommandReport & T> {
  const lake = await openLake(session);
  const report = newRunReport();
  const result = await withRunner(session, (runner) => work({ ...session, runner, report }, lake));
  return { format: REPORT_FORMAT, command, status: 'succeeded', ...result, warnings: report.warnings };
}
