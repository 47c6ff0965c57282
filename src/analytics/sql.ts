// SQL as text: the statements that a query may have, and the spelling of types and values.
import { UsageError } from '../errors.js';
import { SQL_TYPES } from '../publish/sql.js';
import type { Table } from '../tables/table.js';

const COMMENT = /--[^\n\r]*|\/\*(?:\/\*[^]*?\*\/|[^])*?\*\//;
const LITERAL = /\be'(?:[^'\\]|\\[^]|'')*'|'[^']*'|\$(?<tag>(?:[a-z_]\w*)?)\$[^]*?\$\k<tag>\$/;
const QUOTED_NAME = /"(?:[^"]|"")*"/;
const WORD_OR_SIGN = /\w[\w$]*|\S/;
const TOKEN = new RegExp([COMMENT, LITERAL, QUOTED_NAME, WORD_OR_SIGN].map(({ source }) => source).join('|'), 'gi');
const WORD_OF_TYPE = new RegExp(`'[^']*'|${QUOTED_NAME.source}|\\w+`, 'g');

const STARTS_SELECT = /^(\(|SELECT|FROM|WITH|VALUES|TABLE|(UN)?PIVOT\w*|DESC(RIBE)?|SHOW|SUMMARIZE)$/i;
/** DuckDB's functions that write a file even under a locked configuration, and those that could call them unseen. */
const MAY_WRITE = /^"?(enable_logging|enable_profiling|query|json_execute_serialized_sql)"?$/i;

interface SqlStatement {
  sql: string;
  /** Without the comments. */
  tokens: string[];
}

function splitStatements(sql: string): SqlStatement[] {
  const statements: SqlStatement[] = [];
  let start = 0;
  let tokens: string[] = [];
  for (const { 0: token, index } of sql.matchAll(TOKEN)) {
    if (token === ';') {
      statements.push({ sql: sql.slice(start, index), tokens });
      start = index + 1;
      tokens = [];
    } else if (!token.startsWith('--') && !token.startsWith('/*')) tokens.push(token);
  }
  statements.push({ sql: sql.slice(start), tokens });
  return statements.filter((statement) => statement.tokens.length > 0);
}

/** Each character of a comment but a line's end becomes a space, so errors still point to the right place. */
export const blankComments = (sql: string): string =>
  sql.replace(TOKEN, (token) => (/^(--|\/\*)/.test(token) ? token.replace(/./g, ' ') : token));

export const countStatements = (sql: string): number => splitStatements(sql).length;

export const onlyReads = (refused: string): UsageError =>
  new UsageError(
    `SQL here only reads, so it does not run ${refused}. Give one SELECT statement, and for a file --out.`,
  );

/**
 * A query is one SELECT, after any CREATE statements, which only reach the database in memory. The text decides, as
 * DuckDB tells a statement's type only once it is prepared, and preparing an EXPORT already makes its folder.
 */
export function parseQuery(sql: string): { creates: string[]; select: string } {
  const statements = splitStatements(sql);
  const selects = statements.filter(({ tokens }) => STARTS_SELECT.test(tokens[0]!));
  for (const { tokens } of statements) {
    const first = tokens[0]!.toUpperCase();
    const call = tokens.find((token, index) => MAY_WRITE.test(token) && tokens[index + 1] === '(');
    const refused = first === 'CREATE' || STARTS_SELECT.test(first) ? call : first;
    if (refused) throw onlyReads(refused);
  }
  if (selects.length !== 1 || selects[0] !== statements.at(-1))
    throw new UsageError('There can be only one result. Give one SELECT statement, and nothing after it.');
  return { creates: statements.slice(0, -1).map((statement) => statement.sql), select: selects[0]!.sql };
}

/** Replaces the words in the SQL of a type, however deeply nested. A quoted name or text is one word. */
export const respellType = (type: string, respell: (word: string) => string): string =>
  type.replace(WORD_OF_TYPE, respell);

/** A value as Athena, Spark and DuckDB all read it alike. */
export function portableLiteral(value: string | number | bigint): string {
  if (typeof value !== 'string') return String(value);
  // The three disagree on how to escape these, and Spark expands ${name}.
  const parts = value
    .split(/(['\\$\p{Cc}])/u)
    .map((part, index) => (index % 2 ? `chr(${part.charCodeAt(0)})` : `'${part}'`));
  return parts.length === 1 ? parts[0]! : `concat(${parts.join(', ')})`;
}

/** A query with a table's columns and none of its rows. */
export const noRows = ({ columns }: Table): string =>
  `SELECT ${columns.map(({ name, type }) => `NULL::${SQL_TYPES[type]} AS "${name}"`).join()} WHERE false`;
