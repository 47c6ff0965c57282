// SQL as text: the statements that a query may have, the spelling of types and values, and conversions between time zones.
import { UsageError } from '../errors.js';

const COMMENT = /--[^\n\r]*|\/\*(?:\/\*[^]*?\*\/|[^])*?\*\//;
const LITERAL = /\be'(?:[^'\\]|\\[^]|'')*'|'[^']*'|\$(?<tag>(?:[a-z_]\w*)?)\$[^]*?\$\k<tag>\$/;
const QUOTED_NAME = /"(?:[^"]|"")*"/;
const WORD_OR_SIGN = /\w[\w$]*|\S/;
const TOKEN = new RegExp([COMMENT, LITERAL, QUOTED_NAME, WORD_OR_SIGN].map(({ source }) => source).join('|'), 'gi');
const WORD_OF_TYPE = new RegExp(`'[^']*'|${QUOTED_NAME.source}|TIMESTAMP WITH TIME ZONE|\\w+`, 'g');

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
const blankComments = (sql: string): string =>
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

// The tables' times are UTC in a type without a zone, in which DuckDB is several times faster. As AT TIME ZONE would
// take them for local times, a query that converts a time sees them with the zone UTC instead.

const UTC = String.raw`\s*'(?:Etc/)?(?:UTC|GMT|UCT|Z|Zulu|Universal)'`;
const AT_ZONE = String.raw`\bAT\s+TIME\s+ZONE`;
const ZONE_CALL = String.raw`\btimezone"?\s*\(`;
const CONVERSION = new RegExp(`${AT_ZONE}|${ZONE_CALL}`, 'i');
/** The way to convert a time that has no zone: first say that it is UTC. */
const VIA_UTC = new RegExp(`${AT_ZONE}${UTC}[\\s)]*${AT_ZONE}|${ZONE_CALL}[^,()]+,\\s*${ZONE_CALL}${UTC}`, 'gi');
const AT_UTC = new RegExp(`${AT_ZONE}${UTC}`, 'gi');
const UTC_CALL = new RegExp(`${ZONE_CALL}${UTC}`, 'gi');

const TIME_OF_A_TABLE = String.raw`\b(start_time|end_time|event_time|registered_at|valid_from|valid_to)"?`;
/** A cast takes the zone off again. */
const AFTER_CAST = new RegExp(String.raw`${TIME_OF_A_TABLE}\s*(::|AS)\s*TIMESTAMP[\s)]*${AT_ZONE}(?!${UTC})`, 'i');

/** Whether a query is right only on times that carry a zone. */
export const needsZonedTimes = (sql: string): boolean => CONVERSION.test(sql.replace(VIA_UTC, ''));

/**
 * `AT TIME ZONE 'UTC'` takes the zone off a time that has one, and a second conversion would then go the wrong way. In a
 * database in UTC a cast gives the same time, and leaves it a zone whether or not it had one.
 */
const keepingZones = (sql: string): string =>
  sql.replace(AT_UTC, '::TIMESTAMPTZ').replace(UTC_CALL, 'coalesce(NULL::TIMESTAMPTZ');

/**
 * The zone that the tables' times must carry for some queries, if any, and how to adapt each query to that. Refuses a
 * conversion that would go the wrong way.
 */
export function chooseZone(
  queries: readonly string[],
  givenZone: string | undefined,
): { timeZone?: string; adapt: (sql: string) => string } {
  const uncommented = queries.map(blankComments);
  if (givenZone && uncommented.some((sql) => sql.search(VIA_UTC) >= 0)) {
    throw new UsageError(
      "With --time-zone the tables' times carry a zone, so converting them by way of 'UTC' would shift them the wrong way. Leave that step out.",
    );
  }
  if (!givenZone && uncommented.some((sql) => AFTER_CAST.test(sql))) {
    throw new UsageError(
      'After a cast to TIMESTAMP, AT TIME ZONE takes a time in UTC for a local one, and shifts it the wrong way. Leave the cast out.',
    );
  }
  if (givenZone || !uncommented.some(needsZonedTimes)) return { timeZone: givenZone, adapt: (sql) => sql };
  return { timeZone: 'UTC', adapt: (sql) => keepingZones(blankComments(sql)) };
}
