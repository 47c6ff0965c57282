// A mapper parses one slice of the input into one segment of stored rows.
//
// What always holds:
// 1. Each record is counted once in its file's entry: as a row, as not a play, as rejected or as erased.
// 2. No record of an erased user is stored.
// 3. Its memory does not grow with its input.
import { pMapIterable } from 'p-map';
import { uniqueName } from '../identity/digests.js';
import type { InputFile } from '../input/discover.js';
import { type FileOutcome, InputReader, openInput, type RowSink, type SourceFile } from '../input/input-reader.js';
import { excerpt, type Fault } from '../input/reject.js';
import { ErasedUsers, type UserId } from '../lake/erased.js';
import { ArchivedError, locate } from '../store/store.js';
import { type Reject, SegmentWriter } from '../stored-rows/segment-writer.js';
import { type Segment, tally } from '../stored-rows/segment.js';
import { USER_ID_COLUMN, type Value } from '../tables/table.js';
import type { Mapped, Slice, TaskContext } from '../tasks/tasks.js';

const NOT_READ: FileOutcome = { files: 0, skipped: 0, lines: 0, excused: 0, findings: [] };

/** Streams a slice's files and stores their records by key. */
export async function mapSlice(context: TaskContext, slice: Slice): Promise<Mapped> {
  const { kind, parserVersion, range } = slice;
  const input = await context.stores.openInput(slice.root);
  const mapper = new Mapper(context, slice);
  const optional = new Set(slice.optional);
  const fetchAhead = async (file: InputFile): Promise<{ file: InputFile; source: SourceFile }> => ({
    file,
    source: await openInput(input, file),
  });
  let lines = 0;
  for await (const { file, source } of pMapIterable(slice.files, fetchAhead, { concurrency: input.concurrency })) {
    const entry = mapper.writer.open({ name: locate(input, file.key), size: file.size, version: file.version });
    const outcome = await mapper.reader.read(source, range).catch((error: unknown) => {
      if (error instanceof ArchivedError && optional.has(file.key)) return NOT_READ;
      throw error;
    });
    tally(entry, 'files', outcome.files);
    tally(entry, 'skipped', outcome.skipped);
    tally(entry, 'excused', outcome.excused);
    tally(entry, 'notPlays', mapper.notPlays);
    tally(entry, 'erased', mapper.erasedRecords);
    mapper.notPlays = 0;
    mapper.erasedRecords = 0;
    if (outcome.findings.length > 0) entry.findings = outcome.findings;
    lines = outcome.lines;
  }
  await mapper.writer.flush();
  const { files, rowFiles } = mapper.writer;
  const piece = range && { ...range, linesBefore: 0 };
  const segment: Segment = { id: uniqueName(), kind, parserVersion, piece, files, rowFiles };
  return { runId: context.staging.runId, segment, lines };
}

/** Hands what a reader finds to a writer, but for the records of erased users. */
class Mapper implements RowSink {
  /** Of the file that is being read. */
  notPlays = 0;
  erasedRecords = 0;
  readonly reader: InputReader;
  readonly writer: SegmentWriter;
  readonly #erased: ErasedUsers;
  readonly #isAmongSongs: boolean;
  readonly #userColumn: number;

  constructor(context: TaskContext, { kind }: Slice) {
    const { read, erased } = context.settings;
    this.reader = new InputReader(kind, { read, schema: context.schema }, this);
    this.writer = new SegmentWriter(context, kind);
    this.#erased = new ErasedUsers(erased);
    this.#isAmongSongs = kind === 'songs';
    this.#userColumn = this.reader.columns.findIndex(({ name }) => name === USER_ID_COLUMN);
  }

  row(row: readonly Value[]): void {
    const mayBeErased = !this.#erased.isEmpty && !this.#isAmongSongs;
    if (mayBeErased && this.#erased.has(row[this.#userColumn] as UserId | null)) this.erasedRecords++;
    else this.writer.push(row);
  }

  notPlay(): void {
    this.notPlays++;
  }

  reject({ reason, message, summary }: Fault, record: Buffer, name: string, line: number): void {
    const owner = this.#erased.ownerOfReject(reason, record.toString(), { isAmongSongs: this.#isAmongSongs });
    const reject: Reject = { name, line, reason, summary, detail: message.toWellFormed(), text: excerpt(record) };
    if (owner === 'erased') this.erasedRecords++;
    else this.writer.reject(owner === 'doubtful' ? { ...reject, detail: summary, text: '' } : reject);
  }

  pause(): Promise<void> | undefined {
    return this.writer.flushIfFull();
  }
}
