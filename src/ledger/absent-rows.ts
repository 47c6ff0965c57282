// Finds which of some rows have no record among others: the rows of a table that the stored rows lack, or the stored
// rows that no other file has. Rows are matched by a few telling columns, as the rest may have been corrected.
import { repairText } from '../input/fields/repair-text.js';
import { PAGE_COLUMN } from '../tables/events.js';
import type { Value } from '../tables/table.js';
import type { DuplicateRule } from './duplicates.js';
import type { Cells } from './row-files/read-rows.js';

/** How to know a table's row again in the input, even if it was corrected there. */
export interface Likeness {
  /** The columns that tell nearly all rows apart. */
  identity: readonly string[];
  /** Those that count as well where they do not. */
  tieBreakers: readonly string[];
  /** A null has to be matched by a null. */
  isExact?: boolean;
}

const OF_A_PLAY: Likeness = {
  identity: ['start_time', 'user_id', 'session_id', 'item_in_session'],
  tieBreakers: ['song_title', 'artist_name', 'duration', 'level', 'location', 'user_agent', 'song_id', 'ms_played'],
};

export const LIKENESS = {
  events: { ...OF_A_PLAY, tieBreakers: [...OF_A_PLAY.tieBreakers, PAGE_COLUMN.name] },
  songplays: OF_A_PLAY,
  songs: { identity: ['song_id'], tieBreakers: [] },
  artists: { identity: ['artist_id'], tieBreakers: [] },
} satisfies Record<string, Likeness>;

/** The tables may have been repaired and the input not. */
const keyOf = (columns: readonly string[], cells: Cells): string =>
  columns
    .map((column) => {
      const value = cells(column);
      return `${column}=${typeof value === 'string' ? repairText(value) : value}`;
    })
    .join();

/**
 * Finds the rows of a table that the input lacks. Show it every row with `count`, then with `expect`, and then every
 * record of the input with `found`.
 */
export class AbsentRows {
  readonly #identities = new Set<string>();
  readonly #shared = new Set<string>();
  /** By their names, joined. */
  readonly #columnSets = new Map<string, readonly string[]>();
  readonly #absent = new Map<string, { note: Value; rows: number; found?: Set<string> }>();
  /** The keys of the rows that have no null among the columns that tell them apart. */
  readonly #complete = new Set<string>();

  /** @param rule For rows that are all different events. Those that look alike are absent until as many are found. */
  constructor(
    private readonly likeness: Likeness,
    private readonly rule?: DuplicateRule,
  ) {}

  get isEmpty(): boolean {
    return this.#absent.size === 0;
  }

  /** What was noted with the rows that are absent. */
  get notes(): Set<Value> {
    return new Set([...this.#absent.values()].map(({ note }) => note));
  }

  count(row: Cells): void {
    const identity = keyOf(this.likeness.identity, row);
    (this.#identities.has(identity) ? this.#shared : this.#identities).add(identity);
  }

  expect(row: Cells, note: Value): void {
    this.#identities.clear();
    const columns = this.#tellingColumns(row);
    this.#columnSets.set(columns.join(), columns);
    const key = keyOf(columns, row);
    const before = this.rule ? this.#absent.get(key)?.rows : undefined;
    this.#absent.set(key, { note, rows: (before ?? 0) + 1 });
    if (this.likeness.identity.every((column) => row(column) !== null)) this.#complete.add(key);
  }

  /** A record that is one of the table's complete rows is not also taken for a row with nulls, such as a guest's. */
  found(record: Cells): void {
    const keys = [...this.#columnSets.values()].map((columns) => keyOf(columns, record));
    const exact = keys.filter((key) => this.#complete.has(key));
    for (const key of exact.length > 0 ? exact : keys) {
      const absent = this.#absent.get(key);
      if (!absent) continue;
      if (absent.rows > 1) (absent.found ??= new Set()).add(this.rule!.describe(record));
      if ((absent.found?.size ?? 1) === absent.rows) this.#absent.delete(key);
    }
  }

  has(row: Cells): boolean {
    return this.#absent.has(keyOf(this.#tellingColumns(row), row));
  }

  /** A null tells nothing, as a field that is mapped now may have been unread then. */
  #tellingColumns(row: Cells): readonly string[] {
    const { identity, tieBreakers, isExact } = this.likeness;
    if (isExact) return identity;
    const hasValue = (column: string): boolean => row(column) !== null;
    const isClear = identity.every(hasValue) && !(this.#shared.size > 0 && this.#shared.has(keyOf(identity, row)));
    return isClear ? identity : [...identity, ...tieBreakers].filter(hasValue);
  }
}
