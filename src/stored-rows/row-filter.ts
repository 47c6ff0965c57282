// What compaction takes out of stored rows for good: erased users, expired events and omitted fields.
import type { Batch } from '../columns/batch.js';
import { OmittedFields } from '../input/fields/omitted-fields.js';
import { keysOfField, parseFieldMap } from '../input/rows/field-map.js';
import type { FieldMap } from '../input/rows/row-reader.js';
import type { ErasedUsers, UserId } from '../lake/erased.js';
import { declaredColumnsOf, recordColumnsOf, tablesOf } from '../tables/schema.js';
import { type Column, type InputKind, TIME_COLUMN, USER_ID_COLUMN } from '../tables/table.js';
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

  /** For rows that cannot be remapped: leaves out each column that an omitted field may have filled. */
  withoutOmitted(kind: InputKind, batch: Batch): Batch {
    if (this.#omitted.isEmpty) return batch;
    const { schema } = this.context;
    const columns = [...recordColumnsOf(schema, kind), ...declaredColumnsOf(tablesOf(schema, kind))];
    const sourcesOf = ({ from, declaredField }: Column): string[] =>
      declaredField === undefined ? keysOfField(this.#fieldMap, from![0]!) : [declaredField];
    const isOmitted = (column: Column): boolean => sourcesOf(column).some((key) => this.#omitted.covers(key));
    const omitted = columns.filter(isOmitted).map(({ name }) => name);
    return batch.select(batch.names.filter((name) => !omitted.includes(name)));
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
