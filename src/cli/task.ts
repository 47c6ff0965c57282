// The command `task`, which a worker pod runs.
import { writeFileSync } from 'node:fs';
import { Option } from 'commander';
import { toFailure, UsageError } from '../errors.js';
import { TaskThread, WORKER_ENTRY } from '../runner/runner.js';
import { defineCommand } from './command.js';

/** Kubernetes keeps 4,096 bytes of a termination message, and less when a pod has several containers. */
const MAX_MESSAGE_CHARS = 1000;

export const task = defineCommand<{ folder: string; scratch?: string; terminationLog?: string }>({
  usage: 'task',
  summary: "Run the task of this pod's completion index. The controller starts it.",
  settings: ['lake'],
  options: [
    new Option('--folder <key>', "The tasks' folder in the lake.").makeOptionMandatory(),
    new Option('--scratch <location>', 'Where a dry run writes.'),
    new Option('--termination-log <file>', 'Where to leave the cause of a failure.'),
  ],
  async action({ settings, options, signal, log }) {
    const thread = new TaskThread(WORKER_ENTRY, 1, settings.s3);
    try {
      const index = Number(process.env.JOB_COMPLETION_INDEX);
      if (!Number.isInteger(index))
        throw new UsageError('JOB_COMPLETION_INDEX is not set. This command is for the pods of an Indexed Job.');
      log.info(`Starting task ${index} of ${options.folder}.`);
      await thread.run(
        { lake: settings.lake, scratch: options.scratch, folder: options.folder, index },
        `task ${index}`,
        signal,
      );
      log.info(`Finished task ${index}.`);
    } catch (error) {
      if (options.terminationLog)
        writeFileSync(options.terminationLog, toFailure(error).message.slice(0, MAX_MESSAGE_CHARS));
      throw error;
    } finally {
      await thread.stop();
    }
  },
});
