// Makes an anonymous play of an anonymized user's. It gets a record of its own, which has only the fields that stay, under
// the keys that the input has for them. So a later setting reads it as it would read the input.
//
// Copies of one play must still count once, and different plays that now look alike must still count apart, whichever
// files they are read from. So each keeps a short hash of all that told it from other events, as a negative number in
// `TWIN_COLUMN`. The hash depends on the settings, which is why the check `anonymized_copies` is there.
import { digestOf } from '../identity.js';
import { ENVELOPE_FIELDS, Path } from '../input/fields/paths.js';
import type { RowReader } from '../input/fields/row-reader.js';
import { jsonAsWritten, type JsonRecord, parseText } from '../input/json/parse.js';
import { DeclaredReader } from '../input/records/declared-reader.js';
import { TypedReader } from '../input/records/typed-reader.js';
import { WholeRecordReader } from '../input/records/whole-record.js';
import { DuplicateRule } from '../ledger/duplicates.js';
import { mappingOf, type RowContext } from '../ledger/row-files/mapping.js';
import type { Cells } from '../ledger/row-files/read-rows.js';
import type { SegmentWriter } from '../ledger/row-files/segment-writer.js';
import { ANONYMOUS_COLUMNS, TWIN_COLUMN } from '../tables/events.js';
import type { Value } from '../tables/table.js';

export class Anonymizer {
  readonly #typed: TypedReader;
  readonly #records: WholeRecordReader;
  readonly #rule: DuplicateRule;
  readonly #names: string[];
  readonly #settingsDigest: string;

  constructor(
    { schema, settings: { read } }: RowContext,
    private readonly writer: SegmentWriter,
  ) {
    this.#typed = new TypedReader(schema, 'logs', read);
    this.#records = new WholeRecordReader(this.#typed, new DeclaredReader(this.#typed, () => writer));
    this.#rule = new DuplicateRule(schema, read);
    this.#names = this.#records.columns.map(({ name }) => name);
    this.#settingsDigest = digestOf([mappingOf(schema, 'logs', read), read.deliveryFields]).slice(0, 8);
  }

  /**
   * Stores the anonymous form of a play.
   *
   * @param whole Its row as it would have been stored.
   * @param fields They hold its record.
   */
  push(record: JsonRecord, whole: readonly Value[], fields: RowReader): void {
    const { writer } = this;
    const twinBefore = writer.twin;
    const play: Cells = (name) => (name === TWIN_COLUMN.name ? twinBefore : (whole[this.#names.indexOf(name)] ?? null));
    writer.twin = this.#rule.hashForAnonymizing(play);
    writer.line = null;
    writer.entry.anonymizedUnder ??= this.#settingsDigest;
    const anonymous = parseText(this.#writeRecord(record, fields)) as JsonRecord;
    writer.push(this.#records.read(anonymous, this.#typed.read(anonymous)!));
  }

  #writeRecord(record: JsonRecord, fields: RowReader): string {
    const columns = ANONYMOUS_COLUMNS.map((name) => this.#names.indexOf(name));
    const members = columns
      .filter((column) => fields.valueOrNull(column) !== null)
      .map((column) => {
        // One key with dots in it takes nothing along from the objects and lists that the value was in.
        const key = fields
          .findSources(column)[0]!
          .filter((part) => part !== ENVELOPE_FIELDS)
          .join('.');
        const { source, keysInSource, value } = new Path(key).find(record)!;
        return `${JSON.stringify(key)}:${jsonAsWritten(source, keysInSource, value)}`;
      });
    return `{${members.join()}}`;
  }
}
