// Both sides of a worker thread that answers requests, with its failures and its death turned into JobErrors.
import { on } from 'node:events';
import { parentPort, Worker } from 'node:worker_threads';
import { codeOf, type Failure, JobError, messageOf, stackOf, toFailure } from '../errors.js';
import { heapLimits, relaxCollector } from './limits.js';

type Reply<Answer> = { answer: Answer } | { failure: Failure; stack: string };

export interface ThreadOptions {
  /** A module that calls `serve`. */
  entry: URL;
  workerData: unknown;
  /** How many threads share the machine's memory. */
  peers: number;
  /** What to do about running out of memory, as a sentence. */
  memoryAdvice: string;
}

/** Turns what ended a thread into the error for one of its requests. */
type ExitCause = (subject: string) => JobError;

/**
 * A worker thread that answers requests in order. Its first failure fails every request after it too, so an answer
 * means that all the earlier requests succeeded.
 */
export class Thread<Request, Answer> {
  readonly #worker: Worker;
  readonly #waiting: { resolve: (answer: Answer) => void; fail: (ending: ExitCause) => void }[] = [];
  #ending: ExitCause | undefined;

  constructor({ entry, workerData, peers, memoryAdvice }: ThreadOptions) {
    relaxCollector();
    // Node refuses to start a file under the flag by which a program on its command line or standard input is a module.
    const execArgv = process.execArgv.some((flag) => flag.startsWith('--input-type')) ? [] : undefined;
    this.#worker = new Worker(entry, { workerData, execArgv, resourceLimits: heapLimits(peers) });
    this.#worker.on('message', (reply: Reply<Answer>) => {
      if ('answer' in reply) this.#waiting.shift()?.resolve(reply.answer);
      // Under --watch, Node itself sends the names of the modules that a thread loads.
      else if ('failure' in reply)
        this.#end(() => new JobError(reply.failure.message, reply.failure.exitCode, { cause: reply.stack }));
    });
    this.#worker.on('error', (error) => {
      const isMemory = codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY';
      const how = isMemory ? `ran out of memory. ${memoryAdvice}` : `crashed: ${messageOf(error)}.`;
      this.#end((subject) => new JobError(`The worker of ${subject} ${how}`, 1, { cause: error }));
    });
    this.#worker.on('exit', () => this.#end((subject) => new JobError(`The worker of ${subject} ended early.`)));
  }

  /**
   * @param subject What the request works on, for error messages.
   * @param moved Memory in the request that is handed over and not copied.
   */
  ask(request: Request, subject: string, moved: ArrayBuffer[] = []): Promise<Answer> {
    if (this.#ending) return Promise.reject(this.#ending(subject));
    return new Promise((resolve, reject) => {
      this.#worker.postMessage(request, moved);
      this.#waiting.push({ resolve, fail: (ending) => reject(ending(subject)) });
    });
  }

  async stop(): Promise<void> {
    await this.#worker.terminate();
  }

  #end(ending: ExitCause): void {
    this.#ending ??= ending;
    for (const { fail } of this.#waiting.splice(0)) fail(this.#ending);
  }
}

/** The worker's side of a Thread. `movedIn` finds the memory in an answer that is handed over and not copied. */
export async function serve<Request, Answer>(
  handle: (request: Request) => Answer | Promise<Answer>,
  movedIn: (answer: Answer) => ArrayBuffer[] = () => [],
): Promise<void> {
  const reply = (message: Reply<Answer>, moved?: ArrayBuffer[]): void => parentPort!.postMessage(message, moved);
  try {
    for await (const [request] of on(parentPort!, 'message')) {
      const answer = await handle(request as Request);
      reply({ answer }, movedIn(answer));
    }
  } catch (error) {
    reply({ failure: toFailure(error), stack: stackOf(error) });
  }
}
