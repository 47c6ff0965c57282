// Which rows and values of a tag go when users are erased or fields are omitted. Nothing else in it changes.
import { playPagesOf } from '../config/lake-settings.js';
import { rememberedEntries } from '../config/remembered.js';
import { OmittedFields } from '../input/fields/paths.js';
import { repairText } from '../input/fields/repair-text.js';
import { toInt64 } from '../input/fields/values.js';
import { jsonAsWritten, type JsonRecord, parseText } from '../input/json/parse.js';
import { keysOfField } from '../input/records/typed-reader.js';
import { fieldMapIn } from '../ledger/erased-lists.js';
import type { ErasedUsers, UserId } from '../ledger/erased-users.js';
import type { Cells } from '../ledger/row-files/read-rows.js';
import type { Row } from '../publish/parquet/read.js';
import type { KnownEvent, Scrub } from '../runner/tasks.js';
import { ANONYMOUS_COLUMNS, EXTRA_COLUMN, hasAllEvents, PAGE_COLUMN, USUAL_PLAY_PAGE } from '../tables/events.js';
import { isJoinedToSongs, SONG_ID_COLUMN } from '../tables/songplays.js';
import {
  type Column,
  FILE_FIELD,
  growsWithEvents,
  isDeclared,
  isProvenance,
  storedNameOf,
  type Table,
  TIME_COLUMN,
  USER_ID_COLUMN,
  type Value,
} from '../tables/table.js';

/** A row is of an event if it has the event's value in each of these, or null. The first is never null. */
const TELLING_COLUMNS = [TIME_COLUMN, PAGE_COLUMN.name, 'session_id', 'item_in_session', 'song_title'];

/** The same whether or not text was repaired, and whichever type the ids have. */
export function listTellingValues(event: Cells): KnownEvent['values'] {
  return TELLING_COLUMNS.map(event).map((value) =>
    value === null ? null : repairText(String(toInt64(value) ?? value)),
  );
}

/** A row of a table by the names that stored rows have for its columns. */
export function cellsOfRow({ columns }: Table, row: Row): Cells {
  return (stored) => row[columns.find((column) => storedNameOf(column) === stored)?.name ?? stored] ?? null;
}

export class KnownEvents {
  readonly #byTime = new Map<string | null, KnownEvent[]>();

  constructor(events: readonly KnownEvent[] = []) {
    for (const event of events) this.add(event);
  }

  add(event: KnownEvent): void {
    const [time = null] = event.values;
    if (!this.#byTime.get(time)?.push(event)) this.#byTime.set(time, [event]);
  }

  find(row: Cells): KnownEvent | undefined {
    const atTime = this.#byTime.get(String(row(TIME_COLUMN)));
    if (!atTime) return undefined;
    const values = listTellingValues(row);
    return atTime.find((event) => values.every((value, at) => value === null || value === event.values[at]));
  }
}

/** The id in a row of a table, if it is an erased user's. In a lake of numbers, an event has a text id in `extra`. */
export function findErasedId(erased: ErasedUsers, row: Row): UserId | undefined {
  const { [USER_ID_COLUMN]: user = null, [EXTRA_COLUMN.name]: extra } = row;
  const id = user ?? (extra && !erased.isEmpty ? erased.findIdIn(parseText(extra as string) as JsonRecord) : undefined);
  return erased.has(id) ? id : undefined;
}

/** It is shown the tables of one part in their order, so the plays come before their times. */
export class TagScrubber {
  /** The ids in the rows that it has found only by their events. */
  readonly otherIds = new Set<string>();
  readonly #events: KnownEvents;
  readonly #omitted: OmittedFields;
  readonly #playPages: Value[];
  /** The times that no play has any more. */
  readonly #lostTimes = new Set<Value>();
  readonly #omissions = new Map<Table, Omission[]>();

  constructor(
    private readonly erased: ErasedUsers,
    private readonly what: Scrub,
  ) {
    this.#events = new KnownEvents(what.events);
    this.#omitted = new OmittedFields(what.omitted);
    this.#playPages = [USUAL_PLAY_PAGE, ...playPagesOf(rememberedEntries(what.settings, 'read.playPages'))];
  }

  /** The columns that show whether a row changes. None for a table that cannot. */
  listJudgedColumns(table: Table): string[] {
    const judged = this.#listOmissions(table).map(({ name }) => name);
    const ofEvents = this.what.events.length > 0 ? TELLING_COLUMNS : [];
    const ofUsers = this.erased.isEmpty ? [] : [USER_ID_COLUMN, EXTRA_COLUMN.name, TIME_COLUMN, ...ofEvents];
    const ofTimes = this.#lostTimes.size > 0 ? [TIME_COLUMN] : [];
    const stored = hasUsers(table) ? ofUsers : ofTimes;
    return table.columns
      .filter((column) => judged.includes(column.name) || stored.includes(storedNameOf(column)))
      .map(({ name }) => name);
  }

