import { Option } from 'commander';
import { UsageError } from '../errors/job-error.js';
import { isInOwnFolders } from '../lake/own-folders.js';
import { canonical, splitLast } from '../store/location.js';
import { schemaOf } from '../tables/schema.js';
import { printable } from '../telemetry/log.js';
import { defineCommand, openLake, print } from './command.js';
import { AT_OPTION, type AtOptions } from './options.js';

export const report = defineCommand<AtOptions & { out: string }>({
  usage: 'report',
  summary: 'Write one HTML page about the lake, which needs no network.',
  settings: ['lake'],
  options: [new Option('--out <file>', 'The page to write.').default('report.html'), AT_OPTION],
  examples: ['report --lake lake --out report.html'],
  async action(context) {
    const lake = await openLake(context);
    const out = canonical(context.options.out);
    if (isInOwnFolders(out, lake.location, schemaOf({ events: true }))) {
      throw new UsageError(`${out} is inside the lake's own folders. Choose another --out.`);
    }
    const [{ gatherReport }, { reportPage }] = await Promise.all([
      import('../analytics/report/data.js'),
      import('../analytics/report/page.js'),
    ]);
    const reading = { cache: context.settings.cache, at: context.options.at };
    const page = reportPage(await gatherReport(lake, context.signal, reading));
    const { parent, name } = splitLast(out);
    await (await context.stores.open(parent)).putFresh(name, Buffer.from(page));
    print(`Wrote ${printable(out)}`);
  },
});
