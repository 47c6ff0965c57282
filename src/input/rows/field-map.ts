import type { Settings } from '../../config/schema.js';
import { commaItemsOf, type OneOrMore, plainName } from '../../config/setting.js';
import { UsageError } from '../../errors.js';
import type { Schema } from '../../tables/schema.js';
import { OmittedFields } from '../fields/omitted-fields.js';
import { inputColumnsOf, requiredFieldsOf } from '../records.js';
import { type FieldMap, fieldsOf } from './row-reader.js';

/** Without these, events could not be told from plays, ordered or erased, and songs could not be told apart. */
const NEVER_OMITTED = ['ts', 'page', 'userId', 'song_id', 'artist_id'];

/** Where our fields come from. Throws a UsageError for a wrong `--field` or `--omit-field`. */
export function fieldMapOf(schema: Schema, read: Pick<Settings['read'], 'fields' | 'omitFields'>): FieldMap {
  const fieldMap = parseFieldMap(schema, read.fields);
  const omitted = new OmittedFields(read.omitFields);
  for (const field of NEVER_OMITTED) {
    const key = keysOfField(fieldMap, field).find((source) => omitted.covers(source));
    if (key === undefined) continue;
    throw new UsageError(`--omit-field cannot cover ${key}, as the job takes ${field} from it and cannot do without.`);
  }
  // A field that is omitted is then not missed.
  const unused = fieldsOf(inputColumnsOf(schema)).filter((field) => omitted.covers(field));
  return [...fieldMap, ...unused.map((field) => ({ field, theirs: '' }))];
}

/** The input's keys that can give one of our fields: those mapped to it, and its own name unless that is switched off. */
export function keysOfField(fieldMap: FieldMap, field: string): string[] {
  const mapped = fieldMap.filter((pair) => pair.field === field).map(({ theirs }) => theirs);
  return mapped.includes('') ? mapped.filter(Boolean) : [...mapped, field];
}

/** Reads `read.fields`: pairs such as `userId=user.id` or `sessionId=`, in a list or with commas between them. */
export function parseFieldMap(schema: Schema, setting: OneOrMore): FieldMap {
  const columns = inputColumnsOf(schema);
  const known = fieldsOf(columns);
  return commaItemsOf(setting).map((pair) => {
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
