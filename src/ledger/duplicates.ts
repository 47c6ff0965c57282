// Two records are one event only on proof. They have the same page, and the same built-in fields of a play. Then:
//
// 1. Different event ids show that they are two.
// 2. Otherwise they are one if they have a session and a place in it.
// 3. Without those, all their other fields must be equal too, apart from the fields that only describe a delivery.
//
// A stored row that may lack fields is a copy of one fuller row that has all the values which it does have.
import { groupBy } from '../collections.js';
import type { Batch } from '../columns/batch.js';
import { distinctRows } from '../columns/order.js';
import { playPagesOf } from '../config/lake-settings.js';
import type { Settings } from '../config/schema.js';
import { plainName } from '../config/setting.js';
import { digestOf } from '../identity.js';
import { OmittedFields } from '../input/fields/paths.js';
import { repairText } from '../input/fields/repair-text.js';
import { toInt64 } from '../input/fields/values.js';
import { isObject, type JsonRecord, numberAsWritten, parseText } from '../input/json/parse.js';
import {
  EVENT_DETAILS,
  EXTRA_COLUMN,
  PAGE_COLUMN,
  PARTIAL,
  PARTIAL_COLUMN,
  TWIN_COLUMN,
  USUAL_PLAY_PAGE,
} from '../tables/events.js';
import { declaredColumnsOf, otherEventColumns, type Schema, tablesOf } from '../tables/schema.js';
import { OPTIONAL_PLAY_COLUMNS, PLAY_COLUMNS } from '../tables/songplays.js';
import { type Column, isProvenance, TIME_COLUMN, type Value } from '../tables/table.js';
import { type Cells, cellsAt } from './row-files/read-rows.js';

/** The first of these that a record has is its event id. The second is Segment's name. */
const ID_FIELDS = ['eventId', 'messageId'].map(plainName);

const hasPlaceInSession = (event: Cells): boolean => event('session_id') !== null && event('item_in_session') !== null;

/** The hash of an anonymized play has one part for its event id, which is 0 if it had none, and one for all the rest. */
const HASH_VALUES = { id: 2 ** 8, rest: 2 ** 22 };

export const isAnonymized = (event: Cells): boolean => Number(event(TWIN_COLUMN.name)) < 0;

/** The rest of what two records of one event always share, beside `PLAY_COLUMNS`. */
const listShared = (event: Cells): Value[] => [PAGE_COLUMN, ...OPTIONAL_PLAY_COLUMNS].map(({ name }) => event(name));

/** What is known of an event, by the name of a column or the path of a field. */
type Facts = Map<string, unknown>;
const ID_FACT = 'event id';

export class DuplicateRule {
  readonly #deliveryFields: OmittedFields;
  readonly #playPages: Value[];
  readonly #otherColumns: Column[];
  readonly #declaredFields: OmittedFields;
  /** Those in which a partial row has its event's own value, or none. */
  readonly #comparableColumns: Column[];

  constructor(schema: Schema, read: Settings['read']) {
    const delivery = (this.#deliveryFields = new OmittedFields(read.deliveryFields));
    this.#playPages = [USUAL_PLAY_PAGE, ...playPagesOf(read.playPages)];
    this.#otherColumns = otherEventColumns(schema).filter(({ from }) => !delivery.covers(from![0]!));
    const declared = declaredColumnsOf(tablesOf(schema, 'logs')).filter((column) => !isProvenance(column));
    this.#declaredFields = new OmittedFields(declared.map(({ declaredField }) => declaredField!));
    this.#comparableColumns = [
      ...this.#otherColumns.filter((column) => EVENT_DETAILS.includes(column)),
      ...declared.filter(({ declaredField }) => !delivery.covers(declaredField!)),
    ];
  }

  /**
   * One row for each event, in the order of time and then of the columns. Of duplicates, the first in that order stays.
   *
   * @param events They start with `PLAY_COLUMNS`.
   */
  distinctRows(events: Batch): Uint32Array {
    return distinctRows(events, TIME_COLUMN, {
      columns: PLAY_COLUMNS.length,
      pick: (alike) => this.#pickDistinct(events, alike),
    });
  }

