// `export` gives a user all that a lake stores of them, which is what `erase` would remove. It takes no lock.
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { tablesAsWritten } from '../analytics/views.js';
import type { Settings } from '../config/schema.js';
import { makeSetup, type RunOptions } from '../controller/context.js';
import { listFields } from '../input/fields/row-reader.js';
import { jsonAsWritten, parseText } from '../input/json/parse.js';
import { listBuiltInColumns } from '../input/records/typed-reader.js';
import { toJsonMember } from '../input/records/whole-record.js';
import { Fault } from '../input/reject.js';
import { type Commit, keyOfFile } from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { tagAsCommit } from '../ledger/commits/tags.js';
import { listOfIds, makeErasureRules } from '../ledger/erased-lists.js';
import { ErasedUsers } from '../ledger/erased-users.js';
import { type LedgerSources, openLedger, readLedgerSources, settingsIn } from '../ledger/refusal.js';
import { adviseRepair } from '../ledger/row-files/sections.js';
import type { FileEntry } from '../ledger/segment.js';
import { isLive, isPending } from '../ledger/spans.js';
import { findUserRecords, type UserRecord } from '../mapper/user-records.js';
import { filesToRead } from '../publish/formats.js';
import { readTableRows, type Row } from '../publish/parquet/read.js';
import { readTableFile } from '../publish/snapshot.js';
import { cellsOfRow, findErasedId, hasUsers, KnownEvents, listTellingValues } from '../reducer/tag-scrubber.js';
import { locate, type Store } from '../store/store.js';
import { hasAllEvents } from '../tables/events.js';
import { schemaOf } from '../tables/schema.js';
import { growsWithEvents, type Table } from '../tables/table.js';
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
  const user = new ErasedUsers(list.marks, makeErasureRules([list], sources, { remembered, isErasing: true }));
  // The stored rows of format 1 are its tables.
  const tableSets = commit
    ? [...(commit.lacksLedger ? [commit] : []), ...(commit.tags ?? []).map((tag) => tagAsCommit(commit, tag))]
    : [];
  const written = new KnownEvents();
  const context = { lake, ...makeSetup(given, remembered, commit) };
  for await (const record of findUserRecords(context, openLedger(lake, sources), user)) {
    if (tableSets.length > 0 && !record.reason)
      written.add({ values: listTellingValues(record.cells), keepsPlay: false });
    yield describeRecord(record);
  }
  yield* listOtherRows(lake, tableSets, user, written);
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

/** A tag can outlast the stored records. Its rows of the user that none of those has are all that is left of them. */
async function* listOtherRows(
  lake: Store,
  tableSets: readonly Commit[],
  user: ErasedUsers,
  written: KnownEvents,
): AsyncIterable<string> {
  const seen = new Set<string>();
  for (const commit of tableSets) {
    let hasOwnEvents = false;
    // An event's row has more than its play's.
    const tables = tablesAsWritten(commit)
      .filter(hasUsers)
      .toSorted((a, b) => Number(hasAllEvents(b)) - Number(hasAllEvents(a)));
    for (const table of tables) {
      for (const file of filesToRead(commit, table.name)) {
        if (seen.has(file.checksum) || !(growsWithEvents(table) || hasOwnEvents)) continue;
        seen.add(file.checksum);
        const fresh: Row[] = [];
        for await (const rows of readTableRows(
          table,
          file.path,
          await readTableFile({ lake, commit, isPublished: false }, file),
        ))
          fresh.push(
            ...rows.filter((row) => findErasedId(user, row) !== undefined && !written.find(cellsOfRow(table, row))),
          );
        for (const row of fresh) {
          if (growsWithEvents(table))
            written.add({ values: listTellingValues(cellsOfRow(table, row)), keepsPlay: false });
          hasOwnEvents = true;
          yield describeRow(locate(lake, keyOfFile(file)), table, row);
        }
      }
    }
  }
}

function describeRow(file: string, { name, columns }: Table, row: Row): string {
  const members = columns.flatMap((column) => {
    const value = row[column.name] ?? null;
    return value === null ? [] : toJsonMember(column.name, value, column.type === 'timestamp');
  });
  return `${JSON.stringify({ file, line: null, state: 'table row', table: name }).slice(0, -1)},"record":{${members.join()}}}`;
}
