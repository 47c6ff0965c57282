import { workerData } from 'node:worker_threads';
import type { S3Settings } from '../config/s3-settings.js';
import type { TaskRef } from '../runner/runner.js';
import { serve } from '../runner/thread.js';
import { Stores } from '../store/stores.js';
import { runTask } from './task.js';

const stores = new Stores(workerData as S3Settings);

await serve((task: TaskRef) => runTask(stores, task));
