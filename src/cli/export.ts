// The command `export`.
import { Option } from 'commander';
import { openLake } from '../api/session.js';
import { UsageError } from '../errors.js';
import { countOf } from '../text.js';
import { collect, defineCommand } from './command.js';
import { writeOutFile } from './out-file.js';
import { print } from './printing.js';

export const exportCommand = defineCommand<{ user: string[]; out: string }>({
  usage: 'export',
  summary: 'Write every stored record of one user as JSON Lines.',
  settings: ['lake', 'idType'],
  options: [
    new Option('--user <id>', 'Whose records to write.').argParser(collect).makeOptionMandatory(),
    new Option('--out <file>', 'The file to write.').makeOptionMandatory(),
  ],
  examples: ['export --lake lake --user 26 --out user-26.jsonl'],
  async action(context) {
    const { user, out } = context.options;
    const [text = ''] = user;
    // The file is for that user, who must not get another's records.
    if (user.length > 1 || text.trim() === '') throw new UsageError('Give --user once, with the id of one user.');
    const { exportUser } = await import('../history/export.js');
    const lake = await openLake(context);
    let count = 0;
    await writeOutFile(context, lake, out, async (path) => {
      count = await exportUser(context, lake, { text, origin: `--user ${text}` }, path);
    });
    if (count === 0) context.log.warn('The lake has no record of that user, so the file is empty. Check the id.');
    else print(`It has ${countOf(count, 'record')}.`);
  },
});
