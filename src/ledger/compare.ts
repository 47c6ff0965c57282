// Tells a correction of a file from other records under the same name, by how many of the old records are still there.
import { overlaps } from '../collections.js';
import { jsonOfRow } from '../identity.js';
import { HOUR_MS } from '../tables/calendar.js';
import { type InputKind, TIME_COLUMN, USER_ID_COLUMN } from '../tables/table.js';
import { isAnonymized } from './duplicates.js';
import type { RowContext } from './row-files/mapping.js';
import { type Cells, visitRows } from './row-files/read-rows.js';
import type { KeyedRef } from './row-files/section-finder.js';
import { OTHER_RECORDS } from './row-files/streams.js';

/** A correction can move a time by as much as a time zone does. */
const MAX_SHIFT_MS = 14 * HOUR_MS;

export interface Comparison {
  kind: InputKind;
  /** The records of one old version. */
  before: KeyedRef[];
  /** The sections in which they may be now. */
  after: KeyedRef[];
}

export interface Compared {
  records: number;
  /** Those of them that the new files have in no form. */
  missing: number;
  /** The plays or songs that they lack, or have only at another time. */
  changedRows: number;
}

interface OldRecord {
  time: number;
  isFound: boolean;
  isMoved: boolean;
}

/** One section of the old version is in memory at a time. */
export async function compareVersions(context: RowContext, { kind, before, after }: Comparison): Promise<Compared> {
  const { lake, settings } = context;
  const compared: Compared = { records: 0, missing: 0, changedRows: 0 };
  for (const section of before) {
    const records: OldRecord[] = [];
    const byKey = new Map<string, OldRecord[]>();
    await visitRows(lake, [section], (row) => {
      const record: OldRecord = { time: row(TIME_COLUMN) as number, isFound: false, isMoved: false };
      // An anonymized play has too little left to be known again once it is corrected.
      if (kind === 'logs' && (record.time < settings.keepsFromMs || isAnonymized(row))) return;
      records.push(record);
      for (const key of [...exactKeys(kind, row), placeInSession(row)])
        if (key && !byKey.get(key)?.push(record)) byKey.set(key, [record]);
    });
    await visitRows(lake, sectionsNear(kind, after, [section]), (row) => {
      for (const key of exactKeys(kind, row)) for (const record of byKey.get(key) ?? []) record.isFound = true;
      // A place that several records share identifies none of them.
      const [atPlace, other] = byKey.get(placeInSession(row)) ?? [];
      if (atPlace && !other && Math.abs(atPlace.time - (row(TIME_COLUMN) as number)) <= MAX_SHIFT_MS)
        atPlace.isMoved = true;
    });
    const changed = records.filter(({ isFound }) => !isFound);
    compared.records += records.length;
    compared.missing += changed.filter(({ isMoved }) => !isMoved).length;
    if (section.stream !== OTHER_RECORDS) compared.changedRows += changed.length;
  }
  return compared;
}

/** Those of some sections that may hold the records of others, corrected or not. */
export function sectionsNear(kind: InputKind, sections: readonly KeyedRef[], others: readonly KeyedRef[]): KeyedRef[] {
  const margin = kind === 'logs' ? MAX_SHIFT_MS : 0;
  return sections.filter(({ keys: { start, end } }) =>
    others.some(({ keys }) => overlaps(keys, { start: start - margin, end: end + margin })),
  );
}

/** An event is the same one if it has its time, and its user or its song. */
function exactKeys(kind: InputKind, row: Cells): string[] {
  if (kind === 'songs') return [`song ${row('song_id')}`];
  const byUser = `user ${row(TIME_COLUMN)} ${row(USER_ID_COLUMN)}`;
  const song = row('song_title') ?? row('song_id');
  return song === null ? [byUser] : [byUser, `song ${row(TIME_COLUMN)} ${song}`];
}

/** Empty for a record without one. */
function placeInSession(row: Cells): string {
  if (row('session_id') === null || row('item_in_session') === null) return '';
  return jsonOfRow([USER_ID_COLUMN, 'session_id', 'item_in_session', 'song_title'].map(row));
}
