// The views that a query sees, one for each table and those that are made of them, and the files that it needs for them.
import type { DuckDBConnection } from '@duckdb/node-api';
import { groupBy } from '../collections.js';
import { messageOf, UsageError } from '../errors.js';
import { type Commit, keyOfFile, type TableFile } from '../ledger/commits/commit.js';
import { tagAsCommit } from '../ledger/commits/tags.js';
import { eventViewsOf, isForLackOfEvents, UNQUALIFIED } from '../publish/catalog/event-views.js';
import { filesToRead, readingFormatOf } from '../publish/formats.js';
import { quotedName, SQL_TYPES } from '../publish/sql.js';
import { isDeclared, type Table } from '../tables/table.js';
import { parseQuery } from './sql.js';

export interface ViewOptions {
  /** More views, as a query for each name. */
  views?: Record<string, string>;
  /** With it, the tables' times carry this zone. Without it, they are UTC in a type that has no zone. */
  timeZone?: string;
}

/** By the name of a schema, the commit whose tables it shows. */
type SqlSchemas = Map<string, Commit>;

const LISTS_SCHEMAS = /information_schema|duckdb_|pg_catalog|\bshow\b/i;

/** The commit itself, and those of the lake's tags that some queries may name. A lake can have hundreds. */
export function listSchemas(commit: Commit, queries: readonly string[]): SqlSchemas {
  const text = queries.join().toLowerCase();
  const tags = (commit.tags ?? []).filter(({ name }) => text.includes(name.toLowerCase()) || LISTS_SCHEMAS.test(text));
  return new Map([['main', commit], ...tags.map((tag) => [tag.name, tagAsCommit(commit, tag)] as const)]);
}

/** Creates views with the rows of the files that have some keys, and lie below `folder`. */
export function createViewsOfFiles(
  db: DuckDBConnection,
  schemas: SqlSchemas,
  keys: ReadonlySet<string>,
  folder: string,
  options: ViewOptions,
): Promise<void> {
  const rowsOf = (commit: Commit, table: Table): string => {
    const own = filesToRead(commit, table.name).filter((file) => keys.has(keyOfFile(file)));
    return own.length > 0 ? readingFormatOf(commit).read(table, own, folder) : noRows(table);
  };
  return createViews(db, schemas, rowsOf, options);
}

/** By table, the columns that earlier releases did not write, each with the value that follows from the others. */
const LATER_COLUMNS: Record<string, Record<string, string>> = {
  songplays: { ms_played: 'NULL::BIGINT', matched_by: "CASE WHEN song_id IS NOT NULL THEN 'title' END" },
  events: { song_id: 'NULL::STRING', ms_played: 'NULL::BIGINT' },
  time: { week_year: 'isoyear(make_date(year, month, day))::INT' },
};

/** A commit's tables with the columns that their files have. A commit of format 1 or 2 is read with today's schema. */
export function tablesAsWritten({ schema, isUpgraded }: Commit): readonly Table[] {
  if (!isUpgraded) return schema.tables;
  return schema.tables.map((table) => {
    const later = Object.keys(LATER_COLUMNS[table.name] ?? {});
    return { ...table, columns: table.columns.filter((column) => isDeclared(column) || !later.includes(column.name)) };
  });
}

/** So a query need not know which release wrote the lake. */
function withLaterColumns({ name, columns }: Table, rows: string): string {
  const lacking = Object.entries(LATER_COLUMNS[name] ?? {})
    .filter(([later]) => !columns.some((column) => column.name === later))
    .map(([later, value]) => `${value} AS ${later}`);
  return lacking.length > 0 ? `SELECT *, ${lacking.join()} FROM (${rows})` : rows;
}

