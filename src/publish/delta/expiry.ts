import { readableVersions } from '../versions.js';
import { checkpointsAmong, keysInLog, versionOfKey } from './layout.js';
import { type DeltaTables, logVersion } from './versions.js';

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
