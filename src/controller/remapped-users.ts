// A tag from before a change of `--field userId` or `--id-type` can have a user as a guest or under another id, and can
// have somebody else under theirs. This file finds their rows in such a tag, by reading the stored records as the tag's
// commit did. It is the one step in which the controller reads whole tables, and only a lake with such a tag takes it.
import { isDeepStrictEqual } from 'node:util';
import { groupBy } from '../collections.js';
import { type Remembered, withRemembered } from '../config/remembered.js';
import type { Settings } from '../config/schema.js';
import { digestOf } from '../identity.js';
import { type JsonRecord, parseText } from '../input/json/parse.js';
import { TypedReader } from '../input/records/typed-reader.js';
import { Fault } from '../input/reject.js';
import type { Commit } from '../ledger/commits/commit.js';
import { filesOfTags, readTagFile, type Tag } from '../ledger/commits/tags.js';
import { listUserIdKeys } from '../ledger/erased-lists.js';
import type { ErasedUsers, UserId } from '../ledger/erased-users.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Cells } from '../ledger/row-files/read-rows.js';
import { findRecordsAt, findUserRecords } from '../mapper/user-records.js';
import { dataFolder } from '../publish/iceberg/layout.js';
import { readTableRows, type Row } from '../publish/parquet/read.js';
import { cellsOfRow, EVENT_KEY_COLUMNS, findIdInExtra, hasUsers, keyOfEvent, keyOfUser } from '../reducer/user-rows.js';
import type { ListedRow } from '../runner/tasks.js';
import { isWithin } from '../store/location.js';
import type { Store } from '../store/store.js';
import { EXTRA_COLUMN } from '../tables/events.js';
import { idTypeOf, type Schema, schemaOf } from '../tables/schema.js';
import { growsWithEvents, storedNameOf, type Table, TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';

interface TagSearch {
  lake: Store;
  /** The command's own. */
  settings: Settings;
  schema: Schema;
  ledger: Ledger;
  users: ErasedUsers;
}

/** Whether the ids in a tag may mean other people than they do under some settings. */
export function hasOtherIds({ settings }: Tag, remembered: Remembered, { erasures }: Commit): boolean {
  const mayHaveMergedIds = settings.idType !== 'string' && remembered.idType === 'string' && !erasures.hadPlainIds;
  return mayHaveMergedIds || !isDeepStrictEqual(listUserIdKeys(settings), listUserIdKeys(remembered));
}

/** The rows of the users in each of some tags. Tags with the same settings are searched together. */
export async function listRowsOfUsers(search: TagSearch, tags: readonly Tag[]): Promise<Map<Tag, ListedRow[]>> {
  const listed = new Map<Tag, ListedRow[]>();
  for (const alike of groupBy(tags, ({ settings }) => digestOf(settings)).values()) {
    const rows = await searchTags(search, alike);
    for (const tag of alike) listed.set(tag, rows);
  }
  return listed;
}

async function searchTags(search: TagSearch, tags: readonly Tag[]): Promise<ListedRow[]> {
  const { lake, ledger, users } = search;
  const readAsTag = openReader(search.settings, tags[0]!);
  const theirs = new Map<string, ListedRow>();
  /** The ids that they have in the tags, and whether their plays stay. */
  const aliases = new Map<Value, boolean>();
  const add = (event: Cells, id: UserId): void => {
    const keepsPlay = users.keepsPlaysOf(id, 'tagged');
    theirs.set(keyOfEvent(event), { key: keyOfEvent(event), time: Number(event(TIME_COLUMN)), keepsPlay });
    if (event(USER_ID_COLUMN) !== null) aliases.set(event(USER_ID_COLUMN), keepsPlay);
  };
  for await (const { json, cells } of findUserRecords(search, ledger, users)) {
    const record = parseText(json);
    if (!(record instanceof Fault)) add(readAsTag(record), cells(USER_ID_COLUMN) ?? users.findIdIn(record) ?? '');
  }

  // The other rows with such an id are either somebody else's, or are of events that are no longer stored.
  const unexplained = new Map<string, Cells>();
  for await (const { table, row } of readEvents(lake, tags)) {
    const user = row[USER_ID_COLUMN]!;
    const idInExtra = findIdInExtra(users, row);
    if (users.has(idInExtra)) add(cellsOfRow(table, row), idInExtra!);
    else if (aliases.has(user) || users.has(user))
      unexplained.set(keyOfEvent(cellsOfRow(table, row)), cellsOfRow(table, row));
  }
  for (const key of theirs.keys()) unexplained.delete(key);
  const idsOfOthers = new Set<Value>();
  const times = new Set([...unexplained.values()].map((event) => Number(event(TIME_COLUMN))));
  for await (const record of findRecordsAt(search, ledger, times)) {
    const event = readAsTag(record);
    if (unexplained.delete(keyOfEvent(event))) idsOfOthers.add(event(USER_ID_COLUMN));
  }

  for (const [key, event] of unexplained) {
    const id = event(USER_ID_COLUMN)!;
    if (!aliases.has(id) && !idsOfOthers.has(id)) aliases.set(id, users.keepsPlaysOf(id, 'tagged'));
    if (aliases.has(id)) theirs.set(key, { key, time: Number(event(TIME_COLUMN)), keepsPlay: aliases.get(id)! });
  }
  return [...theirs.values(), ...[...aliases.keys()].map((id) => ({ key: keyOfUser(id), keepsPlay: false }))];
}

/** Gives the columns that a record had in a tag's commit. They hold until the next call. */
function openReader(given: Settings, { schema, settings }: Tag): (record: JsonRecord) => Cells {
  const typed = new TypedReader(schemaOf({ idType: idTypeOf(schema) }), 'logs', withRemembered(given, settings).read);
  return (record) => {
    typed.fields.load(record);
    return (column) => typed.fields.valueOrNull(typed.findColumn(column));
  };
}

async function* readEvents(lake: Store, tags: readonly Tag[]): AsyncIterable<{ table: Table; row: Row }> {
  const tables = tags
    .flatMap(({ schema }) => schema.tables)
    .filter((table) => growsWithEvents(table) && hasUsers(table));
  for (const file of filesOfTags(tags)) {
    const table = tables.find(({ name }) => isWithin(file.path, dataFolder(name)));
    if (!table) continue;
    const wanted = table.columns.filter((column) =>
      [...EVENT_KEY_COLUMNS, EXTRA_COLUMN.name].includes(storedNameOf(column)),
    );
    const names = wanted.map(({ name }) => name);
    for await (const rows of readTableRows(table, file.path, await readTagFile(lake, file), names))
      for (const row of rows) yield { table, row };
  }
}
