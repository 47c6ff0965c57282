import { MAX_RECORD_BYTES } from '../reject.js';
import { LF } from './syntax.js';

/** Room for a cut-off record and a whole one. */
export const LONGEST_LINE_BYTES = 2 * MAX_RECORD_BYTES;

/** At the end of the bytes, more may follow; or none do; or none are read, though the last record goes on. */
export type Ending = 'more' | 'final' | 'cut';

/** Where the line ends, or where it becomes too long to matter; undefined when more bytes are needed. */
export function endOfLine(bytes: Buffer, start: number, ending: Ending): number | undefined {
  const lineFeed = bytes.indexOf(LF, start);
  const limit = start + LONGEST_LINE_BYTES;
  if (lineFeed >= 0) return Math.min(lineFeed, limit);
  return ending === 'more' && bytes.length < limit ? undefined : Math.min(bytes.length, limit);
}
