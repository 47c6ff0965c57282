// Without the table events, a user's row may be all that is left of their latest event, if that was not a play. Such a
// row is stored as a record of its own, which no table but users takes.
import type { KeyRange } from '../../collections.js';
import type { Row } from '../../publish/parquet/read.js';
import { deduplicate } from '../../reducer/latest-by-key.js';
import { type Cells, cellsAt, type SectionRef } from '../../ledger/row-files/read-rows.js';
import { builderOfTable, type KeyBuilder } from '../../tables/builders.js';
import { NO_EVENT, PAGE_COLUMN } from '../../tables/events.js';
import { TIME_COLUMN, USER_ID_COLUMN, type Value } from '../../tables/table.js';
import { users } from '../../tables/users.js';
import type { Import, TaskContext } from '../../runner/tasks/tasks.js';

/** Gives a record for each row of a file of users that the stored rows would no longer give. */
export async function findLostUsers(context: TaskContext, unit: Import, rows: readonly Row[]): Promise<Row[]> {
  const ids = rows.map((row) => Number(row[USER_ID_COLUMN]));
  // Adding one does not change an id above 2^53.
  const range = { start: ids[0]!, end: ids.at(-1)! + Math.max(1, Math.abs(ids.at(-1)!) * Number.EPSILON) };
  const now = await findLatest(context, unit.known, range);
  const before = await findLatest(context, unit.earlier!.sections, range);
  const isLost = (row: Row): boolean => {
    const latest = now.get(row[USER_ID_COLUMN]!);
    return !latest || Object.entries(row).some(([column, value]) => latest(column) !== value);
  };
  return rows.filter(isLost).map((row) => {
    // It is dated as early as it can be, so that it gives way when the event itself is read again.
    const lastMs = before.get(row[USER_ID_COLUMN]!)?.(TIME_COLUMN) as number | undefined;
    const time = lastMs === undefined ? Math.max(unit.earlier!.oldestMs, context.settings.keepsFromMs) : lastMs + 1;
    return { ...row, [TIME_COLUMN]: time, [PAGE_COLUMN.name]: NO_EVENT };
  });
}

async function findLatest(context: TaskContext, sections: SectionRef[], range: KeyRange): Promise<Map<Value, Cells>> {
  const builder = builderOfTable(context.schema, users.name) as KeyBuilder;
  const { latest } = await deduplicate(context, builder, { sections, range });
  const records = Array.from({ length: latest.length }, (_, row) => cellsAt(latest, row));
  return new Map(records.map((record) => [record(USER_ID_COLUMN), record]));
}
