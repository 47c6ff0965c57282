import { defaultWorkers, freeMemoryMib } from '../runner/limits.js';
import { LocalRunner, WORKER_ENTRY } from '../runner/local.js';
import type { Runner } from '../runner/runner.js';
import { SmallStageRunner } from '../runner/small-stages.js';
import type { Context } from './command.js';

/** Starts the runner that the settings name, for as long as `work` takes. */
export async function withRunner<T>(context: Context<unknown>, work: (runner: Runner) => Promise<T>): Promise<T> {
  const runner = await openRunner(context);
  try {
    return await work(runner);
  } finally {
    await runner.close();
  }
}

async function openRunner({ settings, log }: Context<unknown>): Promise<Runner> {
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
