import { readLog } from '../publish/log-entries.js';
import { partitionsIn, playsChangedBy } from './changes.js';
import { defineCommand, JSON_OPTION, openLake, print } from './command.js';
import { grid } from './grid.js';
import { wholeOption } from './options.js';

export const log = defineCommand<{ since: number; json?: boolean }>({
  usage: 'log',
  summary: 'List the commits, newest first, with what each one changed.',
  settings: ['lake'],
  options: [wholeOption('--since <commit>', 'Only the commits after this one.', 0).default(0), JSON_OPTION],
  examples: ['log --lake lake', 'log --lake s3://sparkify/lake --since 41 --json'],
  async action(context) {
    const commits = await readLog(await openLake(context), context.options.since);
    if (context.options.json) return print(JSON.stringify(commits));
    const rows = commits.map(({ commit, createdAt, cause, restores, changes }) => [
      String(commit),
      createdAt.replace(/\.\d+/, ''),
      restores ? `${cause} to ${restores}` : cause,
      changes.days.length > 0 ? playsChangedBy(changes) : '',
      partitionsIn(changes) || 'nothing',
    ]);
    print(grid(['commit', 'time', 'cause', 'plays', 'changed'], rows, (column) => column === 0 || column === 3));
  },
});
