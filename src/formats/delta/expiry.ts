import { checkpointsAmong, keysInLog, versionOfKey } from './layout.js';
import { type DeltaTables, logVersion, readableVersions } from './versions.js';

/** The data files of all versions that can still be read. */
export function retainedFiles({ history, files }: DeltaTables, nowMs: number): Set<string> {
  const afterOldest = readableVersions(history, nowMs).slice(1);
  return new Set([...files.map(({ path }) => path), ...afterOldest.flatMap(({ removed }) => removed)]);
}

/**
 * What lies in each log before the newest checkpoint from which every readable version can be rebuilt.
 *
 * @param keys All in the Delta folder.
 */
export function expiredLogFiles({ schema, history }: DeltaTables, keys: readonly string[], nowMs: number): string[] {
  const oldest = logVersion(history, readableVersions(history, nowMs)[0]!);
  return schema.tables.flatMap(({ name }) => {
    const log = keysInLog(name, keys);
    const cutOff = checkpointsAmong(log).findLast((version) => version <= oldest) ?? 0;
    return log.filter((key) => (versionOfKey(key) ?? Infinity) < cutOff);
  });
}
