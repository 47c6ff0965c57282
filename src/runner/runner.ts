// A runner starts task `i` of `n` and waits for them all: in threads, or as an Indexed Job on Kubernetes.
// It may start a task twice, and never looks inside one. The task and its results are in the store.
import { addAbortListener } from 'node:events';
import type { S3Settings } from '../config/schema.js';
import { MIB } from '../config/setting.js';
import type { Log } from '../telemetry/log.js';
import { shortenWarmUp, WORKER_MIB } from './limits.js';
import { Thread } from './thread.js';

/** Enough for any machine to run one task: the rest is in the store. */
export interface TaskRef {
  lake: string;
  /** In a dry run: where writes to the lake go. */
  scratch?: string;
  /** Holds what each index has to do. */
  folder: string;
  index: number;
}

export interface TaskSet extends Omit<TaskRef, 'index'> {
  /** Such as `map` or `reduce`. It is part of a Job's name, so it has at most 7 letters. */
  stage: string;
  /** What each index works on, for error messages. */
  subjects: readonly string[];
  /** About how much all its tasks read. It is infinite for a stage that always needs workers of its own. */
  bytes: number;
}

/** Runs task `i` of `n`. A task may run more than once, even at the same time. */
export interface Runner {
  /** The most tasks that one set should have. */
  readonly maxTasks: number;
  /** Says that tasks are sure to follow, so that workers can start while the controller plans. */
  prepare?(): void;
  /** Waits for tasks that an earlier controller of this run left running, so that their results can be reused. */
  adopt(signal: AbortSignal): Promise<void>;
  /** Resolves when every task has succeeded. Otherwise throws a JobError with the task's own cause and exit code. */
  run(tasks: TaskSet, signal: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

/**
 * Runs tasks on worker threads. They start only once there is work, which a run with nothing new never has, and then
 * live for the whole run so that their compiled code is used again.
 */
export class LocalRunner implements Runner {
  readonly maxTasks = Infinity;
  readonly #threads: TaskThread[] = [];

  /** @param entry A module that serves TaskRefs. */
  constructor(
    private readonly entry: URL,
    private readonly workers: number,
    private readonly s3: S3Settings,
    private readonly log: Log,
  ) {}

  prepare(): void {
    while (this.#threads.length < this.workers) this.#threads.push(new TaskThread(this.entry, this.workers, this.s3));
  }

  adopt(): Promise<void> {
    return Promise.resolve(); // Threads end with their process.
  }

  async run({ stage, subjects, lake, scratch, folder }: TaskSet, signal: AbortSignal): Promise<void> {
    this.prepare();
    let next = 0;
    let done = 0;
    const failed = new AbortController();
    const stop = AbortSignal.any([signal, failed.signal]);
    this.log.progress(stage, 0, subjects.length);
    const work = async (thread: TaskThread): Promise<void> => {
      while (next < subjects.length && !stop.aborted) {
        const index = next++;
        await thread.run({ lake, scratch, folder, index }, `${stage} task ${index} (${subjects[index]})`, stop);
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

/** One worker, which starts at once. */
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

/** What a thread needs before it has read anything, and for each byte that it reads. */
const THREAD_MEMORY = { baseMib: 128, perByte: 16 };

interface SmallStageOptions {
  mostBytes: number;
  /** Starts a runner with one thread. It is closed after each stage, which gives its memory back. */
  openThread: () => Runner;
  freeMemoryMib: () => number;
  log: Log;
}

/**
 * A Job waits seconds for its pods, or minutes where nodes must be started. So a stage with little to do runs in a thread
 * of the controller, if that has the memory, and a usual run creates just two Jobs: one of mappers, and one of reducers.
 */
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
