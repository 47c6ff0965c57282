// Reads the records in a row file of format 2 or 3. The first commit of a later format remaps them into its own layout.
import { type Batch, rowRange } from '../columns/batch.js';
import { jsonOfRow } from '../identity.js';
import { recordJoiner } from '../input/records/whole-record.js';
import { REJECTS } from '../ledger/row-files/streams.js';
import type { Segment } from '../ledger/segment.js';
import type { Row } from '../publish/parquet/read.js';
import type { InputKind } from '../tables/table.js';
import {
  partialRecord,
  type RecordContext,
  type SectionSource,
  type StoredRecords,
  withoutPlayFields,
} from './stored-records.js';

export async function* readOlderRecords(
  context: RecordContext,
  { kind, isPartial }: Segment,
  read: SectionSource,
): AsyncIterable<StoredRecords> {
  if (isPartial) yield* readColumns(context, kind, read);
  for await (const stored of read([kind === 'logs' ? 'events' : 'song_records', 'unfit', REJECTS.name])) {
    const { section, batch } = stored;
    if (section.stream === REJECTS.name) yield stored;
    else if (section.stream === 'unfit') yield { ...stored, jsonAt: (row) => batch.text('json').get(row)! };
    else yield { ...stored, jsonAt: recordJoiner(context.schema, kind, batch) };
  }
}

const rowAt = (batch: Batch, row: number): Row =>
  Object.fromEntries(batch.names.map((name, column) => [name, batch.vectors[column]!.get(row)]));

/** Where only the columns of plays and songs were stored, those of their users and artists lie in another stream. */
async function* readColumns(
  context: RecordContext,
  kind: InputKind,
  read: SectionSource,
): AsyncIterable<StoredRecords> {
  const [main, other] = kind === 'logs' ? ['plays', 'users'] : ['songs', 'artists'];
  const exactKey = (row: Row): string =>
    jsonOfRow([
      row.file,
      row.user_id,
      row.start_time,
      row.session_id,
      row.item_in_session,
      row.song_id,
      row.artist_id,
      row.year,
    ]);
  const userKey = (row: Row): string => jsonOfRow([row.file, row.user_id]);
  const details = new Map<string, Row>();
  for await (const { section, batch } of read([other])) {
    const rows = Array.from({ length: batch.length }, (_, row) => rowAt(batch, row));
    for (const row of rows) {
      details.set(exactKey(row), row);
      if (kind === 'logs') details.set(userKey(row), withoutPlayFields(context, row));
    }
    const alone = batch.take(rowRange(0, batch.length).filter((row) => rows[row]!.song_id === null));
    yield { section, batch: alone, jsonAt: (row) => partialRecord(context, kind, rowAt(alone, row)) };
  }
  for await (const { section, batch } of read([main])) {
    const jsonAt = (index: number): string => {
      const row = rowAt(batch, index);
      return partialRecord(context, kind, { ...(details.get(exactKey(row)) ?? details.get(userKey(row))), ...row });
    };
    yield { section, batch, jsonAt };
  }
}
