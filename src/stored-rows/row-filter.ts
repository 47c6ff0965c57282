// What compaction takes out of stored rows for good: erased users, expired events and omitted fields.
import { Batch } from '../columns/batch.js';
import { constantVector, TextVector } from '../columns/vector.js';
import { OmittedFields } from '../input/fields/omitted-fields.js';
import { keysOfField, parseFieldMap } from '../input/rows/field-map.js';
import type { FieldMap } from '../input/rows/row-reader.js';
import type { ErasedUsers, UserId } from '../lake/erased.js';
import { declaredFieldsOf } from '../tables/declared-columns.js';
import { recordColumnsOf } from '../tables/schema.js';
import { type InputKind, TIME_COLUMN, USER_ID_COLUMN } from '../tables/table.js';
import { REJECTS } from './files/streams.js';
import { erasedUsersOf, type RowContext } from './row-context.js';

/** `doubtful` is for a reject that may be an erased user's, and so loses its text. */
export type RowFate = 'stays' | 'erased' | 'expired' | 'doubtful';

export class RowFilter {
  readonly #erased: ErasedUsers;
  readonly #omitted: OmittedFields;
  readonly #fieldMap: FieldMap;

  constructor(private readonly context: RowContext) {
    const { schema, settings } = context;
    this.#erased = erasedUsersOf(context);
    this.#omitted = new OmittedFields(settings.read.omitFields);
    this.#fieldMap = parseFieldMap(schema, settings.read.fields);
  }

  /** Gives the fate of each row of one section. */
  judge(kind: InputKind, stream: string, batch: Batch): (row: number) => RowFate {
    if (stream === REJECTS.name) return (row) => this.#fateOfReject(kind, batch, row);
    if (kind === 'songs') return () => 'stays';
    const users = batch.vector(USER_ID_COLUMN);
    const times = batch.numbers(TIME_COLUMN);
    const { storesFromMs } = this.context.settings;
    return (row) => {
      if (this.#erased.has(users.get(row) as UserId | null)) return 'erased';
      return times[row]! < storesFromMs ? 'expired' : 'stays';
    };
  }

  /** For rows that cannot be remapped: empties each column that an omitted field may have filled. */
  withoutOmitted(kind: InputKind, batch: Batch): Batch {
    if (this.#omitted.isEmpty) return batch;
    const builtIn = recordColumnsOf(this.context.schema, kind);
    const vectors = batch.names.map((name) => {
      const vector = batch.vector(name);
      const column = builtIn.find((candidate) => candidate.name === name);
      const sources = column ? keysOfField(this.#fieldMap, column.from![0]!) : declaredFieldsOf(name);
      if (!sources.some((key) => this.#omitted.covers(key))) return vector;
      return constantVector(vector instanceof TextVector ? 'string' : 'double', column?.fallback ?? null, batch.length);
    });
    return new Batch(batch.names, vectors);
  }

  #fateOfReject(kind: InputKind, rejects: Batch, row: number): RowFate {
    const text = rejects.text('text').get(row);
    if (!text) return 'stays';
    const owner = this.#erased.ownerOfReject(rejects.text('reason').get(row)!, text, {
      isAmongSongs: kind === 'songs',
    });
    if (owner !== 'other') return owner;
    return this.#omitted.isEmpty ? 'stays' : 'doubtful';
  }
}
