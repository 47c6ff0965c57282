#!/usr/bin/env node
// This folder holds the commands. Each reads its settings, calls a job and prints the result.
// Results go to standard output and logs to standard error. Every failure ends as one message and an exit code.
import { Command, CommanderError } from 'commander';
import { codeOf } from '../errors.js';
import { VERSION } from '../identity.js';
import { ask, query, report } from './answers.js';
import { check } from './check.js';
import { ddl } from './ddl.js';
import { drain } from './drain.js';
import { erase } from './erase.js';
import { generate } from './generate/generate.js';
import { forget, log, rollback, verify } from './history.js';
import { run } from './run.js';
import { task } from './runner.js';
import { status } from './status.js';

const program = new Command('sparkify-etl')
  .description("Sparkify's song and log JSON as a Parquet star schema. A location is a path or s3://bucket/prefix.")
  .version(VERSION)
  .exitOverride()
  .addHelpText(
    'after',
    `
Examples:
  sparkify-etl generate --output input --events 100000
  sparkify-etl run --input input --output lake
  sparkify-etl ask --lake lake top-songs

Settings come from flags, then SPARKIFY_* variables, then --config FILE.
Exit codes: 0 done; 1 failed, and a retry may help; 2 wrong usage or settings; 3 the data was refused.`,
  );
const commands = [run, drain, query, ask, report, ddl, status, log, rollback, verify, forget, erase, check, generate];
for (const command of commands) program.addCommand(command.exitOverride());
program.addCommand(task.exitOverride(), { hidden: true });

// A reader such as `head` may leave before the end.
process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? process.exitCode : 1));

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) throw error;
  process.exitCode = error.exitCode === 0 ? 0 : 2;
}
// After a failure, requests that are still being retried must not keep the process alive.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));