  /** Rows that are equally partial are duplicates if they agree in this and in `PLAY_COLUMNS`. */
  describe(event: Cells): string {
    const partial = Number(event(PARTIAL_COLUMN.name));
    const always = [...listShared(event), Number(event(TWIN_COLUMN.name))];
    if (partial === PARTIAL.restored) return JSON.stringify(always);
    if (hasPlaceInSession(event)) return JSON.stringify([...always, this.findEventId(event)]);
    const extra = this.#parseExtra(event);
    // The names beside a play of an older format are those of its user, and not always its own.
    const columns = partial === PARTIAL.olderPlay ? [] : this.#otherColumns;
    return JSON.stringify([...always, columns.map(({ name }) => event(name)), extra && normalize(extra)]);
  }

  /** Tells events apart by a record as it arrived, where `describe` has only what is stored of it. */
  describeRecord(event: Cells, arrived: JsonRecord): string {
    const record = this.#deliveryFields.removeFrom(arrived);
    return JSON.stringify([hasPlaceInSession(event) ? findIdIn(record) : normalize(record)]);
  }

  /** An event is a copy of one that looks alike if one of its `own` keys is among the other's `other` keys. */
  copyKeys(event: Cells): Record<'own' | 'other', string[]> {
    const description = this.describe(event);
    if (!hasPlaceInSession(event)) return { own: [description], other: [description] };
    if (this.findEventId(event) === undefined) return { own: ['any'], other: ['any', 'without id'] };
    return { own: [description, 'without id'], other: [description, 'any'] };
  }

  /**
   * The same where the own event is partial, and so may have neither an id nor other fields. A match takes it out of the
   * lake, so its id must be matched by an id. In a table it also gives way to an event without one, but stays stored.
   */
  partialCopyKeys(event: Cells): Record<'own' | 'other', string[]> {
    const fields = hasPlaceInSession(event) ? this.findEventId(event) : this.#undeclaredFields(event);
    const key = fields === undefined ? 'any' : JSON.stringify(fields);
    return { own: [key], other: [key, 'any'] };
  }

  /** A value for `TWIN_COLUMN` by which a play is known as this rule knew it, once its fields are gone. */
  hashForAnonymizing(play: Cells): number {
    const hash = (value: unknown, values: number): number => parseInt(digestOf(value).slice(0, 8), 16) % values;
    // It is the same whether or not text was garbled, and whichever type the ids have.
    const builtIn = PLAY_COLUMNS.map(({ name }) => repairText(String(toInt64(play(name)) ?? play(name))));
    const others = hasPlaceInSession(play) ? play(TWIN_COLUMN.name) : this.describe(play);
    const id = hasPlaceInSession(play) ? this.findEventId(play) : undefined;
    const ofId = id === undefined ? 0 : 1 + hash(id, HASH_VALUES.id - 1);
    return -HASH_VALUES.id * (1 + hash([builtIn, others], HASH_VALUES.rest)) + ofId;
  }

  findEventId(event: Cells): string | undefined {
    const extra = this.#parseExtra(event);
    return extra && findIdIn(extra);
  }

  /** @param alike Rows that are equal in `PLAY_COLUMNS`. */
  #pickDistinct(events: Batch, alike: Uint32Array): Iterable<number> {
    const isLikeFirst = (row: number): boolean =>
      events.vectors.every((vector) => vector.get(row) === vector.get(alike[0]!));
    // That is the usual duplicate, and it needs no JSON to be parsed.
    if (alike.every(isLikeFirst)) return [alike[0]!];

    const byPartial = groupBy(alike, (row) => events.numbers(PARTIAL_COLUMN.name)[row]!);
    let kept: number[] = [];
    for (const partial of Object.values(PARTIAL).filter((value) => byPartial.has(value))) {
      const distinct = this.#withoutDuplicates(events, byPartial.get(partial)!, partial);
      kept = kept.length === 0 ? distinct : [...kept, ...this.#withoutCopiesOf(events, distinct, kept)];
    }
    const staying = new Set(kept);
    return alike.filter((row) => staying.has(row));
  }

  #withoutDuplicates(events: Batch, rows: readonly number[], partial: number): number[] {
    const firstRows = [...groupBy(rows, (row) => this.describe(cellsAt(events, row))).values()].map(
      ([first]) => first!,
    );
    if (partial === PARTIAL.restored) return firstRows;
    if (!hasPlaceInSession(cellsAt(events, rows[0]!))) return withoutAnonymizedCopies(events, firstRows);

