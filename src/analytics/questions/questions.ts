// The named questions of `ask`. Their SQL keeps to what DuckDB, Athena, Trino and Spark have in common, but for time
// zones, which Spark writes in another way.
import { UsageError } from '../../errors.js';
import { portableLiteral } from '../sql.js';
import type { Filters, Question } from './filters.js';
import { QUESTIONS_OF_EVENTS } from './of-events.js';
import { QUESTIONS_OF_PLAYS } from './of-plays.js';

export const QUESTIONS: Record<string, Question> = { ...QUESTIONS_OF_PLAYS, ...QUESTIONS_OF_EVENTS };

export function queryFor(name: string, filters: Filters): string {
  const question = Object.hasOwn(QUESTIONS, name) ? QUESTIONS[name] : undefined;
  if (!question)
    throw new UsageError(`There is no question ${name}. Choose from ${Object.keys(QUESTIONS).join(', ')}.`);
  if (question.needs && filters[question.needs] === undefined)
    throw new UsageError(`${name} needs --${question.needs}.`);
  if (filters.from && filters.to && filters.from > filters.to) throw new UsageError('--from is later than --to.');
  return question.sql(filters).replace(/\$(\w+)/g, (_, key: keyof Filters) => portableLiteral(filters[key]!));
}
