import { Option } from 'commander';
import type { DdlOptions } from '../analytics/ddl.js';
import { UsageError } from '../errors/job-error.js';
import { canonical, parseS3 } from '../store/location.js';
import { defineCommand, openLake, print } from './command.js';

export const ddl = defineCommand<DdlOptions & { location?: string }>({
  usage: 'ddl',
  summary: "Print Athena statements for the lake's tables.",
  settings: ['lake'],
  options: [
    new Option('--database <name>', 'The database to put them in.').default('sparkify'),
    new Option('--location <location>', 'Where the lake will be, if it is to be copied first.'),
    new Option('--no-projection', 'List partitions with MSCK REPAIR TABLE, as Spark and Hive need.'),
  ],
  examples: ['ddl --lake s3://sparkify/lake', 'ddl --lake lake --location s3://sparkify/lake --database music'],
  async action(context) {
    const { options } = context;
    if (!/^\w+$/.test(options.database))
      throw new UsageError('--database may hold only letters, digits and underscores.');
    const [{ ddlOf }, { latestSnapshot }] = await Promise.all([
      import('../analytics/ddl.js'),
      import('../lake/snapshot.js'),
    ]);
    const { lake, commit } = await latestSnapshot(await openLake(context));
    const location = canonical(options.location ?? lake.location);
    if (!parseS3(location)) {
      context.log.warn(`Athena cannot read ${location}. Copy the lake to S3, and give its address with --location.`);
    }
    print(`${ddlOf(location, commit, options).join(';\n\n')};`);
  },
});
