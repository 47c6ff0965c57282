import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { codeOf, type Failure, JobError, messageOf } from '../errors.js';
import type { S3Settings } from '../store/stores.js';
import type { Log } from '../telemetry/log.js';
import { heapLimits, relaxCollector } from './limits.js';
import type { Runner, TaskRef, TaskSet } from './runner.js';

export interface WorkerReply {
  failure?: Failure;
  stack?: string;
}

/** Runs tasks on worker threads, which live for the whole run so that their compiled code is used again. */
export class LocalRunner implements Runner {
  readonly maxTasks = Infinity;
  readonly #threads: Thread[];

  /** @param entry A module that answers each TaskRef with a WorkerReply. */
  constructor(
    entry: URL,
    workers: number,
    s3: S3Settings,
    private readonly log: Log,
  ) {
    this.#threads = Array.from({ length: workers }, () => new Thread(entry, workers, s3));
  }

  adopt(): Promise<void> {
    return Promise.resolve(); // Threads end with their process.
  }

  async run({ stage, subjects, lake, folder }: TaskSet, signal: AbortSignal): Promise<void> {
    let [next, done] = [0, 0];
    const failed = new AbortController();
    const stop = AbortSignal.any([signal, failed.signal]);
    this.log.progress(stage, 0, subjects.length);
    const work = async (thread: Thread): Promise<void> => {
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
export class Thread {
  readonly #worker: Worker;
  readonly #crashed = new AbortController();

  /** @param peers How many threads share the machine's memory. */
  constructor(entry: URL, peers: number, s3: S3Settings) {
    relaxCollector();
    this.#worker = new Worker(entry, { workerData: s3, resourceLimits: heapLimits(peers) });
    this.#worker.on('error', (error) => this.#crashed.abort(error));
  }

  /** A worker whose task is given up is ended. */
  async run(task: TaskRef, name: string, signal: AbortSignal): Promise<void> {
    this.#worker.postMessage(task);
    const stop = AbortSignal.any([signal, this.#crashed.signal]);
    const [{ failure, stack }] = (await once(this.#worker, 'message', { signal: stop }).catch(async () => {
      await this.stop();
      signal.throwIfAborted();
      const error: unknown = this.#crashed.signal.reason;
      const cause = codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY' ? OUT_OF_MEMORY : `crashed: ${messageOf(error)}.`;
      throw new JobError(`The worker of ${name} ${cause}`, 1, { cause: error });
    })) as [WorkerReply];
    if (failure) throw new JobError(failure.message, failure.exitCode, { cause: stack });
  }

  async stop(): Promise<void> {
    await this.#worker.terminate();
  }
}

const OUT_OF_MEMORY = 'ran out of memory. Give it more (worker.resources in the chart), or lower plan.partitionRows.';
