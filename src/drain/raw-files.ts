import { isUtf8 } from 'node:buffer';
import { type Message, RAW_COLUMNS } from '../input/raw-csv.js';
import { OPEN_BRACE } from '../input/syntax.js';
import { looksLikeFormula } from '../spreadsheet.js';
import { type CsvFile, ROW_END } from './csv-file.js';
import type { Drafts } from './drafts.js';
import { IsoClock } from './iso-time.js';

const HEADER = RAW_COLUMNS.join() + ROW_END;
const clock = new IsoClock();

export function addRaw(drafts: Drafts, topic: string, messages: readonly Message[]): void {
  const fileFor = drafts.byDate('raw', topic, HEADER);
  for (const message of messages) {
    // A message without a time of its own is filed under the day of the drain.
    const file = fileFor(clock.dateOf(message.brokerTimeMs ?? Date.now()));
    drafts.bytes += writeRow(file, message);
  }
}

/** Returns how many bytes that added. */
function writeRow(file: CsvFile, { partition, offset, brokerTimeMs, value }: Message): number {
  const start = `${partition},${offset},${brokerTimeMs === null ? '' : clock.timeOf(brokerTimeMs)}`;
  if (value === null) return file.write(`${start},null,${ROW_END}`);
  // pandas ends a cell at a zero byte.
  const isPlain =
    isUtf8(value) && !value.includes(0) && (value[0] === OPEN_BRACE || !looksLikeFormula(value.toString()));
  if (!isPlain) return file.write(`${start},base64,${value.toString('base64')}${ROW_END}`);
  return file.write(`${start},utf8,`) + file.writeQuoted(value) + file.write(ROW_END);
}
