import { isUtf8 } from 'node:buffer';
import { type Message, RAW_COLUMNS } from '../../input/files/raw-csv.js';
import { OPEN_BRACE } from '../../input/json/syntax.js';
import type { UnreadableError } from '../../input/reject.js';
import { isoDateOf } from '../../tables/calendar.js';
import { looksLikeFormula } from '../../text.js';
import { type CsvFile, headerOf } from './csv-file.js';
import type { Drafts } from './drafts.js';

export const RAW_HEADER = headerOf(RAW_COLUMNS);

export function addRaw(drafts: Drafts, topic: string, messages: readonly Message[]): void {
  const fileFor = drafts.byDate('raw', topic, RAW_HEADER);
  // A message without a time of its own is filed under the day of the drain.
  for (const message of messages) writeRawRow(fileFor(isoDateOf(message.brokerTimeMs ?? Date.now())), message);
}

export function writeRawRow(file: CsvFile, { partition, offset, brokerTimeMs, value }: Message): void {
  file.number(partition);
  file.number(offset);
  if (brokerTimeMs === null) file.text('');
  else file.time(brokerTimeMs);
  if (value && isPlain(value)) {
    file.text('utf8');
    file.quoted(value);
  } else {
    file.text(value ? 'base64' : 'null');
    file.text(value?.toString('base64') ?? '');
  }
  file.endRow();
}

/** The parser's own words, in brackets, can quote a cell, and reports are stored. */
export const causeWithoutCells = (error: UnreadableError): string => error.message.replace(/ \(.*/s, '');

/** pandas ends a cell at a zero byte. */
const isPlain = (value: Buffer): boolean =>
  isUtf8(value) && !value.includes(0) && (value[0] === OPEN_BRACE || !looksLikeFormula(value.toString()));
