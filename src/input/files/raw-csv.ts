// Reads the raw CSV that the drain writes, in which each row is one Kafka message.
import { pipeline, Readable } from 'node:stream';
import { CsvError, parse } from 'csv-parse';
import { countLineFeeds } from '../json/syntax.js';
import { asUnreadable, UnreadableError } from '../reject.js';
import type { Chunks } from '../unpack/byte-stream.js';

/** A Kafka message. A tombstone has a null value. */
export interface Message {
  partition: number;
  offset: bigint;
  /** Null when it came from a file. */
  brokerTimeMs: number | null;
  value: Buffer | null;
}

type RawRow = [partition: Buffer, offset: Buffer, time: Buffer, encoding: Buffer, value: Buffer];

export const RAW_COLUMNS = ['partition', 'offset', 'broker_time', 'encoding', 'value'];

/** Room for the largest message that a broker's default request size lets through, in base64. */
const MAX_ROW_BYTES = 140 * 2 ** 20;

/** The messages in a file of raw CSV, each with the line on which its row starts. */
export async function* readRawCsv(chunks: Chunks): AsyncIterable<Message & { line: number }> {
  const parser = parse({ encoding: null, from: 2, max_record_size: MAX_ROW_BYTES });
  const rows = pipeline(Readable.from(chunks, { highWaterMark: 1 }), parser, () => undefined);
  let line = 2;
  try {
    for await (const [partition, offset, time, encoding, cell] of rows as AsyncIterable<RawRow>) {
      yield {
        line,
        partition: Number(partition.toString()),
        offset: BigInt(offset.toString()),
        brokerTimeMs: time.length === 0 ? null : Date.parse(time.toString()),
        value: decodeValue(encoding.toString(), cell, line),
      };
      line += 1 + countLineFeeds(cell);
    }
  } catch (error) {
    // The parser's own message quotes the cell.
    throw asUnreadable(error instanceof CsvError ? `it breaks off near line ${line}` : error, 'CSV');
  }
}

function decodeValue(encoding: string, cell: Buffer, line: number): Buffer | null {
  if (encoding === 'utf8') return cell;
  if (encoding === 'base64') return Buffer.from(cell.toString(), 'base64');
  if (encoding === 'null') return null;
  throw new UnreadableError(`line ${line} has an unknown encoding`);
}
