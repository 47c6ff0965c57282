import { type Chunks, HEAD_BYTES, peek, type Peeked } from '../formats/chunks.js';
import { describeForeignFormat, isTar } from '../formats/signatures.js';
import { Framer } from '../json/framer.js';
import { OPEN_BRACE, QUOTE } from '../json/syntax.js';
import type { NamedForm } from '../names.js';
import { MAX_RECORD_BYTES, UnreadableError } from '../reject.js';
import type { Census } from '../rows/census.js';

const STARTS_LIKE_JSON = /^\ufeff?\s*(\{\s*(["}]|$)|\[\s*([{\]]|$))/;
const STARTS_LIKE_OBJECTS = /^\ufeff?[ \t\r\n]*\{[^\0]/;
const STARTS_LIKE_RAW_CSV = /^\ufeff?partition,offset,/;
/** A second look is long enough for the largest record. */
const SAMPLE_BYTES = [16 * 1024, MAX_RECORD_BYTES + 16 * 1024];

/** What unpacked bytes turn out to hold. */
export type Content =
  | { form: 'json' | 'messages'; chunks: Chunks; isPromised: boolean }
  /** There is no cause for an empty file. */
  | { form: 'other'; cause?: string };

/** UTF-8 that is not an array: the one form whose meaning does not depend on how the file starts or ends. */
export const isPlainObjects = (head: Buffer): boolean =>
  ((head[0] === OPEN_BRACE && head[1] === QUOTE) || STARTS_LIKE_OBJECTS.test(head.toString('utf8', 0, HEAD_BYTES))) &&
  !isTar(head);

/** Judges a file by its first bytes, and closes it unless it is to be read. */
export async function sniff(stream: Peeked, claim: NamedForm, newCensus: () => Census): Promise<Content> {
  const { head, chunks } = stream;
  const cause = describeForeignFormat(head);
  if (cause) {
    await stream.close();
    if (claim === 'json' || claim === 'zip') throw new UnreadableError(cause);
    return { form: 'other', cause };
  }
  const start = head.toString();
  if (STARTS_LIKE_RAW_CSV.test(start) && (await import('../formats/raw-csv.js')).isRawCsv(head)) {
    return { form: 'messages', chunks, isPromised: claim === 'csv' };
  }
  if (claim === 'json' || (claim === 'bare' && STARTS_LIKE_JSON.test(start))) {
    return { form: 'json', chunks, isPromised: true };
  }
  return sample(stream, newCensus);
}

async function sample(stream: Peeked, newCensus: () => Census): Promise<Content> {
  let cause: string | undefined;
  for (const bytes of SAMPLE_BYTES) {
    stream = await peek(stream.chunks, bytes);
    const isWhole = stream.head.length < bytes;
    const census = newCensus();
    const framer = new Framer(census, { legacyEncoding: 'latin1', recordsAt: census.recordsAt });
    framer.push(stream.head);
    framer.stop();
    if (census.isConvincing) return { form: 'json', chunks: stream.chunks, isPromised: false };
    cause = isWhole && stream.head.toString().trim() === '' ? undefined : census.doubt;
    if (isWhole) break;
  }
  await stream.close();
  return { form: 'other', cause };
}
