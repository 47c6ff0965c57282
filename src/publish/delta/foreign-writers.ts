import pMap from 'p-map';
import type { Store } from '../../store/store.js';
import type { Schema } from '../../tables/schema.js';
import type { Table } from '../../tables/table.js';
import { currentVersion } from '../versions.js';
import { isEntryOf } from './actions.js';
import { entryKey, keysInLog, versionOfKey } from './layout.js';
import { type DeltaTables, logVersion } from './versions.js';

/**
 * The files in the logs that follow from none of the lake's commits. Another writer can only add to a log's end, and
 * no commit is made past its entry, so only the current version's entry has to be read.
 *
 * @param keys All in the Delta folder.
 */
export async function foreignLogFiles(
  lake: Store,
  schema: Schema,
  committed: DeltaTables | undefined,
  keys: readonly string[],
): Promise<string[]> {
  const inTable = async ({ name: table }: Table): Promise<string[]> => {
    const log = keysInLog(table, keys);
    if (!committed?.schema.tables.some(({ name }) => name === table)) return log;
    const { history } = committed;
    const current = currentVersion(history);
    const version = logVersion(history, current);
    const entry = await lake.get(entryKey(table, version));
    const firstForeign = entry && !isEntryOf(entry, current) ? version : version + 1;
    const isTouched = log.some((key) => (versionOfKey(key) ?? -1) >= firstForeign);
    // What has no version, as `_last_checkpoint` has not, may then be that writer's too.
    return isTouched ? log.filter((key) => (versionOfKey(key) ?? Infinity) >= firstForeign) : [];
  };
  return (await pMap(schema.tables, inTable, { concurrency: lake.concurrency })).flat();
}
