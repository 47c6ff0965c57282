import { readFileSync, rmSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { grid } from '#src/cli/printing.js';
import { tempFolder } from '../test/support/files.js';
import { CLI, exec } from '../test/support/process.js';

export const MIB = 2 ** 20;

/** Runs a command to its end. Gives wall and CPU seconds, peak bytes over all its processes, and its output. */
export async function measure(command, args, options) {
  const file = join(tempFolder(), 'figures.json');
  // What earlier commands left unwritten should not be charged to this one.
  await exec('sync', []);
  const stdout = await exec(
    'python3',
    [new URL('measure.py', import.meta.url).pathname, file, command, ...args],
    options,
  );
  const figures = JSON.parse(readFileSync(file, 'utf8'));
  rmSync(file);
  return { ...figures, stdout };
}

export async function measureSparkify(args, options) {
  const figures = await measure(process.execPath, [CLI, ...args, '--json'], options);
  return { ...figures, report: JSON.parse(figures.stdout) };
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const seconds = (value) => `${value.toFixed(1)} s`;
export const mebibytes = (bytes) => `${(bytes / MIB).toFixed(bytes < 100 * MIB ? 1 : 0)} MiB`;

export function printTable(head, rows) {
  console.log(
    `${grid(
      head,
      rows.map((row) => row.map(String)),
      (column) => column > 0,
    )}\n`,
  );
}

export function printMachine() {
  console.log(
    `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node}\n`,
  );
}
