import type { DuckDBConnection, DuckDBMaterializedResult } from '@duckdb/node-api';
import { quotedName, sqlText } from '../formats/sql.js';
import { uniqueName } from '../identity/digests.js';

/** Quoted names and texts are matched too, so that nothing inside them is. */
const HUGE_INTEGER = /"[^"]*"|'[^']*'|\b(U?HUGEINT)\b/g;

/** DuckDB would write a 128-bit integer, which is what `sum` gives, as a double. */
const exactTypeOf = (type: string): string =>
  type.replace(HUGE_INTEGER, (match, huge) => (huge ? 'DECIMAL(38, 0)' : match));

/** Writes a result with its own types. It goes through a table, as COPY does not take every kind of query. */
export async function writeParquet(
  db: DuckDBConnection,
  result: DuckDBMaterializedResult,
  path: string,
): Promise<void> {
  const table = `export_${uniqueName()}`;
  const types = result.columnTypes().map(String);
  await db.run(`CREATE TABLE ${table} (${types.map((type, index) => `c${index} ${type}`).join()})`);
  const appender = await db.createAppender(table);
  for (let index = 0; index < result.chunkCount; index++) appender.appendDataChunk(result.getChunk(index));
  appender.closeSync();
  const select = result
    .deduplicatedColumnNames()
    .map((name, index) => `c${index}::${exactTypeOf(types[index]!)} AS ${quotedName(name)}`);
  await db.run(`COPY (SELECT ${select.join()} FROM ${table}) TO ${sqlText(path)} (FORMAT parquet)`);
}
