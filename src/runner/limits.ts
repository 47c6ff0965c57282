// How the machine's or the container's memory and cores are shared out, and how V8 is tuned for workers.
import { readFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import type { ResourceLimits } from 'node:worker_threads';
import { MIB } from '../config/setting.js';

export const WORKER_MIB = 512;
const CONTROLLER_MIB = 256;
/** For code, buffers, and what DuckDB does not count. */
const OUTSIDE_HEAP_MIB = 128;
const LEAST_SQL_MIB = 64;

/** The container's limit, or else the machine's memory. */
export const memoryMib = (): number => Math.min(process.constrainedMemory() || Infinity, totalmem()) / MIB;

/** What this process may still take. */
export const freeMemoryMib = (): number => memoryMib() - process.memoryUsage.rss() / MIB;

/** DuckDB's share: what is left once the heap has grown as far as it may, and at most half. Past it, DuckDB spills. */
export function sqlMemoryMib(totalMib = memoryMib(), heapMib = getHeapStatistics().heap_size_limit / MIB): number {
  return Math.max(LEAST_SQL_MIB, Math.min(totalMib / 2, totalMib - heapMib - OUTSIDE_HEAP_MIB));
}

/** One for each core that the container may use, as far as its memory goes. */
export function defaultWorkers(): number {
  const byMemory = Math.floor((memoryMib() - CONTROLLER_MIB) / WORKER_MIB);
  return Math.max(1, Math.min(availableParallelism(), Math.ceil(cpuQuota()), byMemory));
}

/** Columns and buffers lie outside the heap, so it gets only part of a worker's share. */
export function heapLimits(workers: number): ResourceLimits {
  const shareMib = memoryMib() / workers;
  return {
    maxYoungGenerationSizeMb: Math.min(48, Math.ceil(shareMib / 10)),
    maxOldGenerationSizeMb: Math.ceil(Math.min(shareMib, 4096) * 0.6),
  };
}

/** V8's flags hold for a whole process, so the library leaves them to the program that has imported it. */
let ownsProcess = false;

function setFlag(flag: string): void {
  if (ownsProcess) setFlagsFromString(flag);
}

/**
 * A worker's live heap is about 10 MiB, which V8 would collect in full ten times a second, dropping compiled code
 * each time. This lets the heap of the workers started from now on grow further between collections.
 */
export function relaxCollector(): void {
  setFlag('--initial-old-space-size=128');
  setFlag('--min-semi-space-size=8');
}

/** How many bytes of its bytecode a function runs between V8's looks at whether to optimize it. The default is 66 KiB. */
function setInterruptBudget(bytes: number): void {
  // Later versions lack this flag, and would print an error.
  if (process.versions.node.startsWith('20.')) setFlag(`--interrupt-budget=${bytes}`);
}

/** A short command ends before most of what V8 optimizes is used again, which took a seventh of a run with nothing new. */
export function tuneV8(): void {
  ownsProcess = true;
  setInterruptBudget(2_000_000);
}

/**
 * Each worker compiles the same code anew, which takes a quarter of the CPU time of a small run. With fewer functions
 * optimized, less inlining and no peeling of loops that is done sooner, and a large run is no slower.
 */
export function shortenWarmUp(): void {
  setInterruptBudget(400_000);
  setFlag('--max-inlined-bytecode-size-cumulative=200');
  setFlag('--no-turbo-loop-peeling');
}

/** In cores, from cgroup v2 or v1. Node 20 does not look at it. */
function cpuQuota(): number {
  for (const files of [['cpu.max'], ['cpu/cpu.cfs_quota_us', 'cpu/cpu.cfs_period_us']]) {
    try {
      const [quota = NaN, period = NaN] = files
        .flatMap((file) => readFileSync(`/sys/fs/cgroup/${file}`, 'utf8').split(' '))
        .map(Number);
      return quota > 0 ? quota / period : Infinity;
    } catch {
      // Not this version of cgroups.
    }
  }
  return Infinity;
}
