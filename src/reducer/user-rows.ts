// Which rows of a tag's tables are those of some users. Erasure removes these rows, and `export` writes them.
import { jsonOfRow } from '../identity.js';
import { repairText } from '../input/fields/repair-text.js';
import { type JsonRecord, parseText } from '../input/json/parse.js';
import type { ErasedUsers, UserId } from '../ledger/erased-users.js';
import type { Cells } from '../ledger/row-files/read-rows.js';
import type { Row } from '../publish/parquet/read.js';
import type { ListedRow } from '../runner/tasks.js';
import { EXTRA_COLUMN } from '../tables/events.js';
import { growsWithEvents, storedNameOf, type Table, TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';

/** With the time, these tell a user's event from another user's. */
export const EVENT_KEY_COLUMNS = [TIME_COLUMN, USER_ID_COLUMN, 'session_id', 'item_in_session', 'song_title'];

/** It is the same for a play in `songplays` and in `events`, and whether or not its text was repaired. */
export const keyOfEvent = (event: Cells): string =>
  jsonOfRow(EVENT_KEY_COLUMNS.map(event).map((value) => (typeof value === 'string' ? repairText(value) : value)));

export const keyOfUser = (id: Value): string => jsonOfRow([id]);

export const hasUsers = ({ columns }: Table): boolean =>
  columns.some((column) => storedNameOf(column) === USER_ID_COLUMN);

/** A row of a table by the names that stored rows have for its columns. */
export function cellsOfRow({ columns }: Table, row: Row): Cells {
  return (stored) => row[columns.find((column) => storedNameOf(column) === stored)?.name ?? stored] ?? null;
}

/** An event without a user may have one in `extra`: a text id in a lake of numbers, or one under a key that was not mapped. */
export function findIdInExtra(users: ErasedUsers, row: Row): UserId | undefined {
  const extra = row[EXTRA_COLUMN.name];
  return extra && !users.isEmpty ? users.findIdIn(parseText(extra as string) as JsonRecord) : undefined;
}

export class UserRows {
  readonly #listed: Map<string, ListedRow> | undefined;

  /** @param listed Their rows, for a tag in which the ids do not tell. */
  constructor(
    private readonly users: ErasedUsers,
    listed?: readonly ListedRow[],
  ) {
    this.#listed = listed && new Map(listed.map((row) => [row.key, row]));
  }

  /** The stored names of the columns that `find` looks at. */
  get columns(): string[] {
    if (this.users.isEmpty) return [];
    return this.#listed ? EVENT_KEY_COLUMNS : [TIME_COLUMN, USER_ID_COLUMN, EXTRA_COLUMN.name];
  }

  /** Undefined for a row that is not theirs. */
  find(table: Table, row: Row): { keepsPlay: boolean } | undefined {
    const user = row[USER_ID_COLUMN] ?? null;
    if (this.#listed)
      return this.#listed.get(growsWithEvents(table) ? keyOfEvent(cellsOfRow(table, row)) : keyOfUser(user));
    const id = user ?? findIdInExtra(this.users, row);
    return this.users.has(id) ? { keepsPlay: this.users.keepsPlaysOf(id!, 'tagged') } : undefined;
  }
}
