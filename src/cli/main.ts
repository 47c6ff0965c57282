#!/usr/bin/env node
// This folder holds the commands. Each reads its settings, calls a job and prints the result.
// Results go to standard output and logs to standard error. Every failure ends as one message and an exit code.
import { Command, CommanderError } from 'commander';
import { codeOf } from '../errors.js';
import { VERSION } from '../identity.js';
import { tuneV8 } from '../runner/limits.js';

/** In the order of the help. Only the one that is asked for is loaded, so that it starts sooner. */
const COMMANDS: Record<string, () => Promise<Command>> = {
  run: async () => (await import('./run.js')).run,
  drain: async () => (await import('./drain.js')).drain,
  query: async () => (await import('./answers.js')).query,
  ask: async () => (await import('./answers.js')).ask,
  report: async () => (await import('./answers.js')).report,
  ddl: async () => (await import('./ddl.js')).ddl,
  status: async () => (await import('./status.js')).status,
  log: async () => (await import('./history.js')).log,
  tag: async () => (await import('./tag.js')).tag,
  rollback: async () => (await import('./history.js')).rollback,
  verify: async () => (await import('./history.js')).verify,
  forget: async () => (await import('./history.js')).forget,
  erase: async () => (await import('./erase.js')).erase,
  export: async () => (await import('./export.js')).exportCommand,
  check: async () => (await import('./check.js')).check,
  generate: async () => (await import('./generate/generate.js')).generate,
  task: async () => (await import('./task.js')).task,
};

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

// Some ES modules are loaded with `require` when they are first needed, which can be after a run has published.
if (!process.features.require_module) {
  const cause = `Node ${process.versions.node} cannot load ES modules with require()`;
  process.stderr.write(`error: ${cause}. Use Node 20 from 20.19, or 22.12 or later.\n`);
  process.exit(2);
}

tuneV8();
const [, , asked = ''] = process.argv;
// The help lists them all, and a misspelt name is compared with them all.
for (const name of Object.hasOwn(COMMANDS, asked) ? [asked] : Object.keys(COMMANDS)) {
  const command = await COMMANDS[name]!();
  program.addCommand(command.exitOverride(), { hidden: name === 'task' });
}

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
