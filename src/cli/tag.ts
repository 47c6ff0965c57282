// The command `tag`.
import { Option } from 'commander';
import { UsageError } from '../errors.js';
import type { Tagging } from '../history/tags.js';
import { printable } from '../telemetry/log.js';
import { newRunReport } from '../telemetry/run-report.js';
import { countOf } from '../text.js';
import { defineCommand, JSON_OPTION, openLake, wholeOption } from './command.js';
import { print, tagGrid } from './printing.js';
import { printReport } from './reported.js';
import { withRunner } from './runner.js';

interface TagFlags {
  commit?: number;
  list?: boolean;
  delete?: string;
  json?: boolean;
}

export const tag = defineCommand<TagFlags>({
  usage: 'tag [name]',
  summary: 'Name a commit, and keep its tables readable for good.',
  settings: ['lake', 'workers', 'checks.accept', 'lock.waitSeconds'],
  options: [
    wholeOption('--commit <number>', 'The commit to name, as log lists it. Default: the newest.', 1),
    new Option('--list', 'List the tags.').conflicts(['commit', 'delete']),
    new Option('--delete <name>', 'Delete a tag. That cannot be undone.').conflicts('commit'),
    JSON_OPTION,
  ],
  examples: [
    'tag march --lake lake',
    'tag february --lake lake --commit 41',
    'tag --lake lake --list',
    'tag --lake lake --delete february',
  ],
  async action(context) {
    const { commit, list = false, delete: unwanted, json } = context.options;
    const [name] = context.args;
    if ([name !== undefined, list, unwanted !== undefined].filter(Boolean).length !== 1)
      throw new UsageError('Give the name of a new tag, or --list, or --delete NAME.');
    const lake = await openLake(context);
    if (list) {
      const { describeTags } = await import('../history/status.js');
      const { latestSnapshot } = await import('../publish/snapshot.js');
      const tags = describeTags((await latestSnapshot(lake)).commit);
      if (json) return print(JSON.stringify(tags));
      return print(tags.length > 0 ? tagGrid(tags) : 'The lake has no tags.');
    }
    const { createTag, deleteTag } = await import('../history/tags.js');
    const report = newRunReport();
    const result = await withRunner(context, (runner) => {
      const options = { ...context, runner, report };
      return name === undefined ? deleteTag(options, lake, unwanted!) : createTag(options, lake, name, commit);
    });
    if (json) printReport({ command: 'tag', status: 'succeeded', ...result, warnings: report.warnings });
    else print(describeTagging(result));
  },
});

function describeTagging({ lake, tag: { name, commit, rows }, isDeleted }: Tagging): string {
  const what = `commit ${commit} of ${printable(lake)}, with ${countOf(rows.songplays ?? 0, 'play')}`;
  if (isDeleted) return `Deleted the tag ${name}, which named ${what}.`;
  return `The tag ${name} names ${what}. Read it with --at ${name}.`;
}
