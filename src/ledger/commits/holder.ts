import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { codeOf } from '../../errors.js';

export interface Holder {
  runId: string;
  host: string;
  pid: number;
  /** Equal for processes that can see each other's ids; absent where that cannot be told. */
  pidSpace?: string;
  since: string;
}

export const thisHolder = (runId: string): Holder => ({
  runId,
  host: hostname(),
  pid: process.pid,
  pidSpace: pidSpace(),
  since: new Date().toISOString(),
});

export const describeHolder = ({ runId, host, pid, since }: Holder): string =>
  `run ${runId} (process ${pid} on ${host}, since ${since})`;

/** True only when it is certain, which spares waiting for the lock to expire. */
export function isKnownDead(holder: Holder): boolean {
  if (holder.pidSpace === undefined || holder.pidSpace !== pidSpace()) return false;
  try {
    process.kill(holder.pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}

function pidSpace(): string | undefined {
  try {
    return `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${readlinkSync('/proc/self/ns/pid')}`;
  } catch {
    return undefined;
  }
}
