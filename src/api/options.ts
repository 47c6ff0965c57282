// Checks the options of a library call. A program in JavaScript has no compiler, and a misspelt `dryRun` must not erase anybody.
import { isPlainObject } from '../collections.js';
import { UsageError } from '../errors.js';

interface OptionRule {
  /** Ends the sentence "It must be …". */
  expects: string;
  accepts: (value: unknown) => boolean;
}

export type OptionRules = Record<string, OptionRule>;

const isText = (value: unknown): value is string => typeof value === 'string';
const isCommit = (value: unknown): boolean => Number.isSafeInteger(value) && Number(value) > 0;
/** A larger number has lost digits, and so is somebody else's id. */
const isUserId = (id: unknown): boolean =>
  isText(id) ? id.trim() !== '' : typeof id === 'bigint' || Number.isSafeInteger(id);

/** An empty list is refused, as no files would mean all of them. */
const listOf = (items: string, isItem: (item: unknown) => boolean): OptionRule => ({
  expects: `an array of one or more ${items}`,
  accepts: (value) => Array.isArray(value) && value.length > 0 && value.every(isItem),
});

export const TEXT: OptionRule = { expects: 'a string', accepts: isText };
export const BOOLEAN: OptionRule = { expects: 'true or false', accepts: (value) => typeof value === 'boolean' };
export const COMMIT: OptionRule = { expects: "a commit's number", accepts: isCommit };
export const COMMIT_OR_ZERO: OptionRule = {
  expects: "a commit's number, or 0",
  accepts: (value) => value === 0 || isCommit(value),
};
export const VERSION: OptionRule = {
  expects: "a commit's number, or a string with a tag, a date or a time",
  accepts: (value) => isText(value) || isCommit(value),
};
export const PATHS = listOf('paths', isText);
export const USER_IDS = listOf('ids, each a string that is not blank, a bigint or a whole number below 2^53', isUserId);

const OF_EVERY_CALL: OptionRules = {
  signal: { expects: 'an AbortSignal', accepts: (value) => value instanceof AbortSignal },
  onProgress: { expects: 'a function', accepts: (value) => typeof value === 'function' },
};

export function copyOptions<Options>(options: Options, own: OptionRules, required: string | undefined): Options {
  if (!isPlainObject(options)) throw new UsageError('The options must be a plain object.');
  const rules = { ...own, ...OF_EVERY_CALL };
  const given = Object.entries(options)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [name, Array.isArray(value) ? Array.from<unknown>(value) : value] as const);
  for (const [name, value] of given) {
    if (!Object.hasOwn(rules, name))
      throw new UsageError(`Unknown option ${name}. Choose from ${Object.keys(rules).join(', ')}.`);
    const { accepts, expects } = rules[name]!;
    if (!accepts(value)) throw new UsageError(`The option ${name} must be ${expects}.`);
  }
  if (required && !given.some(([name]) => name === required))
    throw new UsageError(`The option ${required} is missing.`);
  return Object.fromEntries(given) as Options;
}
