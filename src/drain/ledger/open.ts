import type { Settings } from '../../config/schema.js';
import { UsageError } from '../../errors.js';
import { withLock } from '../../ledger/commits/lock.js';
import { canonical, isWithin } from '../../store/location.js';
import type { Store } from '../../store/store.js';
import type { Stores } from '../../store/stores.js';
import type { DrainReport } from '../../telemetry/drain-report.js';
import type { Log } from '../../telemetry/log.js';
import { timed } from '../../telemetry/report.js';
import { type Output, OUTPUTS } from './files.js';
import { DrainLedger } from './ledger.js';

/** What every command on a drain's locations is given. */
export interface DrainContext {
  settings: Settings;
  stores: Stores;
  log: Log;
  signal: AbortSignal;
}

export async function openOutputs({ settings, stores }: DrainContext): Promise<Record<Output, Store>> {
  if (!settings.drain.raw || !settings.drain.clean) throw new UsageError('Give both --raw and --clean.');
  const raw = canonical(settings.drain.raw);
  const clean = canonical(settings.drain.clean);
  if (isWithin(raw, clean) || isWithin(clean, raw))
    throw new UsageError('--raw and --clean overlap. Give two separate locations.');
  return { raw: await stores.open(raw), clean: await stores.open(clean) };
}

/** Runs `work` under raw's lock, once the last commit is in place. Its signal also fires if the lock is lost. */
export async function withLedger<T>(
  context: DrainContext & { report: DrainReport },
  { isRebuild }: { isRebuild: boolean },
  work: (ledger: DrainLedger, signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { settings, log, signal, report } = context;
  const stores = await openOutputs(context);
  for (const output of OUTPUTS) await stores[output].checkWritable();
  report.raw = stores.raw.location;
  report.clean = stores.clean.location;
  const { acceptLoss } = settings.drain;
  const ledger = new DrainLedger({ stores, report, acceptLoss, isRebuild, rejectDays: settings.rejects.days });
  return withLock(stores.raw, { settings: settings.lock, runId: report.runId, log, signal }, async (lockSignal) => {
    await timed(report, 'recover', () => ledger.recover());
    return work(ledger, lockSignal);
  });
}
