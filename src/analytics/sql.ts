import { SQL_TYPES } from '../formats/sql.js';
import type { Table } from '../tables/table.js';

export interface Query {
  sql: string;
  /** The values of `$name` in the SQL. */
  parameters?: Record<string, string | number | bigint>;
}

/** The query with its values written in, in a way that Athena, Spark and DuckDB all read alike. */
export function withLiterals({ sql, parameters = {} }: Query): string {
  return sql.replace(/\$(\w+)/g, (_, name: string) => {
    const value = parameters[name]!;
    if (typeof value !== 'string') return String(value);
    // The three disagree on how to escape these, and Spark expands ${name}.
    const parts = value
      .split(/(['\\$\p{Cc}])/u)
      .map((part, index) => (index % 2 ? `chr(${part.charCodeAt(0)})` : `'${part}'`));
    return parts.length === 1 ? parts[0]! : `concat(${parts.join(', ')})`;
  });
}

/** A query with a table's columns and none of its rows. */
export const noRows = ({ columns }: Table): string =>
  `SELECT ${columns.map(({ name, type }) => `NULL::${SQL_TYPES[type]} AS "${name}"`).join()} WHERE false`;

export const isBlankSql = (sql: string): boolean => sql.replace(/--.*|\/\*[^]*?\*\/|[\s;]/g, '') === '';
