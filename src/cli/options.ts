import { InvalidArgumentError, Option } from 'commander';
import { toTimestamp } from '../input/values.js';

export function wholeOption(flags: string, help: string, least: number): Option {
  return new Option(flags, help).argParser((text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
  });
}

export function dateOption(flags: string, help: string): Option {
  return new Option(flags, help).argParser((text) => {
    if (/^\d{4}-\d\d-\d\d$/.test(text) && toTimestamp(text) !== undefined) return text;
    throw new InvalidArgumentError('It must be a date such as 2018-11-30.');
  });
}
