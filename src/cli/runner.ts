import { defaultWorkers } from '../runner/limits.js';
import { LocalRunner } from '../runner/local.js';
import type { Runner } from '../runner/runner.js';
import { WORKER_ENTRY } from '../worker/entry.js';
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
  if (settings.runner === 'local')
    return new LocalRunner(WORKER_ENTRY, settings.workers || defaultWorkers(), settings.s3, log);
  const { openKubernetesRunner } = await import('../runner/kubernetes/runner.js');
  return openKubernetesRunner(settings, log);
}
