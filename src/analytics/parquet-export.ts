import type { DuckDBConnection } from '@duckdb/node-api';
import { quotedName, sqlText } from '../publish/sql.js';
import { ANSWER_TABLE, type AnswerColumn } from './result.js';
import { respellType } from './sql.js';

const HUGE_INTEGER = { storedAs: 'DECIMAL(38, 0)', tooMuch: /\d{39}/ };

/**
 * The types that DuckDB would not write exactly, each with the text of the values that Parquet cannot hold. A 128-bit
 * integer, which is what `sum` gives, would be a double. Parquet's intervals are unsigned, in 32 bits of milliseconds.
 */
const LIMITED_TYPES = new Map([
  ['HUGEINT', HUGE_INTEGER],
  ['UHUGEINT', HUGE_INTEGER],
  ['INTERVAL', { storedAs: 'INTERVAL', tooMuch: /-|\.\d{4}|\d{4}:/ }],
]);

export async function writeParquet(db: DuckDBConnection, columns: AnswerColumn[], path: string): Promise<void> {
  const select: string[] = [];
  for (const [index, { name, type }] of columns.entries()) {
    const exactType = await findExactType(db, `c${index}`, type);
    select.push(`c${index}${exactType === type ? '' : `::${exactType}`} AS ${quotedName(name)}`);
  }
  await db.run(`COPY (SELECT ${select.join()} FROM ${ANSWER_TABLE}) TO ${sqlText(path)} (FORMAT parquet)`);
}

/** A type in which Parquet holds all of a column's values. That is text where nothing else will do. */
async function findExactType(db: DuckDBConnection, column: string, type: string): Promise<string> {
  let exactType = type;
  for (const [limited, { storedAs, tooMuch }] of LIMITED_TYPES) {
    if (!type.includes(limited)) continue;
    const isTooMuch = `regexp_matches(${column}::VARCHAR, ${sqlText(tooMuch.source)})`;
    const { rowCount } = await db.run(`SELECT 1 FROM ${ANSWER_TABLE} WHERE ${isTooMuch} LIMIT 1`);
    const replacement = rowCount > 0 ? 'VARCHAR' : storedAs;
    exactType = respellType(exactType, (word) => (word === limited ? replacement : word));
  }
  return exactType;
}
