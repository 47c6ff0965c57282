// The command `ddl`, which prints the tables as another engine needs them declared.
import { InvalidArgumentError, Option } from 'commander';
import { openLake } from '../api/session.js';
import { FORMAT_NAMES, type FormatName } from '../config/lake-settings.js';
import { UsageError } from '../errors.js';
import type { Commit } from '../ledger/commits/commit.js';
import type { CatalogPlace } from '../publish/catalog/ddl.js';
import { canonical, parseS3 } from '../store/location.js';
import { type Context, defineCommand } from './command.js';
import { print } from './printing.js';

const DIALECTS = ['athena', 'trino', 'dbt'] as const;
const DEFAULT_DATABASE = 'sparkify';

type Catalogs = Partial<Record<FormatName, string>>;

interface DdlFlags {
  dialect: (typeof DIALECTS)[number];
  database?: string;
  location?: string;
  catalog?: Catalogs;
  projection: boolean;
}

export const ddl = defineCommand<DdlFlags>({
  usage: 'ddl',
  summary: "Print what declares the lake's tables to Athena, Trino or dbt.",
  settings: ['lake'],
  options: [
    new Option('--dialect <name>', 'Statements for an engine, or a sources file for dbt.')
      .choices(DIALECTS)
      .default('athena'),
    new Option(
      '--database <name>',
      `The database to put them in. Default: the lake's --glue-database, or else ${DEFAULT_DATABASE}.`,
    ),
    new Option('--location <location>', 'Where the lake will be, if it is to be copied first.'),
    new Option(
      '--catalog <format=name>',
      "Trino's catalogue for a format, if it is not hive, delta or iceberg. Repeatable.",
    ).argParser(addCatalog),
    new Option('--no-projection', 'List the partitions of plain tables with a statement, as Spark and Hive need.'),
  ],
  examples: [
    'ddl --lake s3://sparkify/lake',
    'ddl --lake s3://sparkify/lake --dialect trino --catalog parquet=glue',
    'ddl --lake s3://sparkify/lake --dialect dbt > models/sources.yml',
    'ddl --lake lake --location s3://sparkify/lake --database music',
  ],
  async action(context) {
    const { options } = context;
    if (!/^[\w-]+$/.test(options.database ?? DEFAULT_DATABASE))
      throw new UsageError('--database may hold only letters, digits, underscores and hyphens.');
    const { latestSnapshot } = await import('../publish/snapshot.js');
    const { glueDatabaseOf } = await import('../publish/catalog/catalog.js');
    const { lake, commit } = await latestSnapshot(await openLake(context));
    const place: CatalogPlace = {
      location: canonical(options.location ?? lake.location),
      database: options.database ?? (glueDatabaseOf(commit) || DEFAULT_DATABASE),
      projection: options.projection,
    };
    if (options.dialect !== 'dbt') return printStatements(context, commit, place);
    const { dbtSources } = await import('../publish/catalog/dbt.js');
    print(dbtSources(commit, place).trimEnd());
  },
});

async function printStatements(
  { options, log }: Context<DdlFlags>,
  commit: Commit,
  place: CatalogPlace,
): Promise<void> {
  const { athenaDdl, trinoDdl } = await import('../publish/catalog/ddl.js');
  const isAthena = options.dialect === 'athena';
  if (isAthena && !parseS3(place.location))
    log.warn(`Athena cannot read ${place.location}. Copy the lake to S3, and give its address with --location.`);
  const { statements, warnings } = isAthena ? athenaDdl(commit, place) : trinoDdl(commit, place, options.catalog ?? {});
  for (const warning of warnings) log.warn(warning);
  // The statements may be saved, and run by somebody who never saw the warnings.
  if (!isAthena) for (const warning of warnings) print(`-- ${warning}\n`);
  print(`${statements.join(';\n\n')};`);
}

function addCatalog(pair: string, earlier?: Catalogs): Catalogs {
  const [, format, name] = /^(\w+)=(.+)$/.exec(pair) ?? [];
  if (!FORMAT_NAMES.includes(format as FormatName))
    throw new InvalidArgumentError(`Write FORMAT=NAME, where FORMAT is one of ${FORMAT_NAMES.join(', ')}.`);
  return { ...earlier, [format!]: name };
}
