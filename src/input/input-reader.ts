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
import type { Finding } from '../telemetry/findings.js';
import { FileReader, type ReaderSetup } from './files/file-reader.js';
import type { SourceFile } from './files/source-file.js';
import { TypedReader } from './records/typed-reader.js';
import { type RowSink, TypingSink } from './records/typing-sink.js';
import { Census } from './records/census.js';

export { openInput, type SourceFile } from './files/source-file.js';
export type { RowSink };

export interface ReadSettings extends Pick<Settings, 'read'> {
  schema: Schema;
}

/** What came of one stored file, or of one piece of it. An archive can hold many files. */
export interface FileOutcome {
  /** Of the pieces of a file, only the first counts it. */
  files: number;
  skipped: number;
  /** For a piece: its line feeds, which the next piece's line numbers follow on from. */
  lines: number;
  /**
   * The documents that handed records or rejects to the sink and then turned out to be damaged, or to lie in an archive
   * that is. Nothing from them can be trusted. They are not among `files`, and an `unreadable` finding covers each.
   */
  damaged: string[];
  /** It stops in the middle of a record. */
  isCutShort: boolean;
  findings: Finding[];
}

/** The way in: from stored files of any accepted form to typed rows. */
export class InputReader {
  /** It holds the record that the sink is being handed. */
  readonly typed: TypedReader;
  /** It also takes records that come from no file. */
  readonly typing: TypingSink;
  readonly #setup: ReaderSetup;

  constructor(kind: InputKind, settings: ReadSettings, sink: RowSink) {
    const { schema, read } = settings;
    const typed = new TypedReader(schema, kind, read);
    const otherKind = new TypedReader(schema, kind === 'logs' ? 'songs' : 'logs', read);
    this.typed = typed;
    this.typing = new TypingSink(typed, sink, read.recordsAt);
    this.#setup = {
      kind,
      settings: settings.read,
      sink: this.typing,
      newCensus: () => new Census(typed, otherKind, read.recordsAt),
    };
  }

  async read(file: SourceFile, range?: ByteRange): Promise<FileOutcome> {
    const reader = new FileReader(file, this.#setup);
    if (!range && reader.readAtOnce()) await this.typing.pause();
    else await reader.read(range);
    const { files, skipped, lines, isCutShort } = reader.tally;
    return {
      isCutShort,
      files,
      skipped,
      lines,
      damaged: [...reader.tally.damaged],
      findings: reader.tally.listed(file),
    };
  }
}
