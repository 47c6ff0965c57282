// This folder turns stored files into typed rows: it finds the input, unpacks it, frames and parses the JSON, and reads
// each field as its column's type.
//
// What always holds:
// 1. Every record ends as exactly one of: a row, an event that is not a play, or a reject with its place and cause.
// 2. Whatever else may mean lost rows, such as a file that was skipped, is a finding.
// 3. Memory is bounded, whatever a file holds. The input is never changed.
import { playPagesOf } from '../config/input-settings.js';
import type { Settings } from '../config/schema.js';
import type { ByteRange } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/findings.js';
import { OmittedFields } from './fields/omitted-fields.js';
import { FileReader, type ReaderSetup } from './files/file-reader.js';
import type { SourceFile } from './files/source-file.js';
import { playReader, songReader, type TypedReader } from './records.js';
import { Census } from './rows/census.js';
import { fieldMapOf } from './rows/field-map.js';
import { type RowSink, TypingSink } from './rows/typing-sink.js';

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
  /** The rejects that maxRejectRatio does not count: those in envelopes, and in files that only their content marks. */
  excused: number;
  /** It stops in the middle of a record. */
  isCutShort: boolean;
  findings: Finding[];
}

/** The way in: from stored files of any accepted form to typed rows. */
export class InputReader {
  /** It holds the record that the sink is being handed. */
  readonly typed: TypedReader;
  readonly #typing: TypingSink;
  readonly #purpose: ReaderSetup;

  constructor(kind: InputKind, settings: ReadSettings, sink: RowSink) {
    const fieldMap = fieldMapOf(settings.schema, settings.read);
    const { playPages, recordsAt } = settings.read;
    const typed =
      kind === 'logs'
        ? playReader(settings.schema, fieldMap, playPagesOf(playPages))
        : songReader(settings.schema, fieldMap);
    this.typed = typed;
    this.#typing = new TypingSink(typed, sink, recordsAt, new OmittedFields(settings.read.omitFields));
    this.#purpose = {
      kind,
      settings: settings.read,
      sink: this.#typing,
      newCensus: () => new Census(typed, recordsAt),
    };
  }

  async read(file: SourceFile, range?: ByteRange): Promise<FileOutcome> {
    const reader = new FileReader(file, this.#purpose);
    const excusedBefore = this.#typing.excused;
    if (!range && reader.readAtOnce()) await this.#typing.pause();
    else await reader.read(range);
    const { files, skipped, lines, isCutShort } = reader.tally;
    return {
      isCutShort,
      files,
      skipped,
      lines,
      excused: this.#typing.excused - excusedBefore,
      findings: reader.tally.listed(file),
    };
  }
}
