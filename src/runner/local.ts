import { addAbortListener } from 'node:events';
import type { S3Settings } from '../config/schema.js';
import type { Log } from '../telemetry/log.js';
import { shortenWarmUp } from './limits.js';
import type { Runner, TaskRef, TaskSet } from './runner.js';
import { Thread } from './thread.js';

/** Runs tasks on worker threads, which live for the whole run so that their compiled code is used again. */
export class LocalRunner implements Runner {
  readonly maxTasks = Infinity;
  readonly #threads: TaskThread[];

  /** @param entry A module that serves TaskRefs. */
  constructor(
    entry: URL,
    workers: number,
    s3: S3Settings,
    private readonly log: Log,
  ) {
    this.#threads = Array.from({ length: workers }, () => new TaskThread(entry, workers, s3));
  }

  adopt(): Promise<void> {
    return Promise.resolve(); // Threads end with their process.
  }

  async run({ stage, subjects, lake, folder }: TaskSet, signal: AbortSignal): Promise<void> {
    let next = 0;
    let done = 0;
    const failed = new AbortController();
    const stop = AbortSignal.any([signal, failed.signal]);
    this.log.progress(stage, 0, subjects.length);
    const work = async (thread: TaskThread): Promise<void> => {
      while (next < subjects.length && !stop.aborted) {
        const index = next++;
        await thread.run({ lake, folder, index }, `${stage} task ${index} (${subjects[index]})`, stop);
        this.log.progress(stage, ++done, subjects.length);
      }
    };
    await Promise.all(this.#threads.map((thread) => work(thread).catch((error: unknown) => failed.abort(error))));
    stop.throwIfAborted();
  }

  async close(): Promise<void> {
    await Promise.all(this.#threads.map((thread) => thread.stop()));
  }
}

/** One worker. It starts at once, so that it is ready by the time there is a plan. */
export class TaskThread extends Thread<TaskRef, void> {
  constructor(entry: URL, peers: number, s3: S3Settings) {
    const memoryAdvice = 'Give it more (worker.resources in the chart), or lower plan.partitionRows.';
    shortenWarmUp();
    super({ entry, workerData: s3, peers, memoryAdvice });
  }

  /** A worker whose task is given up is ended. */
  async run(task: TaskRef, name: string, signal: AbortSignal): Promise<void> {
    const listener = addAbortListener(signal, () => void this.stop());
    try {
      await this.ask(task, name);
    } catch (error) {
      signal.throwIfAborted();
      throw error;
    } finally {
      listener[Symbol.dispose]();
    }
  }
}

/** The module that a worker thread starts with. */
export const WORKER_ENTRY = new URL('../worker.js', import.meta.url);
