// Finds the stored records that erasing some users would remove, by the rules that compaction removes them with.
import { type JsonRecord, parseText } from '../input/json/parse.js';
import type { ErasedUsers } from '../ledger/erased-users.js';
import type { Ledger } from '../ledger/ledger.js';
import { type Cells, cellsAt } from '../ledger/row-files/read-rows.js';
import { RejectScrubber, RowFilter } from '../ledger/row-files/row-filter.js';
import { readStreams } from '../ledger/row-files/sections.js';
import { FILE_COLUMN, OTHER_RECORDS, REJECTS } from '../ledger/row-files/streams.js';
import { countIn, type FileEntry, type Segment, versionKey } from '../ledger/segment.js';
import { hasOwnRecords } from '../ledger/spans.js';
import type { Store } from '../store/store.js';
import { DOCUMENT_COLUMN, LINE_COLUMN } from '../tables/events.js';
import { TIME_COLUMN } from '../tables/table.js';
import { readOlderRecords } from './older-rows.js';
import { readRecords, type RecordContext, type SectionSource, type StoredRecords } from './stored-records.js';

/** A record, or for a reject that is not JSON its text. */
export interface UserRecord {
  entry: FileEntry;
  /** With the name inside it, for an archive. */
  file: string;
  line: number | null;
  json: string;
  /** Why no table takes it, if it was rejected. */
  reason?: string;
  /** Its stored row. */
  cells: Cells;
}

type FinderContext = RecordContext & { lake: Store };

/** Every section of the logs, and the rejects among songs. One is in memory at a time. */
async function* readSectionsOfEvents(context: FinderContext, ledger: Ledger): AsyncIterable<[Segment, StoredRecords]> {
  for await (const segment of ledger.filter(({ kind, files }) => kind === 'logs' || countIn(files, 'rejected') > 0)) {
    const { kind, rowFiles, hasOlderLayout } = segment;
    for (const rowFile of rowFiles) {
      const read: SectionSource = (streams) =>
        readStreams(
          context.lake,
          rowFile,
          streams.filter((name) => kind === 'logs' || name === REJECTS.name),
        );
      const sections = hasOlderLayout
        ? readOlderRecords(context, segment, read)
        : readRecords(context.schema, kind, read);
      for await (const section of sections) yield [segment, section];
    }
  }
}

export async function* findUserRecords(
  context: FinderContext,
  ledger: Ledger,
  users: ErasedUsers,
): AsyncIterable<UserRecord> {
  const versions = new Set<string>();
  for await (const { segment, entry } of ledger.entries(hasOwnRecords)) versions.add(versionKey(segment.kind, entry));
  for await (const [segment, section] of readSectionsOfEvents(context, ledger)) {
    // A file that was read twice has its records twice.
    const isRepeat = (entry: FileEntry): boolean =>
      !hasOwnRecords(entry) && versions.has(versionKey(segment.kind, entry));
    for (const record of findInSection(segment, section, users)) if (!isRepeat(record.entry)) yield record;
  }
}

/** The events of some milliseconds, whoever's they are. */
export async function* findRecordsAt(
  context: FinderContext,
  ledger: Ledger,
  times: ReadonlySet<number>,
): AsyncIterable<JsonRecord> {
  if (times.size === 0) return;
  for await (const [, { batch, jsonAt }] of readSectionsOfEvents(context, ledger)) {
    if (!jsonAt) continue;
    for (const [row, time] of batch.numbers(TIME_COLUMN).entries())
      if (times.has(time)) yield parseText(jsonAt(row)) as JsonRecord;
  }
}

function* findInSection(
  { kind, files, piece }: Segment,
  { batch, jsonAt }: StoredRecords,
  erased: ErasedUsers,
): Iterable<UserRecord> {
  const filter = new RowFilter({ erasing: erased.hashes, erasedBy: erased.rules, storesFromMs: 0 }, kind);
  const { fates, batch: scrubbed } = filter.judge(jsonAt ? OTHER_RECORDS : REJECTS.name, batch);
  for (const [row, fate] of fates.entries()) {
    if (fate !== 'erased' && scrubbed === batch) continue;
    const cells = cellsAt(batch, row);
    const entry = files[cells(FILE_COLUMN.name) as number]!;
    const line = cells(LINE_COLUMN.name) as number | null;
    const found = {
      entry,
      file: (cells(jsonAt ? DOCUMENT_COLUMN.name : 'name') ?? entry.name) as string,
      line: line && line + (piece?.linesBefore ?? 0),
      cells,
    };
    if (jsonAt) yield { ...found, json: jsonAt(row) };
    else {
      const text = (cells('text') ?? '') as string;
      const texts = fate === 'erased' ? [text] : new RejectScrubber(erased, '', kind).listRemovedParts(text);
      for (const json of texts) yield { ...found, json, reason: cells('reason') as string };
    }
  }
}
