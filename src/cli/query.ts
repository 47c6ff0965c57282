import { addAbortSignal } from 'node:stream';
import { text } from 'node:stream/consumers';
import { countStatements } from '../analytics/sql.js';
import { UsageError } from '../errors.js';
import { defineCommand } from './command.js';
import { ANSWER_OPTIONS, type AnswerFlags, printAnswer } from './print-answer.js';

export const query = defineCommand<AnswerFlags>({
  usage: 'query [sql]',
  summary: "Run SQL, in DuckDB's dialect, over the lake's tables and views.",
  settings: ['lake'],
  options: ANSWER_OPTIONS,
  examples: [
    "query --lake lake 'SELECT level, count(*) FROM songplays GROUP BY level'",
    "query --lake lake --at 2026-03-01 'SELECT count(*) FROM users'",
    "query --lake lake --time-zone Europe/Paris --out sessions.parquet 'FROM sessions'",
    'query --lake s3://sparkify/lake --format csv < question.sql',
  ],
  async action(context) {
    const [given = '-'] = context.args;
    const piped = (): Promise<string> =>
      text(addAbortSignal(context.signal, process.stdin)).finally(() => context.signal.throwIfAborted());
    const sql = given !== '-' ? given : process.stdin.isTTY ? '' : await piped();
    if (countStatements(sql) === 0)
      throw new UsageError('There is no SQL. Give it as an argument or on standard input.');
    await printAnswer(context, sql);
  },
});
