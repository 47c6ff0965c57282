// The commands that read the tables: `query`, `ask` and `report`. An answer goes to standard output, or to the file of `--out`.
import { once } from 'node:events';
import { createWriteStream, fstatSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { addAbortSignal } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { InvalidArgumentError, Option } from 'commander';
import type { Database } from '../analytics/answer.js';
import { type Filters, parseZone, type Period } from '../analytics/filters.js';
import { findQuestion, hasSongNames, queryFor, QUESTIONS } from '../analytics/questions.js';
import { type Answer, textColumn } from '../analytics/result.js';
import { countStatements } from '../analytics/sql.js';
import type { ReadRequest } from '../api/commands.js';
import { withTables } from '../api/query.js';
import { openLake } from '../api/session.js';
import { UsageError } from '../errors.js';
import { toInt64 } from '../input/fields/values.js';
import type { Commit } from '../ledger/commits/commit.js';
import { idTypeOf } from '../tables/schema.js';
import { type Context, dateOption, defineCommand, wholeOption } from './command.js';
import { writeOutFile } from './out-file.js';
import { print } from './printing.js';
import { ROW_FORMATS, workbook } from './row-formats.js';

const READING_OPTIONS = [
  new Option('--at <tag, commit or date>', 'Read a tag, or an old version of Delta or Iceberg tables.'),
  new Option('--time-zone <zone>', 'Such as America/Los_Angeles. Default: UTC.'),
];

type FileFormat = 'parquet' | 'xlsx' | 'csv' | 'jsonl';

const FORMATS_BY_ENDING: Record<string, FileFormat> = {
  '.parquet': 'parquet',
  '.xlsx': 'xlsx',
  '.csv': 'csv',
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
};

interface AnswerFlags extends ReadRequest {
  format: keyof typeof ROW_FORMATS;
  out?: string;
  guardFormulas: boolean;
}

const formatOfFile = (file: string): FileFormat | undefined => FORMATS_BY_ENDING[extname(file).toLowerCase()];

const ANSWER_OPTIONS = [
  ...READING_OPTIONS,
  new Option('--format <format>', 'How to print the rows.').choices(Object.keys(ROW_FORMATS)).default('table'),
  new Option('--out <file>', 'Write the rows to a .parquet, .xlsx, .csv or .jsonl file.')
    .conflicts('format')
    .argParser((file) => {
      if (formatOfFile(file)) return file;
      throw new InvalidArgumentError('It must end in .parquet, .xlsx, .csv or .jsonl.');
    }),
  new Option('--no-guard-formulas', "CSV for a program: no ' before a formula, and no byte-order mark."),
];

export const query = defineCommand<AnswerFlags>({
  usage: 'query [sql]',
  summary: "Run SQL, in DuckDB's dialect, over the lake's tables and views.",
  settings: ['lake'],
  options: ANSWER_OPTIONS,
  examples: [
    "query --lake lake 'SELECT level, count(*) FROM songplays GROUP BY level'",
    "query --lake lake --at 2026-03-01 'SELECT count(*) FROM users'",
    "query --lake lake 'FROM songplays EXCEPT ALL FROM march.songplays'",
    "query --lake lake --time-zone Europe/Paris --out sessions.parquet 'FROM sessions'",
    'query --lake s3://sparkify/lake --format csv < question.sql',
  ],
  async action(context) {
    const [given = '-'] = context.args;
    const sql = given === '-' ? await readPipedText(context.signal) : given;
    if (countStatements(sql) === 0)
      throw new UsageError('There is no SQL. Give it as an argument or on standard input.');
    await printAnswer(context, () => sql);
  },
});

async function readPipedText(signal: AbortSignal): Promise<string> {
  if (process.stdin.isTTY) return '';
  return text(addAbortSignal(signal, process.stdin)).finally(() => signal.throwIfAborted());
}

const periodOptions = (): Option[] => [
  dateOption('--from <date>', 'Only this day and later ones.'),
  dateOption('--to <date>', 'Only this day and earlier ones.'),
];

const FILTERS = [
  new Option('--place <text>', 'The location holds this text, in any case.'),
  new Option('--user <id>', 'Only this user.'),
  new Option('--artist <name>', 'Only this artist, in any case.'),
  wholeOption('--year <year>', 'Only this year.', 1970),
  ...periodOptions(),
  wholeOption('--limit <n>', 'The length of a ranking.', 1).default(10),
];

interface AskFlags extends AnswerFlags, Filters {
  user?: string;
  sql?: boolean;
}

export const ask = defineCommand<AskFlags>({
  usage: 'ask [name]',
  summary: 'Answer a ready-made question. Without a name, list them.',
  settings: ['lake'],
  options: [
    ...FILTERS.map((option) => option.helpGroup('Filters:')),
    new Option('--sql', 'Print the query, for Athena, Trino or Spark, and do not run it.').conflicts(['at', 'out']),
    ...ANSWER_OPTIONS,
  ],
  examples: [
    "ask --lake lake top-artists --place 'San Francisco' --year 2018",
    'ask --lake lake listening-time --user 15 --from 2018-11-01 --to 2018-11-07',
    'ask --lake lake active-users --time-zone America/Los_Angeles',
    'ask --lake lake unmatched --limit 1000 --out unmatched.csv',
    'ask --lake lake artist-statement --at march --from 2026-03-01 --to 2026-03-31 --out march.xlsx',
    'ask top-songs --sql',
  ],
  async action(context) {
    const [name] = context.args;
    if (name === undefined) {
      const columns = ['name', 'question'].map(textColumn);
      const rows = Object.entries(QUESTIONS).map(([name, { asks }]) => [name, asks]);
      return printRows(context, { columns, rowCount: rows.length, chunks: () => [rows] });
    }
    const { options } = context;
    findQuestion(name, options);
    const timeZone = options.timeZone === undefined ? undefined : parseZone(options.timeZone);
    const filtersFor = (commit?: Commit): Filters => ({ ...options, timeZone, user: parseUser(options.user, commit) });
    // Printed SQL has to stay right for later commits.
    if (options.sql) print(`${queryFor(name, filtersFor(await readCommitForUser(context)))};`);
    else
      await printAnswer(context, (commit) =>
        queryFor(name, { ...filtersFor(commit), hasSongNames: hasSongNames(commit) }),
      );
  },
});

/** Printed SQL depends on the lake only for the type of a user's id, so it can be had without one. */
async function readCommitForUser(context: Context<AskFlags>): Promise<Commit | undefined> {
  const { options, settings } = context;
  if (options.user === undefined || !(settings.lake || settings.output)) return undefined;
  const { latestSnapshot } = await import('../publish/snapshot.js');
  return (await latestSnapshot(await openLake(context))).commit;
}

/** An id in the type that a commit's ids have. Without a commit, it is a number if it is written just as one. */
function parseUser(text: string | undefined, commit: Commit | undefined): Filters['user'] {
  if (text === undefined || (commit && idTypeOf(commit.schema) === 'string')) return text;
  const id = toInt64(text) ?? undefined;
  if (!commit) return id !== undefined && String(id) === text ? BigInt(id) : text;
  if (id === undefined) throw new UsageError("--user must be a 64-bit whole number, as this lake's ids are numbers.");
  return BigInt(id);
}

export const report = defineCommand<ReadRequest & Period & { out: string }>({
  usage: 'report',
  summary: 'Write one HTML page about the lake, which needs no network.',
  settings: ['lake'],
  options: [
    new Option('--out <file>', 'The page to write.').default('report.html'),
    ...periodOptions(),
    ...READING_OPTIONS,
  ],
  examples: ['report --lake lake --out report.html', 'report --lake lake --from 2026-03-01 --to 2026-03-31'],
  async action(context) {
    const lake = await openLake(context);
    const { toAnswerOptions } = await import('../analytics/answer.js');
    const { gatherReport } = await import('../analytics/report/data.js');
    const { reportPage } = await import('../analytics/report/page.js');
    await writeOutFile(context, lake, context.options.out, async (path) =>
      writeFile(path, reportPage(await gatherReport(lake, toAnswerOptions(context, context.options), context.options))),
    );
  },
});

async function printAnswer(context: Context<AnswerFlags>, sqlFor: (commit: Commit) => string): Promise<void> {
  const { options } = context;
  const { out } = options;
  if (out === undefined)
    return withTables(context, sqlFor, options, async (database, sql) =>
      printRows(context, await database.answer(sql)),
    );
  await writeOutFile(context, await openLake(context), out, (path) =>
    withTables(context, sqlFor, options, (database, sql) => writeAnswer(context, database, sql, path)),
  );
}

async function printRows({ options, signal }: Context<AnswerFlags>, answer: Answer): Promise<void> {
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
  // Without a byte-order mark, Excel does not take a CSV file for UTF-8.
  if (format === 'csv' && guardFormulas) file.write('\ufeff');
  const content =
    format === 'xlsx' ? workbook(answer) : ROW_FORMATS[format](answer, { guardFormulas, isTerminal: false });
  await pipeline(content, file, { signal }).finally(() => signal.throwIfAborted());
}
