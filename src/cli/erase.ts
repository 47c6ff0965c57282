import { Option } from 'commander';
import { FileCache } from '../analytics/file-cache.js';
import type { LakeErasure } from '../history/erase.js';
import type { DrainErasure, EraseRequest } from '../drain/erase/erase.js';
import { DataError, type Failure, toFailure, UsageError } from '../errors.js';
import { parseS3 } from '../store/location.js';
import { newRunReport } from '../telemetry/run-report.js';
import { countOf } from '../text.js';
import { type Context, defineCommand, JSON_OPTION, openLake, print } from './command.js';
import {
  closingWords,
  type ErasureSummary,
  outOfReachOf,
  summaryOfDrain,
  summaryOfLake,
} from './closing-words.js';
import { USER_OPTIONS, userIdsOf, type UserOptions } from './user-ids.js';
import { modeOf } from './options.js';
import { printReport } from './reported.js';
import { withRunner } from './runner.js';

interface EraseFlags extends UserOptions {
  dryRun?: boolean;
  later?: boolean;
  json?: boolean;
}

/** What `--json` prints. It is not stored, and counts the users without naming them. */
interface EraseResult {
  mode?: EraseRequest['mode'];
  users?: number;
  lake?: LakeErasure;
  drain?: DrainErasure;
  outOfReach?: string[];
  error?: Failure;
}

export const erase = defineCommand<EraseFlags>({
  usage: 'erase',
  summary: 'Remove users from what the job has stored, and keep them out from now on.',
  settings: ['lake', 'workers', 'drain.raw', 'drain.clean', 'checks.accept', 'lock.waitSeconds'],
  options: [
    ...USER_OPTIONS,
    new Option('--dry-run', 'Say what would go, and write nothing.').conflicts('later'),
    new Option('--later', 'Only record the ids, and leave the rest to the next run or drain.'),
    JSON_OPTION,
  ],
  examples: [
    'erase --lake lake --user 26 --dry-run',
    'erase --lake s3://sparkify/lake --user 26 --user 80 --later',
    'erase --raw raw --clean clean --users-from ids.txt',
  ],
  async action(context) {
    const result: EraseResult = {};
    try {
      await eraseUsers(context, result);
    } catch (error) {
      result.error = toFailure(error);
      throw error;
    } finally {
      if (context.options.json) printResult(result);
    }
  },
  onRefusal({ json }, error) {
    if (json) printResult({ error: toFailure(error) });
  },
});

/** Fills in the result as it goes, so that a failure shows what it got to. */
async function eraseUsers(context: Context<EraseFlags>, result: EraseResult): Promise<void> {
  const { options, settings } = context;
  const request: EraseRequest = { ids: userIdsOf(options), mode: modeOf(options) };
  result.mode = request.mode;
  result.users = request.ids.length;
  const summaries: ErasureSummary[] = [];

  const hasDrain = settings.drain.raw !== '' || settings.drain.clean !== '';
  if (!hasDrain && !settings.lake && !settings.output)
    throw new UsageError('There is nothing to erase from. Give --lake, or --raw and --clean.');
  if (hasDrain) {
    const { eraseFromDrain } = await import('../drain/erase/erase.js');
    result.drain = await eraseFromDrain(context, request);
    summaries.push(summaryOfDrain(result.drain, request));
  }
  if (settings.lake || !hasDrain) {
    result.lake = await eraseInLake(context, request);
    summaries.push(summaryOfLake(result.lake, request));
  }

  result.outOfReach = outOfReachOf(summaries);
  if (!options.json) print(closingWords(summaries));
  refuseUnreadable(result.drain);
}

async function eraseInLake(context: Context<EraseFlags>, { ids, mode }: EraseRequest): Promise<LakeErasure> {
  const { eraseFromLake, previewErasure } = await import('../history/erase.js');
  const lake = await openLake(context);
  if (mode === 'dryRun') return previewErasure(lake, ids);
  try {
    return await withRunner(context, (runner) =>
      eraseFromLake({ ...context, runner, report: newRunReport() }, lake, { ids, isDeferred: mode === 'later' }),
    );
  } finally {
    // An erasure that fails is finished by the next run, which may be on another machine.
    if (mode === 'now' && parseS3(lake.location)) await new FileCache(lake.location, context.settings.cache).trim([]);
  }
}

function refuseUnreadable(drain: DrainErasure | undefined): void {
  const unreadable = drain?.found?.files.unreadable ?? [];
  const [first] = unreadable;
  if (!first) return;
  throw new DataError(
    `The users may remain in ${countOf(unreadable.length, 'file')} that could not be read. The first is ${first.file}: ${first.cause}. Restore or delete each, and erase again.`,
  );
}

function printResult(result: EraseResult): void {
  const status = result.error ? 'failed' : 'succeeded';
  printReport({ command: 'erase', status, ...result });
}
