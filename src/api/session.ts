// What a command has at hand, whether the command line or a program has called it.
import type { Settings } from '../config/schema.js';
import { UsageError } from '../errors.js';
import { defaultWorkers, freeMemoryMib } from '../runner/limits.js';
import { LocalRunner, type Runner, SmallStageRunner, WORKER_ENTRY } from '../runner/runner.js';
import type { Stores } from '../store/location.js';
import type { Store } from '../store/store.js';
import type { Log } from '../telemetry/log.js';

export interface Session {
  settings: Settings;
  stores: Stores;
  log: Log;
  signal: AbortSignal;
}

export async function openLake({ settings, stores }: Session): Promise<Store> {
  const location = settings.lake || settings.output;
  if (!location) throw new UsageError('There is no lake to read. Give --lake.');
  const lake = await stores.open(location);
  await lake.checkReadable();
  return lake;
}

/** Starts the runner that the settings name, for as long as `work` takes. */
export async function withRunner<T>(session: Session, work: (runner: Runner) => Promise<T>): Promise<T> {
  const runner = await openRunner(session);
  try {
    return await work(runner);
  } finally {
    await runner.close();
  }
}

async function openRunner({ settings, log }: Session): Promise<Runner> {
  const openThreads = (workers: number): Runner => new LocalRunner(WORKER_ENTRY, workers, settings.s3, log);
  if (settings.runner === 'local') return openThreads(settings.workers || defaultWorkers());
  const { openKubernetesRunner } = await import('../runner/kubernetes/runner.js');
  return new SmallStageRunner(openKubernetesRunner(settings, log), {
    mostBytes: settings.tuning.smallStageBytes,
    openThread: () => openThreads(1),
    freeMemoryMib,
    log,
  });
}
