// Finds the stored records that erasing some users would remove, by the rules that compaction removes them with.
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

/** One section is in memory at a time. */
export async function* findUserRecords(
  context: RecordContext & { lake: Store },
  ledger: Ledger,
  erased: ErasedUsers,
): AsyncIterable<UserRecord> {
  const kept = new Set<string>();
  for await (const { segment, entry } of ledger.entries(hasOwnRecords)) kept.add(versionKey(segment.kind, entry));
  for await (const segment of ledger.filter(({ kind, files }) => kind === 'logs' || countIn(files, 'rejected') > 0)) {
    const { kind, files, rowFiles, hasOlderLayout } = segment;
    // A file that was read twice has its records twice.
    const isWanted = files.map((entry) => hasOwnRecords(entry) || !kept.has(versionKey(kind, entry)));
    for (const rowFile of isWanted.includes(true) ? rowFiles : []) {
      const read: SectionSource = (streams) =>
        readStreams(
          context.lake,
          rowFile,
          streams.filter((name) => kind === 'logs' || name === REJECTS.name),
        );
      const sections = hasOlderLayout
        ? readOlderRecords(context, segment, read)
        : readRecords(context.schema, kind, read);
      for await (const section of sections) yield* findInSection(segment, section, isWanted, erased);
    }
  }
}

function* findInSection(
  { kind, files, piece }: Segment,
  { batch, jsonAt }: StoredRecords,
  isWanted: readonly boolean[],
  erased: ErasedUsers,
): Iterable<UserRecord> {
  const filter = new RowFilter({ erasing: erased.hashes, erasedBy: erased.rules, storesFromMs: 0 }, kind);
  const { fates, batch: scrubbed } = filter.judge(jsonAt ? OTHER_RECORDS : REJECTS.name, batch);
  for (const [row, fate] of fates.entries()) {
    if (fate !== 'erased' && scrubbed === batch) continue;
    const cells = cellsAt(batch, row);
    const index = cells(FILE_COLUMN.name) as number;
    if (!isWanted[index]) continue;
    const entry = files[index]!;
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
