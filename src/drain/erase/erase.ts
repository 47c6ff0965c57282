import pMap from 'p-map';
import { ownKey, tryReadOwn } from '../../ledger/commits/own-files.js';
import { UsageError } from '../../errors.js';
import { digestOf } from '../../identity.js';
import { type ErasedUsers, readErased, rememberErased, type UserId } from '../../ledger/erased-users.js';
import { listAll, type Store } from '../../store/store.js';
import { type DrainReport, newDrainReport } from '../../telemetry/drain-report.js';
import { warn } from '../../telemetry/report.js';
import { countOf } from '../../text.js';
import { NO_VALUE } from '../csv/cleaner.js';
import { OUTPUTS } from '../ledger/files.js';
import type { DrainLedger } from '../ledger/ledger.js';
import { type DrainContext, openOutputs, withLedger } from '../ledger/open.js';
import { inspectPair } from '../ledger/pairing.js';
import { scrub, type Scrubbed } from './scrub.js';

export interface EraseRequest {
  ids: readonly UserId[];
  /** `later` leaves the files to the next drain, and `dryRun` writes nothing. */
  mode: 'now' | 'later' | 'dryRun';
}

export interface DrainErasure {
  raw: string;
  clean: string;
  /** Absent when the files are left to the next drain. */
  found?: Scrubbed;
}

interface LockedErasure extends DrainContext {
  ledger: DrainLedger;
  erased: ErasedUsers;
}

/** Removes users from raw, clean and the rejects, for good. It can be killed at any point, and repeated. */
export async function eraseFromDrain(context: DrainContext, { ids, mode }: EraseRequest): Promise<DrainErasure> {
  if (ids.some((id) => String(id) === NO_VALUE))
    throw new UsageError(`${NO_VALUE} is no user: in clean it stands for a missing id. Leave it out.`);
  const stores = await openOutputs(context);
  for (const output of OUTPUTS) await stores[output].checkReadable();
  const unused = await inspectPair(stores);
  if (unused) throw new UsageError(`No drain has written to ${stores[unused].location}. Check --${unused}.`);
  const places = { raw: stores.raw.location, clean: stores.clean.location };
  if (mode === 'dryRun') {
    const erased = (await readErased(stores.raw)).with(ids);
    return { ...places, found: await scrub({ ...context, stores, erased }) };
  }
  return withLedger({ ...context, report: newDrainReport() }, { isRebuild: false }, async (ledger, signal) => {
    await rememberErased(stores.raw, ids);
    // A drain that lost the lock does not know these users. This takes the number that it would commit under.
    await ledger.commit({});
    if (mode === 'later') return places;
    const erased = await readErased(stores.raw);
    return { ...places, found: await rewriteFiles({ ...context, signal, ledger, erased }) };
  });
}

/** For a drain: does what `erase --later`, or an erasure that was killed, has left to do. */
export async function finishErasure(drain: LockedErasure & { report: DrainReport }): Promise<void> {
  const { ledger, erased, log } = drain;
  if (erased.isEmpty) return;
  const isDone = ledger.erasure?.users === digestOf(erased.marks) && ledger.erasure.stoppedAfter === undefined;
  if (!isDone) {
    log.info('Removing erased users from the files that were drained before.');
    const { removed, files } = await rewriteFiles(drain);
    log.info(`Removed ${countOf(removed.raw, 'message')}, rewriting ${countOf(files.rewritten, 'file')}.`);
  }
  const { unreadFiles } = ledger.erasure!;
  if (unreadFiles === 0) return;
  warn(
    drain,
    `Erased users may remain in ${countOf(unreadFiles, 'damaged or archived file')}. Run erase again to see which.`,
  );
}

/** Each batch of files is a commit, which says how far the work has got. */
async function rewriteFiles({ ledger, erased, settings, signal }: LockedErasure): Promise<Scrubbed> {
  const { stores } = ledger;
  const users = digestOf(erased.marks);
  // With unreadable files behind it, an erasure starts again, so that it can name them all.
  const canGoOn = ledger.erasure?.users === users && ledger.erasure.unreadFiles === 0;
  let stoppedAfter = (canGoOn && ledger.erasure.stoppedAfter) || '';
  const startedAtMs = Date.now();
  const result = await scrub({
    stores,
    erased,
    settings,
    signal,
    stoppedAfter,
    replace: (output, key, content) => ledger.stageAs(output, key, content),
    async afterBatch(lastFile, { files }) {
      // A batch counts as done only in the next commit, when its files are known to be in place.
      await ledger.commit({ erasure: { users, stoppedAfter, unreadFiles: files.unreadable.length } });
      stoppedAfter = lastFile;
    },
  });
  // What a killed drain left half written can hold the users too.
  await ledger.sweep();
  for (const output of OUTPUTS) await stores[output].discardUnfinished(startedAtMs);
  await removeReportsThatQuote(stores.raw);
  await ledger.commit({ erasure: { users, unreadFiles: result.files.unreadable.length } });
  return result;
}

/** In format 1, the report of a rebuild that met a damaged file has the parser's message, which can quote a cell. */
async function removeReportsThatQuote(raw: Store): Promise<void> {
  const removeIfQuoting = async ({ key }: { key: string }): Promise<void> => {
    const report = await tryReadOwn<DrainReport>(raw, key);
    if (report?.error?.message.includes('not whole CSV (')) await raw.remove([key]);
  };
  await pMap(await listAll(raw, ownKey('drains')), removeIfQuoting, { concurrency: raw.concurrency });
}
