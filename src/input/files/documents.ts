// A document is one run of records: a plain file, or a file that has been unpacked.
import type { Finding } from '../../telemetry/run-report.js';
import type { Chunks } from '../formats/chunks.js';
import { Framer, type FramerSettings, type RecordSink } from '../json/framer.js';
import { parseMessage } from '../json/parse.js';
import { Fault, MAX_RECORD_BYTES } from '../reject.js';

const MESSAGES_PER_PAUSE = 64;

export interface DocumentSink extends RecordSink {
  /** The records that follow are from this document. */
  open(document: { name: string }): void;
  /** Called between chunks, so that the sink can write out what it holds. */
  pause(): Promise<void> | undefined;
  /** What is suspect about the document as a whole. */
  findings(): Finding[];
}

export interface DocumentSetup {
  sink: RecordSink & Pick<DocumentSink, 'pause'>;
  settings: FramerSettings;
  /** Whether the bytes stop in the middle of something that is still being written. Asked at their end. */
  isUnfinished: () => boolean;
}

/** Resolves to the number of line feeds, and whether the bytes stop in the middle of a record. */
export async function readJson(
  chunks: Chunks,
  { sink, settings, isUnfinished }: DocumentSetup,
): Promise<{ lines: number; isCutShort: boolean }> {
  const framer = new Framer(sink, settings);
  for await (const chunk of chunks) {
    framer.push(chunk);
    await sink.pause();
  }
  if (isUnfinished()) framer.stop();
  else framer.end();
  return { lines: framer.line - 1, isCutShort: framer.isCutShort };
}

/** Reads the drain's raw CSV. */
export async function readMessages(chunks: Chunks, { sink, settings }: DocumentSetup): Promise<void> {
  const { readRawCsv } = await import('../formats/raw-csv.js');
  let count = 0;
  for await (const { value, line } of readRawCsv(chunks)) {
    if (value === null) continue;
    const record = parseMessage(value, settings.legacyEncoding);
    if (record instanceof Fault) sink.reject(record, value.subarray(0, MAX_RECORD_BYTES), line);
    else sink.record(record, line);
    if (++count % MESSAGES_PER_PAUSE === 0) await sink.pause();
  }
  await sink.pause();
}
