// Which rows and values of a tag go when users are erased or fields are omitted. Nothing else in it changes.
import { playPagesOf } from '../config/lake-settings.js';
import { rememberedEntries } from '../config/remembered.js';
import { OmittedFields } from '../input/fields/paths.js';
import type { FieldMap } from '../input/fields/row-reader.js';
import { jsonAsWritten, type JsonRecord, parseText } from '../input/json/parse.js';
import { keysOfField } from '../input/records/typed-reader.js';
import { fieldMapIn } from '../ledger/erased-lists.js';
import type { ErasedUsers } from '../ledger/erased-users.js';
import type { Row } from '../publish/parquet/read.js';
import type { Scrub } from '../runner/tasks.js';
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
  type Value,
} from '../tables/table.js';
import { hasUsers, UserRows } from './user-rows.js';

/** How the values of one column lose the omitted fields. */
interface Omission {
  name: string;
  clean: (value: Value) => Value;
}

/** It is shown the tables of one part in their order, so the plays come before their times. */
export class TagScrubber {
  readonly #userRows: UserRows;
  readonly #omitted: OmittedFields;
  readonly #fieldMap: FieldMap;
  readonly #playPages: Value[];
  /** The times that no play has any more. */
  readonly #lostTimes = new Set<Value>();
  readonly #omissions = new Map<Table, Omission[]>();

  constructor(erasing: ErasedUsers, { settings, omitted, rows }: Scrub) {
    this.#userRows = new UserRows(erasing, rows);
    this.#omitted = new OmittedFields(omitted);
    this.#fieldMap = fieldMapIn(settings);
    this.#playPages = [USUAL_PLAY_PAGE, ...playPagesOf(rememberedEntries(settings, 'read.playPages'))];
  }

  /** The columns that show whether a row changes. None for a table that cannot. */
  listJudgedColumns(table: Table): string[] {
    const cleaned = this.#listOmissions(table).map(({ name }) => name);
    const ofTimes = this.#lostTimes.size > 0 ? [TIME_COLUMN] : [];
    const telling = hasUsers(table) ? this.#userRows.columns : ofTimes;
    const judged = table.columns.filter(
      (column) => cleaned.includes(column.name) || telling.includes(storedNameOf(column)),
    );
    return judged.map(({ name }) => name);
  }

  /** The same row if it stays as it is, and undefined if it goes. */
  scrub(table: Table, row: Row): Row | undefined {
    if (!hasUsers(table) && this.#lostTimes.has(row[TIME_COLUMN]!)) return undefined;
    let left = hasUsers(table) ? this.#withoutUsers(table, row) : row;
    if (!left) return undefined;
    for (const { name, clean } of this.#listOmissions(table)) {
      const value: Value = left[name] === null ? null : clean(left[name]!);
      if (value !== left[name]) left = { ...left, [name]: value };
    }
    return table.key && left[table.key] === null ? undefined : left;
  }

  /** The plays of one millisecond share a file. */
  noteStayingPlays(times: Iterable<number>): void {
    for (const time of times) this.#lostTimes.delete(time);
  }

  #withoutUsers(table: Table, row: Row): Row | undefined {
    const found = this.#userRows.find(table, row);
    if (!found) return row;
    const isPlay = hasAllEvents(table) ? this.#playPages.includes(row[PAGE_COLUMN.name]!) : growsWithEvents(table);
    if (isPlay && found.keepsPlay) return this.#withoutPerson(table, row);
    if (isJoinedToSongs(table)) this.#lostTimes.add(row[TIME_COLUMN]!);
    return undefined;
  }

  /** As in the lake's own tables, a declared column stays if it has the name of the log, or a field that stays. */
  #withoutPerson({ columns }: Table, row: Row): Row {
    const stays = (column: Column): boolean => ANONYMOUS_COLUMNS.includes(storedNameOf(column));
    const keys = [FILE_FIELD, ...columns.filter(stays).flatMap((column) => this.#listKeys(column.from))];
    const goes = (column: Column): boolean => {
      if (isDeclared(column)) return !keys.includes(column.declaredField!);
      return column.name === EXTRA_COLUMN.name || (column.from !== undefined && !stays(column));
    };
    return { ...row, ...Object.fromEntries(columns.filter(goes).map(({ name }) => [name, null])) };
  }

  /** The input's keys for some of our fields, under the tag's settings. */
  #listKeys(fields: readonly string[] = []): string[] {
    return fields.flatMap((field) => keysOfField(this.#fieldMap, field));
  }

  #listOmissions(table: Table): Omission[] {
    if (this.#omitted.isEmpty) return [];
    const omissions =
      this.#omissions.get(table) ?? table.columns.flatMap((column) => this.#findOmission(table, column) ?? []);
    this.#omissions.set(table, omissions);
    return omissions;
  }

  #findOmission(table: Table, column: Column): Omission | undefined {
    const { name, from = [], orJoined = [], declaredField, fallback = null } = column;
    const omitted = this.#omitted;
    if (name === EXTRA_COLUMN.name) return { name, clean: (extra) => withoutFields(omitted, extra as string) };
    // In a play, that column has the id of the song that was matched, whatever the event had.
    if (isProvenance(column) || (isJoinedToSongs(table) && name === SONG_ID_COLUMN.name)) return undefined;
    // A table does not say whether a location was joined from a city and a state, so it goes with either. But the second
    // name of a play's length is also a field of songs, which must not cost a closed month its seconds.
    const keys = declaredField ? [declaredField] : this.#listKeys([...from.slice(0, 1), ...orJoined]);
    if (keys.some((key) => omitted.covers(key))) return { name, clean: () => fallback };

    // Text can hold JSON, with the field inside it.
    const [key] = keys;
    if (key === undefined || column.type !== 'string') return undefined;
    return {
      name,
      clean: (text) => (omitted.removeFrom({ value: { [key]: text }, text: '' }).value[key] ?? null) as Value,
    };
  }
}

function withoutFields(omitted: OmittedFields, extra: string): string | null {
  const record = parseText(extra) as JsonRecord;
  const left = omitted.removeFrom(record);
  if (left === record) return extra;
  return Object.keys(left.value).length > 0 ? jsonAsWritten(left, [], left.value) : null;
}
