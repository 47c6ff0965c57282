import { readFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import type { ResourceLimits } from 'node:worker_threads';

const MIB = 2 ** 20;
const WORKER_MIB = 512;
const CONTROLLER_MIB = 256;

/** The container's limit, or else the machine's memory. */
const memoryMib = (): number => Math.min(process.constrainedMemory() || Infinity, totalmem()) / MIB;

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
    // V8 collects more eagerly under a small limit, which keeps a worker within its 512 MiB on a large machine too.
    maxOldGenerationSizeMb: Math.min(1024, Math.ceil(shareMib * 0.6)),
  };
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
