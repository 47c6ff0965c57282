import { once } from 'node:events';
import type { Json } from '@duckdb/node-api';
import { Option } from 'commander';
import type { Answer } from '../analytics/database.js';
import type { Query } from '../analytics/sql.js';
import { printable } from '../telemetry/log.js';
import { guardFormula } from '../text/spreadsheet.js';
import { openLake, type Context } from './command.js';
import { grid } from './grid.js';
import type { AtOptions } from './options.js';

export interface FormatOptions {
  format: 'table' | 'csv' | 'json';
}

export const FORMAT_OPTION = new Option('--format <format>', 'How to print the rows.')
  .choices(['table', 'csv', 'json'])
  .default('table');

export async function printAnswer(context: Context<FormatOptions & AtOptions>, query: Query): Promise<void> {
  const { answer } = await import('../analytics/answer.js');
  const { answers, warnings } = await answer(await openLake(context), [query], context.signal, {
    cache: context.settings.cache,
    at: context.options.at,
  });
  await printRows(context, answers[0]!);
  for (const warning of warnings) context.log.warn(warning);
}

export async function printRows(context: Context<FormatOptions>, answer: Answer): Promise<void> {
  for await (const text of FORMATS[context.options.format](answer)) {
    if (!process.stdout.write(text)) await once(process.stdout, 'drain');
    context.signal.throwIfAborted();
  }
}

const textOf = (cell: Json): string => (typeof cell === 'string' ? cell : JSON.stringify(cell));

const FORMATS: Record<FormatOptions['format'], (answer: Answer) => Iterable<string> | AsyncIterable<string>> = {
  table({ columns, chunks }) {
    const rows = [...chunks].flat().map((row) => row.map((cell) => (cell === null ? 'NULL' : textOf(cell))));
    return [
      `${grid(
        columns.map(({ name }) => name),
        rows,
        (column) => columns[column]!.isNumeric,
      )}\n`,
    ];
  },

  async *csv({ columns, chunks }) {
    const { stringify } = await import('csv-stringify/sync');
    const guard = (text: string): string => guardFormula(process.stdout.isTTY ? printable(text) : text);
    const cellOf = (cell: Json, column: number): string =>
      cell === null ? '' : columns[column]!.isNumeric ? textOf(cell) : guard(textOf(cell));
    const options = { quoted_match: /\r/ };
    yield stringify([columns.map(({ name }) => guard(name))], options);
    for (const rows of chunks)
      yield stringify(
        rows.map((row) => row.map(cellOf)),
        options,
      );
  },

  async *json(answer) {
    const { objectsOf } = await import('../analytics/database.js');
    let separator = '\n';
    yield '[';
    for (const rows of answer.chunks) {
      if (rows.length === 0) continue;
      // What printable escapes, JSON reads back as the same character.
      yield (
        separator +
        objectsOf(answer, rows)
          .map((object) => printable(JSON.stringify(object)))
          .join(',\n')
      );
      separator = ',\n';
    }
    yield '\n]\n';
  },
};
