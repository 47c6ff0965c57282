// The command `tag`.
import { Option } from 'commander';
import * as commands from '../api/commands.js';
import type { Tagging } from '../history/tags.js';
import { printable } from '../telemetry/log.js';
import { countOf } from '../text.js';
import { defineCommand, JSON_OPTION, wholeOption } from './command.js';
import { printOutcome, tagGrid } from './printing.js';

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
    const {
      options,
      args: [name],
    } = context;
    await printOutcome(options, commands.tag(context, { ...options, name }), (result) => {
      if (!Array.isArray(result)) return describeTagging(result);
      return result.length > 0 ? tagGrid(result) : 'The lake has no tags.';
    });
  },
});

function describeTagging({ lake, tag: { name, commit, rows }, isDeleted }: Tagging): string {
  const what = `commit ${commit} of ${printable(lake)}, with ${countOf(rows.songplays ?? 0, 'play')}`;
  if (isDeleted) return `Deleted the tag ${name}, which named ${what}.`;
  return `The tag ${name} names ${what}. Read it with --at ${name}.`;
}
