import { Option } from 'commander';
import { readTextFile } from '../encoding.js';
import { UsageError } from '../errors.js';
import { toInt64 } from '../input/values.js';
import type { UserId } from '../ledger/erased-users.js';
import { collect } from './command.js';

export interface UserOptions {
  user?: string[];
  usersFrom?: string[];
}

const repeatable = (flags: string, help: string): Option =>
  new Option(flags, `${help}; may be repeated.`).argParser(collect);

export const USER_OPTIONS = [
  repeatable('--user <id>', 'A user to erase'),
  repeatable('--users-from <file>', 'A file of user ids, one a line'),
];

/** Each id once. A single wrong one refuses them all, as erasing cannot be undone. */
export function userIdsOf({ user = [], usersFrom = [] }: UserOptions): UserId[] {
  const ids = new Set([...user.map((text) => parseId(text, `--user ${text}`)), ...usersFrom.flatMap(idsInFile)]);
  if (ids.size === 0) throw new UsageError('There is no user to erase. Give --user, or --users-from with ids in it.');
  return [...ids];
}

function idsInFile(path: string): UserId[] {
  const lines = readTextFile(path).split(/\r\n|\r|\n/);
  return lines.flatMap((line, index) => (line.trim() === '' ? [] : parseId(line, `Line ${index + 1} of ${path}`)));
}

/** Digits only: a spreadsheet's 1.23457E+15 is a whole number too, but it is somebody else's id. */
function parseId(text: string, place: string): UserId {
  const digits = text.trim();
  const id = /^-?\d+$/.test(digits) ? toInt64(digits) : undefined;
  if (id === undefined || id === null)
    throw new UsageError(`${place} is not a user id. Give a 64-bit whole number in digits. Nothing was erased.`);
  return id;
}
