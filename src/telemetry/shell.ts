import { printable } from './log.js';

/** Quoted so that a suggested command can be pasted into a shell. */
export const shellWord = (text: string): string =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${printable(text).replaceAll("'", "'\\''")}'`;

/** Under npm or npx, the package's executable need not be on the user's own PATH. */
export const PROGRAM = process.env.npm_lifecycle_event ? 'npx sparkify-etl' : 'sparkify-etl';
