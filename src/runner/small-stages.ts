// A Job waits seconds for its pods, or minutes where nodes must be started. So a stage with little to do runs in a thread
// of the controller, and a usual run creates just two Jobs: one of mappers, and one of reducers.

import { MIB } from '../config/setting.js';
import type { Log } from '../telemetry/log.js';
import { WORKER_MIB } from './limits.js';
import type { Runner, TaskSet } from './runner.js';

/** What a thread needs before it has read anything, and for each byte that it reads. */
const THREAD_MEMORY = { baseMib: 128, perByte: 16 };

export interface SmallStageOptions {
  mostBytes: number;
  /** Starts a runner with one thread. It is closed after each stage, which gives its memory back. */
  openThread: () => Runner;
  freeMemoryMib: () => number;
  log: Log;
}

/** Hands a stage to another runner, unless it is small and the controller has the memory for it. */
export class SmallStageRunner implements Runner {
  readonly maxTasks: number;

  constructor(
    private readonly jobs: Runner,
    private readonly options: SmallStageOptions,
  ) {
    this.maxTasks = jobs.maxTasks;
  }

  adopt(signal: AbortSignal): Promise<void> {
    return this.jobs.adopt(signal);
  }

  async run(tasks: TaskSet, signal: AbortSignal): Promise<void> {
    const { mostBytes, openThread, freeMemoryMib, log } = this.options;
    // However much a worker reads, it holds no more than its usual limit.
    const neededMib = Math.min(WORKER_MIB, THREAD_MEMORY.baseMib + (tasks.bytes * THREAD_MEMORY.perByte) / MIB);
    if (tasks.bytes >= mostBytes || neededMib > freeMemoryMib()) return this.jobs.run(tasks, signal);

    log.info(`Running the ${tasks.stage} stage in the controller, as it is small.`);
    const thread = openThread();
    try {
      await thread.run(tasks, signal);
    } finally {
      await thread.close();
    }
  }

  close(): Promise<void> {
    return this.jobs.close();
  }
}