    // A record without an id is a copy of any that has one.
    const describeShared = (row: number): string => JSON.stringify(listShared(cellsAt(events, row)));
    const withId = new Set(firstRows.filter((row) => this.findEventId(cellsAt(events, row)) !== undefined));
    const sharedWithId = new Set([...withId].map(describeShared));
    return firstRows.filter((row) => withId.has(row) || !sharedWithId.has(describeShared(row)));
  }

  /** The partial rows that are left once each fuller row has taken one. Those that tell the most are paired first. */
  #withoutCopiesOf(events: Batch, partialRows: readonly number[], fullerRows: readonly number[]): number[] {
    const listFacts = (row: number): Facts => this.#listFacts(cellsAt(events, row));
    const unpaired = new Set(fullerRows.map(listFacts));
    const partial = partialRows
      .map((row) => ({ row, facts: listFacts(row) }))
      .sort((a, b) => b.facts.size - a.facts.size);
    const left: number[] = [];
    for (const group of groupBy(partial, ({ facts }) => JSON.stringify([...facts.keys()])).values()) {
      const valuesIn = (facts: Facts): string =>
        JSON.stringify([...group[0]!.facts.keys()].map((name) => facts.get(name)));
      const candidates = groupBy(unpaired, valuesIn);
      for (const { row, facts } of group) {
        const withoutId = new Map(facts).set(ID_FACT, undefined);
        const original = candidates.get(valuesIn(facts))?.pop() ?? candidates.get(valuesIn(withoutId))?.pop();
        if (original) unpaired.delete(original);
        else left.push(row);
      }
    }
    return left;
  }

  #listFacts(event: Cells): Facts {
    const page = event(PAGE_COLUMN.name);
    // A play that was stored without its page has been given one.
    const facts: Facts = new Map([[PAGE_COLUMN.name, this.#playPages.includes(page) ? USUAL_PLAY_PAGE : page]]);
    const add = (name: string, value: unknown): void => {
      if (isObject(value)) for (const [key, inner] of Object.entries(value)) add(`${name}.${key}`, inner);
      else if (value !== null && value !== undefined)
        facts.set(name, typeof value === 'bigint' ? String(value) : value);
    };
    for (const { name } of OPTIONAL_PLAY_COLUMNS) add(name, event(name));
    if (hasPlaceInSession(event)) add(ID_FACT, this.findEventId(event));
    else {
      add(EXTRA_COLUMN.name, this.#undeclaredFields(event));
      for (const { name } of this.#comparableColumns) add(name, event(name));
    }
    return facts;
  }

  /** A partial row has a declared field only in the type of its column, so those are compared there. */
  #undeclaredFields(event: Cells): unknown {
    const extra = this.#parseExtra(event);
    return extra && normalize(this.#declaredFields.removeFrom(extra));
  }

  #parseExtra(event: Cells): JsonRecord | undefined {
    const extra = event(EXTRA_COLUMN.name);
    return extra === null ? undefined : this.#deliveryFields.removeFrom(parseText(extra as string) as JsonRecord);
  }
}

/** An anonymized play that had no event id is a copy of any that had one, and was otherwise the same. */
function withoutAnonymizedCopies(events: Batch, rows: number[]): number[] {
  const twins = events.numbers(TWIN_COLUMN.name);
  const hadId = (row: number): boolean => twins[row]! < 0 && twins[row]! % HASH_VALUES.id !== 0;
  const describeRest = (row: number): string =>
    JSON.stringify([...listShared(cellsAt(events, row)), Math.floor(twins[row]! / HASH_VALUES.id)]);
  const withId = new Set(rows.filter(hadId).map(describeRest));
  return withId.size === 0 ? rows : rows.filter((row) => hadId(row) || !withId.has(describeRest(row)));
}

function findIdIn(record: JsonRecord): string | undefined {
  const keys = Object.keys(record.value);
  const idKeys = ID_FIELDS.flatMap((field) => keys.filter((key) => plainName(key) === field));
  const id = idKeys.map((key) => normalize(record, [key], record.value[key])).find((value) => value !== undefined);
  return typeof id === 'object' ? JSON.stringify(id) : id?.toString();
}

/** A value in a form that an export does not change: keys are sorted, and what is null or empty is undefined. */
function normalize(
  record: JsonRecord,
  keys: string[] = [],
  value: unknown = record.value,
): string | number | boolean | object | undefined {
  if (typeof value === 'number')
    return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? value : numberAsWritten(record, keys, value);
  if (Array.isArray(value)) return value.map((item, index) => normalize(record, [...keys, String(index)], item));
  if (!isObject(value)) return value === null || value === '' ? undefined : value;
  const members = Object.keys(value)
    .sort()
    .map((key) => [key, normalize(record, [...keys, key], value[key])] as const)
    .filter(([, item]) => item !== undefined);
  return members.length > 0 ? Object.fromEntries(members) : undefined;
}
