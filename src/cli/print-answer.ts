// Sends the rows of `query` and `ask` to standard output, or to the file of `--out`.
import { once } from 'node:events';
import { createWriteStream, fstatSync } from 'node:fs';
import { extname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { InvalidArgumentError, Option } from 'commander';
import type { Database } from '../analytics/database.js';
import type { Answer } from '../analytics/result.js';
import { openLake, type Context } from './command.js';
import { answerOptionsOf, AT_OPTION, TIME_ZONE_OPTION, type ReadingOptions } from './options.js';
import { writeOutFile } from './out-file.js';
import { ROW_FORMATS } from './row-formats.js';
import { workbook } from './workbook.js';

const FORMATS_BY_ENDING: Record<string, 'parquet' | 'xlsx' | 'csv' | 'jsonl'> = {
  '.parquet': 'parquet',
  '.xlsx': 'xlsx',
  '.csv': 'csv',
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
};

/** Without it, Excel does not take a CSV file for UTF-8. */
const BYTE_ORDER_MARK = '\ufeff';

export interface AnswerFlags extends ReadingOptions {
  format: keyof typeof ROW_FORMATS;
  out?: string;
  guardFormulas: boolean;
}

const formatOfFile = (file: string): (typeof FORMATS_BY_ENDING)[string] | undefined =>
  FORMATS_BY_ENDING[extname(file).toLowerCase()];

export const ANSWER_OPTIONS = [
  AT_OPTION,
  TIME_ZONE_OPTION,
  new Option('--format <format>', 'How to print the rows.').choices(Object.keys(ROW_FORMATS)).default('table'),
  new Option('--out <file>', 'Write the rows to a .parquet, .xlsx, .csv or .jsonl file.')
    .conflicts('format')
    .argParser((file) => {
      if (formatOfFile(file)) return file;
      throw new InvalidArgumentError('It must end in .parquet, .xlsx, .csv or .jsonl.');
    }),
  new Option(
    '--no-guard-formulas',
    "Write a CSV file for a program: no ' before text like a formula, and no byte-order mark.",
  ),
];

export async function printAnswer(context: Context<AnswerFlags>, sql: string): Promise<void> {
  const { withLake } = await import('../analytics/answer.js');
  const lake = await openLake(context);
  const withTables = (work: (database: Database) => Promise<void>): Promise<void> =>
    withLake(lake, () => [sql], answerOptionsOf(context), work);
  const { out } = context.options;
  if (out === undefined) return withTables(async (database) => printRows(context, await database.answer(sql)));
  await writeOutFile(context, lake, out, (path) => withTables((database) => writeAnswer(context, database, sql, path)));
}

export async function printRows({ options, signal }: Context<AnswerFlags>, answer: Answer): Promise<void> {
  const isTerminal = process.stdout.isTTY;
  // A pipe leads to a program. What is in a file or on a screen may end up in a spreadsheet.
  const guardFormulas = options.guardFormulas && (isTerminal || fstatSync(process.stdout.fd).isFile());
  for await (const text of ROW_FORMATS[options.format](answer, { guardFormulas, isTerminal })) {
    if (!process.stdout.write(text)) await once(process.stdout, 'drain');
    signal.throwIfAborted();
  }
}

async function writeAnswer(
  { options: { out, guardFormulas }, signal }: Context<AnswerFlags>,
  database: Database,
  sql: string,
  path: string,
): Promise<void> {
  const format = formatOfFile(out!)!;
  if (format === 'parquet') return database.parquet(sql, path);
  const answer = await database.answer(sql);
  const file = createWriteStream(path);
  if (format === 'csv' && guardFormulas) file.write(BYTE_ORDER_MARK);
  const content =
    format === 'xlsx' ? workbook(answer) : ROW_FORMATS[format](answer, { guardFormulas, isTerminal: false });
  await pipeline(content, file, { signal }).finally(() => signal.throwIfAborted());
}
