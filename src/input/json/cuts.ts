import type { ByteRange } from '../../store/store.js';
import type { Chunks } from '../formats/chunks.js';
import { CLOSE_BRACE, CR } from './syntax.js';

/** How many bytes before a position decide whether it is a cut. */
export const CUT_LOOKBEHIND = 3;
const LINE_THEN_BRACE = Buffer.from('\n{');

/**
 * A cut is a `{` that starts a line after a line that ends in `}`. No valid JSON value holds one, so a file can be
 * read in pieces from cut to cut, whatever its form. This yields the piece from the first cut at or after
 * `range.start` (or the start of the file) to the first at or after `range.end`.
 *
 * @param chunks The file, from CUT_LOOKBEHIND bytes before `range.start`.
 */
export async function* betweenCuts(chunks: Chunks, range: ByteRange): AsyncIterable<Buffer> {
  let offset = Math.max(0, range.start - CUT_LOOKBEHIND);
  let before: Buffer = Buffer.alloc(0);
  let hasBegun = range.start === 0;
  for await (const chunk of chunks) {
    const cutFrom = (position: number): number | undefined => firstCut(before, chunk, position - offset);
    const start = hasBegun ? 0 : cutFrom(range.start);
    const end = cutFrom(range.end);
    if (start !== undefined) {
      hasBegun = true;
      yield chunk.subarray(start, end);
    }
    offset += chunk.length;
    if (end !== undefined || (!hasBegun && offset >= range.end)) return;
    before = Buffer.concat([before, chunk.subarray(-CUT_LOOKBEHIND)]).subarray(-CUT_LOOKBEHIND);
  }
}

function firstCut(before: Buffer, chunk: Buffer, from: number): number | undefined {
  if (from >= chunk.length) return undefined;
  const bytes = Buffer.concat([before, chunk]);
  const firstLineFeed = Math.max(0, Math.max(from, 0) + before.length - 1);
  for (let at = bytes.indexOf(LINE_THEN_BRACE, firstLineFeed); at >= 0; at = bytes.indexOf(LINE_THEN_BRACE, at + 1)) {
    if (bytes[bytes[at - 1] === CR ? at - 2 : at - 1] === CLOSE_BRACE) return at + 1 - before.length;
  }
  return undefined;
}
