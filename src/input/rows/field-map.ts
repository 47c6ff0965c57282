import { itemsOf, type OneOrMore } from '../../config/setting.js';
import { UsageError } from '../../errors/job-error.js';
import type { Schema } from '../../tables/schema.js';
import { inputColumnsOf, requiredFieldsOf } from '../records.js';
import { type FieldMap, fieldsOf, plainName } from './row-reader.js';

/** Reads `read.fields`: pairs such as `userId=user.id` or `sessionId=`, in a list or with commas between them. */
export function parseFieldMap(schema: Schema, setting: OneOrMore): FieldMap {
  const columns = inputColumnsOf(schema);
  const known = fieldsOf(columns);
  const pairs = itemsOf(setting).flatMap((item) => item.split(','));
  return pairs.map((pair) => {
    const [, ours = '', theirs = ''] = /^\s*([^=]+?)\s*=\s*(.*?)\s*$/s.exec(pair) ?? [];
    const field = known.find((name) => plainName(name) === plainName(ours));
    if (field === undefined) {
      throw new UsageError(
        `Cannot use --field ${pair}. Write OURS=THEIRS, such as userId=user.id, where OURS is one of ${known.join(', ')}.`,
      );
    }
    if (theirs === '' && requiredFieldsOf(columns).includes(field)) {
      throw new UsageError(
        `Cannot use --field ${pair}, as no row can do without ${field}. Name the key that holds it.`,
      );
    }
    return { field, theirs };
  });
}
