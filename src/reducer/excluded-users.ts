import { type Batch, rowRange } from '../columns/batch.js';
import { toInt64 } from '../input/fields/values.js';
import { USER_ID_COLUMN, type Value } from '../tables/table.js';
import type { TaskContext } from '../runner/tasks.js';

/** Leaves out the rows of the users that `--exclude-user` names. They stay stored, so that this can be taken back. */
export function withoutExcludedUsers({ settings }: TaskContext, rows: Batch): Batch {
  if (settings.excludedUsers.length === 0 || !rows.names.includes(USER_ID_COLUMN)) return rows;
  const excluded = new Set<Value | undefined>(settings.excludedUsers.map((id) => toInt64(id)));
  const users = rows.vector(USER_ID_COLUMN);
  const others = rowRange(0, rows.length).filter((row) => !excluded.has(users.get(row)));
  return others.length === rows.length ? rows : rows.take(others);
}
