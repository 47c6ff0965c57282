// This folder reads what a record has beyond the built-in columns of a play or a song: the other columns of an event,
// declared columns, and the fields that no column takes.
import { PAGE_COLUMN, USUAL_PLAY_PAGE } from '../../tables/events.js';
import type { Schema } from '../../tables/schema.js';
import type { Column, InputKind, Value } from '../../tables/table.js';
import type { JsonRecord } from '../json/parse.js';
import { builtInColumnsOf, type TypedReader } from '../records/typed-reader.js';
import type { DeclaredReader } from '../records/declared-reader.js';
import { RecordSplitter, wholeRecordColumnsOf } from '../records/whole-record.js';

/** Gives all that is stored of the record that a typed reader holds. Each row holds until the next call. */
export class RecordReader {
  /** Those of a play or a song come first, and the declared ones last. */
  readonly columns: readonly Column[];

  readonly #splitter: RecordSplitter;
  readonly #builtInCount: number;
  readonly #pageAt: number;
  readonly #row: Value[];

  constructor(
    private readonly typed: TypedReader,
    private readonly declared: DeclaredReader,
    { schema, input }: { schema: Schema; input: InputKind },
  ) {
    const builtIn = builtInColumnsOf(schema, input);
    this.columns = [...wholeRecordColumnsOf(schema, input), ...this.declared.columns];
    this.#splitter = new RecordSplitter(builtIn, typed.fields);
    this.#builtInCount = builtIn.length;
    this.#pageAt = builtIn.indexOf(PAGE_COLUMN);
    this.#row = this.columns.map(() => null);
  }

  /** @param known What the typed reader has made of the play or the song. */
  playOrSong(known: readonly Value[], record: JsonRecord): readonly Value[] {
    const row = this.#row;
    for (let column = 0; column < known.length; column++) row[column] = known[column] as Value;
    this.#readBuiltIn(known.length);
    if (this.#pageAt >= 0) row[this.#pageAt] ??= USUAL_PLAY_PAGE;
    this.#splitter.fill(row, record);
    this.declared.fill(row, record, true);
    return row;
  }

  /** For an event that is not a play. A value that does not fit its column goes to `extra`. */
  otherEvent(record: JsonRecord): readonly Value[] {
    this.#readBuiltIn(0);
    this.#splitter.fill(this.#row, record);
    this.declared.fill(this.#row, record, false);
    return this.#row;
  }

  #readBuiltIn(first: number): void {
    const { fields } = this.typed;
    for (let column = first; column < this.#builtInCount; column++) this.#row[column] = fields.valueOrNull(column);
  }
}
