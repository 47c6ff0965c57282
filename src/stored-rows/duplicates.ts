// Two records are one event only on proof. They have the same page, and the same built-in fields of a play. Then:
//
// 1. Different event ids show that they are two.
// 2. Otherwise they are one if they have a session and a place in it.
// 3. Without those, all their other fields must be equal too, apart from the fields that only describe a delivery.
import { groupBy } from '../collections/groups.js';
import type { Batch } from '../columns/batch.js';
import { distinctRows } from '../columns/order.js';
import { playPagesOf } from '../config/input-settings.js';
import type { Settings } from '../config/schema.js';
import { plainName } from '../config/setting.js';
import { OmittedFields } from '../input/fields/omitted-fields.js';
import { isObject, type JsonRecord, numberAsWritten, parseText } from '../input/json/parse.js';
import { EXTRA_COLUMN, PAGE_COLUMN, PARTIAL, PARTIAL_COLUMN, USUAL_PLAY_PAGE } from '../tables/events.js';
import { declaredColumnsOf, otherEventColumns, type Schema, tablesOf } from '../tables/schema.js';
import { PLAY_COLUMNS } from '../tables/songplays.js';
import { type Column, TIME_COLUMN, type Value } from '../tables/table.js';
import { type Cells, cellsAt } from './files/read-rows.js';

/** The first of these that a record has is its event id. The second is Segment's name. */
const ID_FIELDS = ['eventId', 'messageId'].map(plainName);

const hasPlaceInSession = (event: Cells): boolean => event('session_id') !== null && event('item_in_session') !== null;

export class DuplicateRule {
  readonly #deliveryFields: OmittedFields;
  readonly #playPages: Value[];
  readonly #otherColumns: Column[];
  readonly #declaredColumns: Column[];

  constructor(schema: Schema, read: Settings['read']) {
    const delivery = (this.#deliveryFields = new OmittedFields(read.deliveryFields));
    this.#playPages = [USUAL_PLAY_PAGE, ...playPagesOf(read.playPages)];
    this.#otherColumns = otherEventColumns(schema).filter(({ from }) => !delivery.covers(from![0]!));
    this.#declaredColumns = declaredColumnsOf(tablesOf(schema, 'logs')).filter(
      ({ declaredField }) => !delivery.covers(declaredField!),
    );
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

  /** Whole records that agree in this and in `PLAY_COLUMNS` are duplicates. */
  describe(event: Cells): string {
    const page = event(PAGE_COLUMN.name);
    if (hasPlaceInSession(event)) return JSON.stringify([page, this.findEventId(event)]);
    const extra = this.#parseExtra(event);
    // The names beside a play of an older format are those of its user, and not always its own.
    const columns = event(PARTIAL_COLUMN.name) ? [] : this.#otherColumns;
    return JSON.stringify([page, columns.map(({ name }) => event(name)), extra && normalize(extra, [], extra.value)]);
  }

  findEventId(event: Cells): string | undefined {
    const extra = this.#parseExtra(event);
    if (!extra) return undefined;
    const keys = Object.keys(extra.value);
    const idKeys = ID_FIELDS.flatMap((field) => keys.filter((key) => plainName(key) === field));
    const id = idKeys.map((key) => normalize(extra, [key], extra.value[key])).find((value) => value !== undefined);
    return typeof id === 'object' ? JSON.stringify(id) : id?.toString();
  }

  /** @param alike Rows that are equal in `PLAY_COLUMNS`. */
  #pickDistinct(events: Batch, alike: Uint32Array): Iterable<number> {
    const isLikeFirst = (row: number): boolean =>
      events.vectors.every((vector) => vector.get(row) === vector.get(alike[0]!));
    // That is the usual duplicate, and it needs no JSON to be parsed.
    if (alike.every(isLikeFirst)) return [alike[0]!];

    const partial = events.numbers(PARTIAL_COLUMN.name);
    const byOrigin = groupBy(alike, (row) => Math.min(partial[row]!, PARTIAL.firstRestored));
    const kept = new Set<number>();
    for (const origin of [PARTIAL.no, PARTIAL.olderFormat, PARTIAL.firstRestored]) {
      const fuller = [...kept].map((row) => cellsAt(events, row));
      for (const row of this.#withoutDuplicates(events, byOrigin.get(origin) ?? [])) {
        const original = fuller.findIndex((event) => this.#mayBePartOf(cellsAt(events, row), event));
        if (original < 0) kept.add(row);
        else fuller.splice(original, 1);
      }
    }
    return alike.filter((row) => kept.has(row));
  }

  #withoutDuplicates(events: Batch, rows: readonly number[]): number[] {
    const identify = (event: Cells): Value =>
      Number(event(PARTIAL_COLUMN.name)) >= PARTIAL.firstRestored
        ? `${event(PAGE_COLUMN.name)} ${event(PARTIAL_COLUMN.name)}`
        : this.describe(event);
    const firstRows = [...groupBy(rows, (row) => identify(cellsAt(events, row))).values()].map(([first]) => first!);
    if (firstRows.length < 2 || !hasPlaceInSession(cellsAt(events, firstRows[0]!))) return firstRows;

    // A record without an id is a copy of any that has one.
    const pages = events.vector(PAGE_COLUMN.name);
    const withId = new Set(firstRows.filter((row) => this.findEventId(cellsAt(events, row)) !== undefined));
    const pagesWithId = new Set([...withId].map((row) => pages.get(row)));
    const isRestored = (row: number): boolean => events.numbers(PARTIAL_COLUMN.name)[row]! >= PARTIAL.firstRestored;
    return firstRows.filter((row) => withId.has(row) || isRestored(row) || !pagesWithId.has(pages.get(row)));
  }

  /** A partial record stands for a fuller one unless a value that it does have says otherwise. */
  #mayBePartOf(partial: Cells, fuller: Cells): boolean {
    const pages = [partial(PAGE_COLUMN.name), fuller(PAGE_COLUMN.name)];
    // A play that was stored without its page has been given one.
    if (pages[0] !== pages[1] && !pages.every((page) => this.#playPages.includes(page))) return false;
    return (
      hasPlaceInSession(partial) ||
      this.#declaredColumns.every(({ name }) => partial(name) === null || partial(name) === fuller(name))
    );
  }

  #parseExtra(event: Cells): JsonRecord | undefined {
    const extra = event(EXTRA_COLUMN.name);
    return extra === null ? undefined : this.#deliveryFields.removeFrom(parseText(extra as string) as JsonRecord);
  }
}

/** A value in a form that an export does not change: keys are sorted, and what is null or empty is undefined. */
function normalize(record: JsonRecord, keys: string[], value: unknown): string | number | boolean | object | undefined {
  if (typeof value === 'number')
    return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? value : numberAsWritten(record, keys, value);
  if (Array.isArray(value)) return value.map((item, index) => normalize(record, [...keys, String(index)], item));
  if (!isObject(value)) return value === null || value === '' ? undefined : (value as string | boolean);
  const members = Object.keys(value)
    .sort()
    .map((key) => [key, normalize(record, [...keys, key], value[key])] as const)
    .filter(([, item]) => item !== undefined);
  return members.length > 0 ? Object.fromEntries(members) : undefined;
}
