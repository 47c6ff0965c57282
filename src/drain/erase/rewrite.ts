import { pipeline, Readable } from 'node:stream';
import { parse } from 'csv-parse';
import { readRawCsv } from '../../input/files/raw-csv.js';
import { asUnreadable, UnreadableError } from '../../input/reject.js';
import { toInt64 } from '../../input/values.js';
import type { ErasedUsers } from '../../ledger/erased-users.js';
import { scrubRejectList } from '../../ledger/reject-lists.js';
import { readWhole } from '../../store/store.js';
import { CsvFile } from '../csv/csv-file.js';
import { RAW_HEADER, writeRawRow } from '../csv/raw-files.js';
import { parseRejectLine, rejectLine, withoutValues } from '../csv/reject-lines.js';
import { USER_COLUMN } from '../csv/topics.js';
import type { Owners } from './owners.js';

// Each of these gives a file without the erased users. The rows that stay are written as the drain wrote them.

export interface ScrubbedFile {
  /** Undefined when nothing changes. A file that loses every row stays, so that its readers see the change. */
  content?: Buffer;
  removed: number;
  /** Messages that stay, as nothing tells whose they are. */
  unknown?: number;
}

type Bytes = AsyncIterable<Buffer>;

const contentIfChanged = (file: CsvFile, removed: number): Buffer | undefined =>
  removed > 0 ? Buffer.from(file.content()) : undefined;

export async function rewriteRaw(bytes: Bytes, owners: Owners): Promise<ScrubbedFile> {
  const file = new CsvFile();
  file.verbatim(RAW_HEADER);
  const counts = { erased: 0, other: 0, unknown: 0 };
  for await (const message of readRawCsv(bytes)) {
    const owner = owners.of(message.value);
    counts[owner]++;
    if (owner !== 'erased') writeRawRow(file, message);
  }
  return { content: contentIfChanged(file, counts.erased), removed: counts.erased, unknown: counts.unknown };
}

export async function rewriteClean(bytes: Bytes, erased: ErasedUsers): Promise<ScrubbedFile> {
  const file = new CsvFile();
  let userAt: number | undefined;
  let removed = 0;
  for await (const cells of rowsIn(bytes)) {
    userAt ??= cells.indexOf(USER_COLUMN.name);
    if (userAt < 0) throw new UnreadableError(`it has no column ${USER_COLUMN.name}`);
    if (erased.has(toInt64(cells[userAt]) ?? null)) {
      removed++;
      continue;
    }
    for (const cell of cells) file.text(cell);
    file.endRow();
  }
  return { content: contentIfChanged(file, removed), removed };
}

async function* rowsIn(bytes: Bytes): AsyncIterable<string[]> {
  try {
    yield* pipeline(Readable.from(bytes, { highWaterMark: 1 }), parse(), () => undefined);
  } catch (error) {
    throw asUnreadable(error, 'CSV');
  }
}

/** A reject holds only the start of its message. Where that does not show whose it is, its values go. */
export async function rewriteRejects(bytes: Bytes, erased: ErasedUsers): Promise<ScrubbedFile> {
  const before = (await readWhole(bytes)).toString();
  const { list, removed } = scrubRejectList(before, erased, {
    parse: parseRejectLine,
    withoutValues: (reject) => rejectLine(withoutValues(reject)),
  });
  return { content: list === before ? undefined : Buffer.from(list), removed };
}
