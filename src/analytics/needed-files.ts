import type { DuckDBConnection } from '@duckdb/node-api';
import { groupBy } from '../collections/groups.js';
import { type Commit, schemaOfCommit, type TableFile } from '../commits/commit.js';
import { filesToRead, readingFormatOf } from '../formats/formats.js';
import { SQL_TYPES } from '../formats/sql.js';
import { noRows, type Query } from './sql.js';

const PRUNED_BY = ['year', 'month'];

/**
 * The files that the queries can touch, found without reading any. Each table becomes a union of empty stand-ins,
 * one for each year and month, and the files needed are those whose stand-in is still in DuckDB's plan.
 *
 * @param planner A database that is used for nothing else.
 */
export async function neededFiles(
  planner: DuckDBConnection,
  commit: Commit,
  queries: readonly Query[],
  views: Record<string, string>,
): Promise<TableFile[]> {
  const format = readingFormatOf(commit);
  const monthOf = (file: TableFile): string => PRUNED_BY.map((name) => format.partitionOf(file)[name]).join();
  const groups: TableFile[][] = [];
  // With statistics it would see that the stand-ins are empty, and drop them all.
  await planner.run("SET disabled_optimizers = 'statistics_propagation'");
  for (const table of schemaOfCommit(commit).tables) {
    const { name, columns } = table;
    const branches: string[] = [];
    for (const files of groupBy(filesToRead(commit, name), monthOf).values()) {
      const standIn = `stand_in_${groups.push(files) - 1}`;
      await planner.run(
        `CREATE TABLE ${standIn} (${columns.map((column) => `"${column.name}" ${SQL_TYPES[column.type]}`).join()})`,
      );
      const values = format.partitionOf(files[0]!);
      const select = columns.map(({ name }) =>
        PRUNED_BY.includes(name) && name in values ? `(${Number(values[name])})::INT AS "${name}"` : `"${name}"`,
      );
      branches.push(`SELECT ${select.join()} FROM ${standIn}`);
    }
    if (branches.length === 0) branches.push(noRows(table));
    await planner.run(`CREATE VIEW "${name}" AS ${branches.join(' UNION ALL ')}`);
  }
  for (const [name, sql] of Object.entries(views)) await planner.run(`CREATE VIEW "${name}" AS ${sql}`);
  let plans = '';
  for (const { sql, parameters } of queries) {
    const isOneStatement = (await planner.extractStatements(sql).catch(() => undefined))?.count === 1;
    const plan =
      isOneStatement &&
      (await planner.runAndReadAll(`EXPLAIN (FORMAT json) ${sql}`, parameters).catch(() => false as const));
    if (!plan) return groups.flat();
    plans += JSON.stringify(plan.getRowsJson());
  }
  const needed = new Set([...plans.matchAll(/stand_in_(\d+)/g)].map(([, group]) => Number(group)));
  return groups.filter((_, group) => needed.has(group)).flat();
}