/** @param rowsOf Gives a query for the rows of one of `tablesAsWritten`, with its times in UTC. */
async function createViews(
  db: DuckDBConnection,
  schemas: SqlSchemas,
  rowsOf: (commit: Commit, table: Table) => string | Promise<string>,
  { views = {}, timeZone }: ViewOptions,
): Promise<void> {
  for (const [schema, commit] of schemas) {
    const nameOf = (view: string): string => quotedName(schema, view);
    await db.run(`CREATE SCHEMA IF NOT EXISTS ${quotedName(schema)}`);
    for (const table of tablesAsWritten(commit)) {
      const rows = await rowsOf(commit, table);
      await db.run(
        `CREATE VIEW ${nameOf(table.name)} AS ${withLaterColumns(table, timeZone ? withZonedTimes(table, rows) : rows)}`,
      );
    }
    for (const [name, sql] of Object.entries(eventViewsOf(commit, { ...UNQUALIFIED, nameOf })))
      await db.run(`CREATE VIEW ${nameOf(name)} AS ${sql}`);
  }
  for (const [name, sql] of Object.entries(views)) await db.run(`CREATE VIEW ${quotedName(name)} AS ${sql}`);
}

function withZonedTimes({ columns }: Table, rows: string): string {
  const select = columns.map(({ name, type }) =>
    type === 'timestamp' ? `make_timestamptz(epoch_us("${name}")) AS "${name}"` : `"${name}"`,
  );
  return `SELECT ${select.join()} FROM (${rows})`;
}

/** A query with a table's columns and none of its rows. */
const noRows = ({ columns }: Table): string =>
  `SELECT ${columns.map(({ name, type }) => `NULL::${SQL_TYPES[type]} AS "${name}"`).join()} WHERE false`;

const PRUNED_BY = ['year', 'month'];
/** With statistics DuckDB would see that the stand-ins are empty, and drop them all. */
export const PLANNER_SETTINGS = { disabled_optimizers: 'statistics_propagation' };

/**
 * The files that the queries can touch, found without reading any. Each table becomes a union of empty stand-ins,
 * one for each year and month, and the files needed are those whose stand-in is still in DuckDB's plan.
 *
 * @param planner A database with `PLANNER_SETTINGS` that is used for nothing else.
 */
export async function findNeededFiles(
  planner: DuckDBConnection,
  schemas: SqlSchemas,
  queries: readonly string[],
  options: ViewOptions,
): Promise<TableFile[]> {
  const groups: TableFile[][] = [];
  async function createStandIns(commit: Commit, table: Table): Promise<string> {
    const format = readingFormatOf(commit);
    const monthOf = (file: TableFile): string => PRUNED_BY.map((name) => format.partitionOf(file)[name]).join();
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
    return branches.length > 0 ? branches.join(' UNION ALL ') : noRows(table);
  }
  await createViews(planner, schemas, createStandIns, options);
  // Tags share files.
  const listOnce = (some: TableFile[][]): TableFile[] => [
    ...new Map(some.flat().map((file) => [keyOfFile(file), file])).values(),
  ];
  let plans = '';
  for (const query of queries) {
    const plan = await explainPlan(planner, query);
    if (plan === undefined) return listOnce(groups);
    plans += plan;
  }
  const needed = new Set([...plans.matchAll(/stand_in_(\d+)/g)].map(([, group]) => Number(group)));
  return listOnce(groups.filter((_, group) => needed.has(group)));
}

/** Undefined for a query that cannot be planned without running it, and that may therefore need any file. */
async function explainPlan(planner: DuckDBConnection, sql: string): Promise<string | undefined> {
  try {
    const { creates, select } = parseQuery(sql);
    if (creates.length > 0 || (await planner.extractStatements(select)).count !== 1) return undefined;
    return JSON.stringify((await planner.runAndReadAll(`EXPLAIN (FORMAT json) ${select}`)).getRowsJson());
  } catch (error) {
    // Such a query will fail whatever files it has.
    return error instanceof UsageError || isForLackOfEvents(messageOf(error)) ? '' : undefined;
  }
}
