import { InvalidArgumentError, Option } from 'commander';
import type { Filters } from '../analytics/questions/filters.js';
import { queryFor, QUESTIONS } from '../analytics/questions/questions.js';
import { plainText } from '../analytics/result.js';
import { toInt64 } from '../input/fields/values.js';
import { defineCommand, print } from './command.js';
import { dateOption, wholeOption } from './options.js';
import { ANSWER_OPTIONS, printAnswer, printRows, type AnswerFlags } from './print-answer.js';

export const ask = defineCommand<AnswerFlags & Filters & { sql?: boolean }>({
  usage: 'ask [name]',
  summary: 'Answer a ready-made question. Without a name, list them.',
  settings: ['lake'],
  options: [
    new Option('--place <text>', 'Only plays or events whose location holds this text, in any case.'),
    new Option('--user <id>', 'Only this user.').argParser(parseId),
    new Option('--artist <name>', 'Only plays of this artist, in any case.'),
    wholeOption('--year <year>', 'Only this year.', 1970),
    dateOption('--from <date>', 'Only this day and later ones.'),
    dateOption('--to <date>', 'Only this day and earlier ones.'),
    wholeOption('--limit <n>', 'The length of a ranking.', 1).default(10),
    new Option('--sql', 'Print the query, for Athena, Trino or Spark, and do not run it.').conflicts(['at', 'out']),
    ...ANSWER_OPTIONS,
  ],
  examples: [
    "ask --lake lake top-artists --place 'San Francisco' --year 2018",
    'ask --lake lake listening-time --user 15 --from 2018-11-01 --to 2018-11-07',
    'ask --lake lake active-users --time-zone America/Los_Angeles',
    'ask top-songs --sql',
  ],
  async action(context) {
    const [name] = context.args;
    if (name === undefined) {
      const columns = ['name', 'question'].map((name) => ({
        name,
        type: 'VARCHAR',
        isNumeric: false,
        textOf: plainText,
      }));
      const rows = Object.entries(QUESTIONS).map(([name, { asks }]) => [name, asks]);
      return printRows(context, { columns, rowCount: rows.length, chunks: () => [rows] });
    }
    const query = queryFor(name, context.options);
    if (context.options.sql) print(`${query};`);
    else await printAnswer(context, query);
  },
});

function parseId(text: string): bigint {
  const id = toInt64(text);
  if (id === null || id === undefined) throw new InvalidArgumentError('It must be a 64-bit whole number.');
  return BigInt(id);
}
