// This folder turns stored files into typed rows: it finds the input, unpacks it, frames and parses the JSON, and reads
// each field as its column's type.
//
// What always holds:
// 1. Every record ends as exactly one of: a row, an event that is not a play, or a reject with its place and cause.
// 2. Whatever else may mean lost rows, such as a file that was skipped, is a finding.
// 3. A file's content decides how it is read, and no content makes the reader throw.
// 4. Memory is bounded, whatever a file holds. The input is never changed.
import type { Settings } from '../config/schema.js';
import type { ByteRange } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import type { InputKind } from '../tables/table.js';
import { type FileOutcome, FileReader, type ReaderSetup } from './files/file-reader.js';
import type { SourceFile } from './files/source-file.js';
import { SampleCounts } from './records/sample.js';
import { TypedReader } from './records/typed-reader.js';
import { type RowSink, TypingSink } from './records/typing-sink.js';

/** The way in: from stored files of any accepted form to typed rows. */
export class InputReader {
  /** It holds the record that the sink is being handed. */
  readonly typed: TypedReader;
  /** It also takes records that come from no file. */
  readonly typing: TypingSink;
  readonly #setup: ReaderSetup;

  constructor(kind: InputKind, { schema, read }: { schema: Schema; read: Settings['read'] }, sink: RowSink) {
    const typed = new TypedReader(schema, kind, read);
    const otherKind = new TypedReader(schema, kind === 'logs' ? 'songs' : 'logs', read);
    this.typed = typed;
    this.typing = new TypingSink(typed, sink, read.recordsAt);
    const newSample = (): SampleCounts => new SampleCounts(typed, otherKind, read.recordsAt);
    this.#setup = { kind, settings: read, sink: this.typing, newSample };
  }

  read(file: SourceFile, range?: ByteRange): Promise<FileOutcome> {
    return new FileReader(file, this.#setup).read(range);
  }
}
