// `export` gives a user all that a lake stores of them, which is what `erase` would remove. It takes no lock.
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { tablesAsWritten } from '../analytics/views.js';
import type { Settings } from '../config/schema.js';
import { makeSetup, type RunOptions } from '../controller/context.js';
import { hasOtherIds, listRowsOfUsers } from '../controller/remapped-users.js';
import { repairText } from '../input/fields/repair-text.js';
import { listFields } from '../input/fields/row-reader.js';
import { jsonAsWritten, parseText } from '../input/json/parse.js';
import { listBuiltInColumns } from '../input/records/typed-reader.js';
import { toJsonMember } from '../input/records/whole-record.js';
import { Fault } from '../input/reject.js';
import { type Commit, keyOfFile } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { readTagFile, tagAsCommit } from '../ledger/commits/tags.js';
import { listOfIds, makeErasureRules } from '../ledger/erased-lists.js';
import { ErasedUsers } from '../ledger/erased-users.js';
import { type LedgerSources, openLedger, readLedgerSources, settingsIn } from '../ledger/refusal.js';
import type { Cells } from '../ledger/row-files/read-rows.js';
import { adviseRepair } from '../ledger/row-files/sections.js';
import type { FileEntry } from '../ledger/segment.js';
import { isLive, isPending } from '../ledger/spans.js';
import { findUserRecords, type UserRecord } from '../mapper/user-records.js';
import { filesToRead } from '../publish/formats.js';
import { readTableRows, type Row } from '../publish/parquet/read.js';
import { readTableFile } from '../publish/snapshot.js';
import { cellsOfRow, hasUsers, UserRows } from '../reducer/user-rows.js';
import { locate, type Store } from '../store/store.js';
import { EXTRA_COLUMN, hasAllEvents } from '../tables/events.js';
import { schemaOf } from '../tables/schema.js';
import { SONG_ID_COLUMN } from '../tables/songplays.js';
import { type Table, TIME_COLUMN, type Value } from '../tables/table.js';
import { describeLake, type GivenId, idTypeIn, listIdsToRemember, refuseWrongIds } from './user-ids.js';

/** Writes JSON Lines to a file. Resolves to the number of lines. */
export async function exportUser(
  { settings, signal }: Pick<RunOptions, 'settings' | 'signal'>,
  lake: Store,
  given: GivenId,
  path: string,
): Promise<number> {
  await refuseWrongIds([given], await describeLake(lake), settings.idType);
  for (;;) {
    const sources = await readLedgerSources(lake);
    let count = 0;
    async function* countLines(): AsyncIterable<string> {
      for await (const line of listLines(lake, sources, settings, given.text)) {
        count++;
        yield `${line}\n`;
      }
    }
    try {
      await pipeline(countLines(), createWriteStream(path), { signal });
      return count;
    } catch (error) {
      signal.throwIfAborted();
      // A run that has committed meanwhile may have removed what was being read.
      if (!(await new LakeLog(lake).has((sources.commit?.number ?? 0) + 1))) adviseRepair(lake)(error);
    }
  }
}

async function* listLines(lake: Store, sources: LedgerSources, given: Settings, id: string): AsyncIterable<string> {
  const { commit } = sources;
  const remembered = settingsIn(sources);
  const list = listOfIds(listIdsToRemember([id], idTypeIn(sources)));
  const users = new ErasedUsers(list.marks, makeErasureRules([list], sources, { remembered, isErasing: true }));
  const search = { lake, ...makeSetup(given, remembered, commit), ledger: openLedger(lake, sources), users };
  const tags = commit?.tags ?? [];
  const written = new WrittenValues();
  for await (const record of findUserRecords(search, search.ledger, users)) {
    if (tags.length > 0) written.add(record.cells);
    yield describeRecord(record);
  }
  if (!commit) return;

  // The tables of format 1 are all that it has stored.
  if (commit.lacksLedger) yield* listTableRows(lake, commit, new UserRows(users), written);
  const listedRows = await listRowsOfUsers(
    search,
    tags.filter((tag) => hasOtherIds(tag, remembered, commit)),
  );
  for (const tag of tags)
    yield* listTableRows(lake, tagAsCommit(commit, tag), new UserRows(users, listedRows.get(tag)), written, tag.name);
}