  /** The same row if it stays as it is, and undefined if it goes. */
  scrub(table: Table, row: Row): Row | undefined {
    const left = hasUsers(table) ? this.#withoutUsers(table, row) : row;
    if (!left || (!hasUsers(table) && this.#lostTimes.has(row[TIME_COLUMN]!))) return undefined;
    return this.#listOmissions(table).reduce((cleaned, { name, clean }) => {
      const value = cleaned[name] === null ? null : clean(cleaned[name]!);
      return value === cleaned[name] ? cleaned : { ...cleaned, [name]: value };
    }, left);
  }

  /** The plays of one millisecond share a file. */
  noteStayingPlays(times: Iterable<number>): void {
    for (const time of times) this.#lostTimes.delete(time);
  }

  #withoutUsers(table: Table, row: Row): Row | undefined {
    const id = findErasedId(this.erased, row);
    const user = row[USER_ID_COLUMN] ?? null;
    if (!growsWithEvents(table))
      return id === undefined && !this.what.otherIds.includes(String(user)) ? row : undefined;
    const event =
      id === undefined && this.what.events.length > 0 ? this.#events.find(cellsOfRow(table, row)) : undefined;
    if (id === undefined && !event) return row;
    if (event && user !== null) this.otherIds.add(String(user));

    const isPlay = !hasAllEvents(table) || this.#playPages.includes(row[PAGE_COLUMN.name]!);
    if (isPlay && (event?.keepsPlay ?? this.erased.keepsPlaysOf(id!, 'tagged'))) return withoutPerson(table, row);
    if (isJoinedToSongs(table)) this.#lostTimes.add(row[TIME_COLUMN]!);
    return undefined;
  }

  #listOmissions(table: Table): Omission[] {
    if (this.#omitted.isEmpty) return [];
    if (!this.#omissions.has(table))
      this.#omissions.set(
        table,
        table.columns.flatMap((column) => this.#findOmission(table, column) ?? []),
      );
    return this.#omissions.get(table)!;
  }

  #findOmission(table: Table, column: Column): Omission | undefined {
    const { name, from, orJoined = [], declaredField, fallback = null } = column;
    const omitted = this.#omitted;
    if (name === EXTRA_COLUMN.name) return { name, clean: (extra) => withoutFields(omitted, extra as string) };
    // In a play, that column has the id of the song that was matched, whatever the event had.
    if (isProvenance(column) || (isJoinedToSongs(table) && name === SONG_ID_COLUMN.name)) return undefined;
    const fieldMap = fieldMapIn(this.what.settings);
    const keys = from ? keysOfField(fieldMap, from[0]!) : declaredField ? [declaredField] : [];
    // A table does not say whether it was made of these, so they count only in a lake whose records have them.
    const otherKeys = orJoined.flatMap((field) => keysOfField(fieldMap, field));
    const found = new OmittedFields(this.what.omittedAndFound);
    if (keys.some((key) => omitted.covers(key)) || otherKeys.some((key) => found.covers(key)))
      return { name, clean: () => fallback };

    // Text can hold JSON, with the field inside it.
    const [key] = keys;
    if (key === undefined || column.type !== 'string') return undefined;
    return {
      name,
      clean: (text) => (omitted.removeFrom({ value: { [key]: text }, text: '' }).value[key] ?? null) as Value,
    };
  }
}

/** How the values of one column lose the omitted fields. */
interface Omission {
  name: string;
  clean: (value: Value) => Value;
}

export const hasUsers = ({ columns }: Table): boolean =>
  columns.some((column) => storedNameOf(column) === USER_ID_COLUMN);

/** The computed columns stay too, as does the name of the play's log. */
function withoutPerson({ columns }: Table, row: Row): Row {
  const goes = (column: Column): boolean =>
    column.from
      ? !ANONYMOUS_COLUMNS.includes(storedNameOf(column))
      : column.name === EXTRA_COLUMN.name || (isDeclared(column) && column.declaredField !== FILE_FIELD);
  return { ...row, ...Object.fromEntries(columns.filter(goes).map(({ name }) => [name, null])) };
}

function withoutFields(omitted: OmittedFields, extra: string): string | null {
  const record = parseText(extra) as JsonRecord;
  const left = omitted.removeFrom(record);
  if (left === record) return extra;
  return Object.keys(left.value).length > 0 ? jsonAsWritten(left, [], left.value) : null;
}
