// Sends the rows of `query` and `ask` to standard output, or to the file of `--out`.
import { once } from 'node:events';
import { extname } from 'node:path';
import { InvalidArgumentError, Option } from 'commander';
import type { Database } from '../analytics/database.js';
import type { Answer } from '../analytics/result.js';
import type { Query } from '../analytics/sql.js';
import { printable } from '../telemetry/log.js';
import { openLake, print, type Context } from './command.js';
import { answerOptionsOf, AT_OPTION, TIME_ZONE_OPTION, type ReadingOptions } from './options.js';
import { outFileAt, type OutFile } from './out-file.js';
import { ROW_FORMATS } from './row-formats.js';

const FORMATS_BY_ENDING: Record<string, 'parquet' | 'csv' | 'jsonl'> = {
  '.parquet': 'parquet',
  '.csv': 'csv',
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
};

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
  new Option('--out <file>', 'Write the rows to a .parquet, .csv or .jsonl file.')
    .conflicts('format')
    .argParser((file) => {
      if (formatOfFile(file)) return file;
      throw new InvalidArgumentError('It must end in .parquet, .csv or .jsonl.');
    }),
  new Option('--no-guard-formulas', "In CSV, put no ' before a text that a spreadsheet would take for a formula."),
];

export async function printAnswer(context: Context<AnswerFlags>, query: Query): Promise<void> {
  const { withLake } = await import('../analytics/answer.js');
  const lake = await openLake(context);
  const out = context.options.out === undefined ? undefined : outFileAt(context.options.out, lake, context.stores);
  await withLake(
    lake,
    () => [query],
    answerOptionsOf(context),
    async (database) => {
      if (out) await writeAnswer(context, database, query, out);
      else await printRows(context, await database.answer(query));
      for (const warning of await database.warningsOn(query)) context.log.warn(warning);
    },
  );
}

export async function printRows({ options, signal }: Context<AnswerFlags>, answer: Answer): Promise<void> {
  const style = { guardFormulas: options.guardFormulas, isTerminal: process.stdout.isTTY };
  for await (const text of ROW_FORMATS[options.format](answer, style)) {
    if (!process.stdout.write(text)) await once(process.stdout, 'drain');
    signal.throwIfAborted();
  }
}

/** The file is written only once all of it is known, so a query that fails leaves an older one as it was. */
async function writeAnswer(
  { options, signal }: Context<AnswerFlags>,
  database: Database,
  query: Query,
  out: OutFile,
): Promise<void> {
  const format = formatOfFile(out.location)!;
  if (format === 'parquet') await out.write(await database.parquet(query));
  else {
    const parts: Buffer[] = [];
    const style = { guardFormulas: options.guardFormulas, isTerminal: false };
    for await (const text of ROW_FORMATS[format](await database.answer(query), style)) parts.push(Buffer.from(text));
    signal.throwIfAborted();
    await out.write(Buffer.concat(parts));
  }
  print(`Wrote ${printable(out.location)}`);
}
