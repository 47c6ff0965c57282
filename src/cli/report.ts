import { Option } from 'commander';
import { printable } from '../telemetry/log.js';
import { defineCommand, openLake, print } from './command.js';
import { answerOptionsOf, AT_OPTION, TIME_ZONE_OPTION, type ReadingOptions } from './options.js';
import { outFileAt } from './out-file.js';

export const report = defineCommand<ReadingOptions & { out: string }>({
  usage: 'report',
  summary: 'Write one HTML page about the lake, which needs no network.',
  settings: ['lake'],
  options: [new Option('--out <file>', 'The page to write.').default('report.html'), AT_OPTION, TIME_ZONE_OPTION],
  examples: ['report --lake lake --out report.html'],
  async action(context) {
    const lake = await openLake(context);
    const out = outFileAt(context.options.out, lake, context.stores);
    const [{ gatherReport }, { reportPage }] = await Promise.all([
      import('../analytics/report/data.js'),
      import('../analytics/report/page.js'),
    ]);
    await out.write(Buffer.from(reportPage(await gatherReport(lake, answerOptionsOf(context)))));
    print(`Wrote ${printable(out.location)}`);
  },
});
