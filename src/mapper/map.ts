// A mapper parses one slice of the input into one segment of stored rows.
//
// What always holds:
// 1. Each record is counted once in its file's entry: as a row, as not a play, as rejected, erased or expired.
// 2. No record of an erased user is stored, no event that is too old, and no field that is omitted.
// 3. Its memory does not grow with its input.
import { pMapIterable } from 'p-map';
import { playPagesOf } from '../config/input-settings.js';
import { uniqueName } from '../identity/digests.js';
import type { InputFile } from '../input/discover.js';
import { openInput, RangeChecksum, type SourceFile } from '../input/files/source-file.js';
import type { FileOutcome } from '../input/input-reader.js';
import { ArchivedError, locate } from '../store/store.js';
import { mappingOf } from '../stored-rows/mapping.js';
import { type Segment, tally } from '../stored-rows/segment.js';
import type { Mapped, Slice, TaskContext } from '../tasks/tasks.js';
import { Mapper } from './mapper.js';

const NOT_READ: FileOutcome = { files: 0, skipped: 0, lines: 0, damaged: [], isCutShort: false, findings: [] };

/** Streams a slice's files and stores their records by key. */
export async function mapSlice(context: TaskContext, slice: Slice): Promise<Mapped> {
  const { kind, parser, range } = slice;
  const input = await context.stores.openInput(slice.root);
  const mapper = new Mapper(context, kind, parser);
  const optional = new Set(slice.optional);
  const fetchAhead = async (file: InputFile): Promise<{ file: InputFile; source: SourceFile }> => ({
    file,
    source: await openInput(input, file),
  });
  let lines = 0;
  for await (const { file, source } of pMapIterable(slice.files, fetchAhead, { concurrency: input.concurrency })) {
    const entry = mapper.writer.open({ name: locate(input, file.key), size: file.size, version: file.version });
    const checksum = new RangeChecksum(range ?? { start: 0, end: file.size });
    checksum.watch(source);
    const outcome = await mapper.reader.read(source, range).catch((error: unknown) => {
      if (error instanceof ArchivedError && optional.has(file.key)) return NOT_READ;
      throw error;
    });
    entry.crc = checksum.crc;
    tally(entry, 'files', outcome.files);
    tally(entry, 'skipped', outcome.skipped);
    const findings = [...outcome.findings, ...mapper.declared.findingsOn(entry.name)];
    if (findings.length > 0) entry.findings = findings;
    if (outcome.isCutShort) entry.isCutShort = true;
    lines = outcome.lines;
  }
  await mapper.writer.flush();
  const { files, rowFiles } = mapper.writer;
  const piece = range && { ...range, linesBefore: 0 };
  const { read } = context.settings;
  const records = parser.storesRecords
    ? { mapping: mappingOf(context.schema, kind, read), playPages: playPagesOf(read.playPages) }
    : undefined;
  const segment: Segment = { id: uniqueName(), kind, parserVersion: parser.version, piece, records, files, rowFiles };
  const { keys, hasMore } = mapper.census;
  return { runId: context.staging.runId, segment, lines, seen: { keys, hasMore } };
}
