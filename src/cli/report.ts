import { writeFile } from 'node:fs/promises';
import { Option } from 'commander';
import { defineCommand, openLake } from './command.js';
import { answerOptionsOf, AT_OPTION, TIME_ZONE_OPTION, type ReadingOptions } from './options.js';
import { writeOutFile } from './out-file.js';

export const report = defineCommand<ReadingOptions & { out: string }>({
  usage: 'report',
  summary: 'Write one HTML page about the lake, which needs no network.',
  settings: ['lake'],
  options: [new Option('--out <file>', 'The page to write.').default('report.html'), AT_OPTION, TIME_ZONE_OPTION],
  examples: ['report --lake lake --out report.html'],
  async action(context) {
    const lake = await openLake(context);
    const [{ gatherReport }, { reportPage }] = await Promise.all([
      import('../analytics/report/data.js'),
      import('../analytics/report/page.js'),
    ]);
    await writeOutFile(context, lake, context.options.out, async (path) =>
      writeFile(path, reportPage(await gatherReport(lake, answerOptionsOf(context)))),
    );
  },
});