function describeRecord({ entry, file, line, json, reason }: UserRecord): string {
  const opening = JSON.stringify({ file, line, state: describeState(entry), rejected: reason }).slice(0, -1);
  const record = parseText(json);
  if (record instanceof Fault) return `${opening},"text":${JSON.stringify(json)}}`;
  // A stored record has a null for each field of ours that the input had under another name.
  const isOurs = (key: string): boolean => !reason && BUILT_IN_FIELDS.includes(key);
  const fields = Object.entries(record.value).filter(([key, value]) => value !== null || !isOurs(key));
  return `${opening},"record":${jsonAsWritten(record, [], Object.fromEntries(fields))}}`;
}

const BUILT_IN_FIELDS = listFields(listBuiltInColumns(schemaOf(), 'logs'));

/** What has become of a record's file. */
function describeState(entry: FileEntry): string {
  if (isLive(entry)) return 'published';
  return isPending(entry) ? 'pending' : 'withdrawn';
}

/** The built-in values of the lines so far, so that a row of a table is written only if it has something new. */
class WrittenValues {
  static readonly #COLUMNS = [...listBuiltInColumns(schemaOf(), 'logs'), EXTRA_COLUMN].map(({ name }) => name);
  /** The checksums of the files that have been searched. Tags share most of them. */
  readonly files = new Set<string>();
  readonly #byTime = new Map<Value, (string | null)[][]>();

  add(cells: Cells): void {
    const values = WrittenValues.#listValues(cells);
    if (!this.#byTime.get(cells(TIME_COLUMN))?.push(values)) this.#byTime.set(cells(TIME_COLUMN), [values]);
  }

  /** Whether one line has every value of a row. A row of `users` has no time, and can be of any line. */
  has(row: Cells): boolean {
    const values = WrittenValues.#listValues(row);
    const lines =
      row(TIME_COLUMN) === null ? [...this.#byTime.values()].flat() : (this.#byTime.get(row(TIME_COLUMN)) ?? []);
    return lines.some((line) => values.every((value, at) => value === null || value === line[at]));
  }

  /** Without the song's id, as a play has that of the song that it was matched to. */
  static #listValues(cells: Cells): (string | null)[] {
    const values = WrittenValues.#COLUMNS.map((name) => (name === SONG_ID_COLUMN.name ? null : cells(name)));
    return values.map((value) => (value === null ? null : repairText(String(value))));
  }
}

/** A tag keeps rows after their records have expired or were corrected. Those rows are then all that is left of them. */
async function* listTableRows(
  lake: Store,
  commit: Commit,
  theirs: UserRows,
  written: WrittenValues,
  tag?: string,
): AsyncIterable<string> {
  // An event's row has more than its play's.
  const tables = tablesAsWritten(commit)
    .filter(hasUsers)
    .toSorted((a, b) => Number(hasAllEvents(b)) - Number(hasAllEvents(a)));
  for (const table of tables) {
    for (const file of filesToRead(commit, table.name).filter(({ checksum }) => !written.files.has(checksum))) {
      written.files.add(file.checksum);
      const body = await (tag ? readTagFile(lake, file) : readTableFile({ lake, commit, isPublished: false }, file));
      for await (const rows of readTableRows(table, file.path, body)) {
        const fresh = rows.filter((row) => theirs.find(table, row) && !written.has(cellsOfRow(table, row)));
        for (const row of fresh) {
          written.add(cellsOfRow(table, row));
          yield describeRow({ file: locate(lake, keyOfFile(file)), line: null, state: 'table row', tag }, table, row);
        }
      }
    }
  }
}

function describeRow(origin: object, { name, columns }: Table, row: Row): string {
  const members = columns.flatMap((column) => {
    const value = row[column.name] ?? null;
    return value === null ? [] : toJsonMember(column.name, value, column.type === 'timestamp');
  });
  return `${JSON.stringify({ ...origin, table: name }).slice(0, -1)},"record":{${members.join()}}}`;
}
