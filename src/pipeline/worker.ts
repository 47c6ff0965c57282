import { parentPort, workerData } from 'node:worker_threads';
import { stackOf, toFailure } from '../errors.js';
import type { WorkerReply } from '../runner/local.js';
import type { TaskRef } from '../runner/runner.js';
import { type S3Settings, Stores } from '../store/stores.js';
import { runTask } from './task.js';

const stores = new Stores(workerData as S3Settings);
const reply = (message: WorkerReply): void => parentPort!.postMessage(message);

parentPort!.on('message', (task: TaskRef) => {
  runTask(stores, task).then(
    () => reply({}),
    (error: unknown) => reply({ failure: toFailure(error), stack: stackOf(error) }),
  );
});
