// Makes an anonymous play of an anonymized user's. It gets a record of its own, which has only the fields that stay, under
// the keys that the input has for them. So a later setting reads it as it would read the input.
//
// Copies of one play must still count once, and different plays that now look alike must still count apart, also when
// a log is read again under another name. So each has a negative number in `TWIN_COLUMN`, which is all that tells it
// from the others. Its upper part is 16 bits of a hash of the play's time, user, session and place in the session. Its
// lower part counts the plays of one file that share those, and were different events all the same.
import { digestOf, jsonOfRow } from '../identity.js';
import { ENVELOPE_FIELDS } from '../input/fields/paths.js';
import type { RowReader } from '../input/fields/row-reader.js';
import { toInt64 } from '../input/fields/values.js';
import { type JsonRecord, parseText } from '../input/json/parse.js';
import { DeclaredReader } from '../input/records/declared-reader.js';
import { TypedReader } from '../input/records/typed-reader.js';
import { toJsonMember, WholeRecordReader } from '../input/records/whole-record.js';
import { DuplicateRule } from '../ledger/duplicates.js';
import type { UserId } from '../ledger/erased-users.js';
import type { RowContext } from '../ledger/row-files/mapping.js';
import type { Cells } from '../ledger/row-files/read-rows.js';
import type { SegmentWriter } from '../ledger/row-files/segment-writer.js';
import { ANONYMOUS_COLUMNS, PAGE_COLUMN, TWIN_COLUMN } from '../tables/events.js';
import { OPTIONAL_PLAY_COLUMNS, PLAY_COLUMNS } from '../tables/songplays.js';
import { TIME_COLUMN, type Value } from '../tables/table.js';

const COUNT_BITS = 14;
/** How many plays are remembered before it starts again, which bounds the memory. */
const MOST_REMEMBERED = 250_000;

export class Anonymizer {
  readonly #typed: TypedReader;
  readonly #records: WholeRecordReader;
  readonly #rule: DuplicateRule;
  readonly #names: string[];
  /** For the plays of this file that share a hash and a time: how each different one knows its copies. */
  readonly #seen = new Map<string, { likeness: string; keys: string[] }[]>();
  #file = -1;

  constructor(
    { schema, settings }: RowContext,
    private readonly writer: SegmentWriter,
  ) {
    this.#typed = new TypedReader(schema, 'logs', settings.read);
    this.#records = new WholeRecordReader(this.#typed, new DeclaredReader(this.#typed, () => writer));
    this.#rule = new DuplicateRule(schema, settings.read);
    this.#names = this.#records.columns.map(({ name }) => name);
  }

  /**
   * Stores the anonymous form of a play.
   *
   * @param whole Its row as it would have been stored.
   * @param fields They hold its record.
   */
  push(userId: UserId, whole: readonly Value[], fields: RowReader): void {
    const { writer } = this;
    const twinBefore = writer.twin;
    const play: Cells = (name) => (name === TWIN_COLUMN.name ? twinBefore : (whole[this.#names.indexOf(name)] ?? null));
    writer.twin = this.#number(userId, play);
    writer.line = null;
    const record = parseText(this.#writeRecord(fields)) as JsonRecord;
    writer.push(this.#records.read(record, this.#typed.read(record)!));
  }

  #writeRecord(fields: RowReader): string {
    const members = ANONYMOUS_COLUMNS.flatMap((name) => {
      const column = this.#names.indexOf(name);
      const value = fields.valueOrNull(column);
      if (value === null) return [];
      // One key with dots in it takes nothing along from the objects and lists that the value was in.
      const key = fields.findSources(column)[0]!.filter((part) => part !== ENVELOPE_FIELDS);
      return toJsonMember(key.join('.'), value, name === TIME_COLUMN);
    });
    return `{${members.join()}}`;
  }

  #number(userId: UserId, play: Cells): number {
    if (this.writer.file !== this.#file || this.#seen.size >= MOST_REMEMBERED) this.#seen.clear();
    this.#file = this.writer.file;
    // An id is the same whichever type the lake gives it.
    const ids = [userId, play('session_id')].map((id) => String(toInt64(id) ?? id));
    const hash = parseInt(digestOf([play(TIME_COLUMN), ...ids, play('item_in_session')]).slice(0, 4), 16);
    const place = `${play(TIME_COLUMN)} ${hash}`;
    const others = this.#seen.get(place) ?? [];
    this.#seen.set(place, others);

    const columns = [...PLAY_COLUMNS, ...OPTIONAL_PLAY_COLUMNS, PAGE_COLUMN, TWIN_COLUMN];
    const likeness = jsonOfRow(columns.map(({ name }) => play(name)));
    const { own, other: keys } = this.#rule.copyKeys(play);
    let index = others.findIndex((one) => one.likeness === likeness && own.some((key) => one.keys.includes(key)));
    if (index < 0) index = others.push({ likeness, keys }) - 1;
    // Once a copy has shown the event's id, a play with another id is another event.
    else if (this.#rule.findEventId(play) !== undefined) others[index]!.keys = keys;
    return -1 - ((hash << COUNT_BITS) + (index % 2 ** COUNT_BITS));
  }
}
