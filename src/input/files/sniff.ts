// The one rule for what is read. It goes by a file's unpacked bytes, and never by its name.
import { type Chunks, HEAD_BYTES, peek, type Peeked } from '../formats/chunks.js';
import { describeForeignFormat, isTar } from '../formats/signatures.js';
import { Framer } from '../json/framer.js';
import { MAX_RECORD_BYTES, UnreadableError } from '../reject.js';
import { type Census, NAMES_A_DATA_FILE } from '../records/census.js';

const STARTS_LIKE_OBJECTS = /^\s*\{\s*(["}]|$)/;
/** An object or an array of them, perhaps written as strings; or an array with nothing in it. */
const STARTS_LIKE_JSON = /^\s*((\[\s*)?(\{\s*(["}]|$)|"\{\\")|\[\s*(\]\s*)?$)/;
const STARTS_LIKE_RAW_CSV = /^\ufeff?partition,offset,/;
const MARKDOWN = /^(#{1,6} |```)/m;
/** What tar writes when it is given no files. It is all NULs. */
const EMPTY_TAR_BYTES = 10_240;

export const FIRST_SAMPLE_BYTES = 16 * 1024;
/** A second look is long enough for the largest record. */
const SAMPLE_BYTES = [FIRST_SAMPLE_BYTES, MAX_RECORD_BYTES + FIRST_SAMPLE_BYTES];

/** What unpacked bytes turn out to hold, and all of those bytes. */
export interface Content extends Pick<Peeked, 'close'> {
  form: 'json' | 'messages' | 'other';
  chunks: Chunks;
  /** Why it is not read. There is no cause for an empty file. */
  cause?: string;
}

/** UTF-8 that is not an array: the one form whose meaning does not depend on how the file starts or ends. */
export const isPlainObjects = (head: Buffer): boolean =>
  STARTS_LIKE_OBJECTS.test(head.toString('utf8', 0, HEAD_BYTES)) && !isTar(head);

export const startsLikeJson = (head: Buffer): boolean => STARTS_LIKE_JSON.test(head.toString());

export const mayBeManifest = (head: Buffer): boolean => NAMES_A_DATA_FILE.test(head.toString('latin1', 0, HEAD_BYTES));

/**
 * Judges a file by its first bytes.
 *
 * @param mayBeOtherKind It lies in an archive, outside the folders that tell songs from logs.
 */
export async function sniff(stream: Peeked, newCensus: () => Census, mayBeOtherKind = false): Promise<Content> {
  const { head } = stream;
  const cause = describeForeignFormat(head);
  if (cause) return { ...stream, form: 'other', cause };
  const start = head.toString();
  if (STARTS_LIKE_RAW_CSV.test(start) && (await import('../formats/raw-csv.js')).isRawCsv(head)) {
    return { ...stream, form: 'messages' };
  }
  if (!STARTS_LIKE_JSON.test(start)) return judgeText(stream, newCensus);
  if (!mayBeOtherKind && !mayBeManifest(head)) return { ...stream, form: 'json' };
  const { census, sampled } = await sample(stream, newCensus, ({ hasObjects }) => hasObjects || !mayBeOtherKind);
  return census.isOtherJson ? { ...sampled, form: 'other', cause: census.doubt } : { ...sampled, form: 'json' };
}

async function judgeText(stream: Peeked, newCensus: () => Census): Promise<Content> {
  const holdsInput = (census: Census, head: Buffer): boolean => census.holdsInput(MARKDOWN.test(head.toString()));
  const { census, sampled } = await sample(stream, newCensus, holdsInput);
  const { head } = sampled;
  if (holdsInput(census, head)) return { ...sampled, form: 'json' };
  const isBlank = head.length < MAX_RECORD_BYTES && head.toString().trim() === '';
  if (isBlank) return { ...sampled, form: 'other' };
  if (head.length !== EMPTY_TAR_BYTES && !head.some(Boolean)) {
    await sampled.close();
    throw new UnreadableError('it holds NUL bytes in place of text, as a file does whose writing was lost');
  }
  return { ...sampled, form: 'other', cause: census.doubt };
}

/** Counts what the start of a stream holds, and takes a longer look if that does not settle the matter. */
async function sample(
  stream: Peeked,
  newCensus: () => Census,
  isSettled: (census: Census, head: Buffer) => boolean,
  [bytes, ...longer] = SAMPLE_BYTES,
): Promise<{ census: Census; sampled: Peeked }> {
  const sampled = await peek(stream.chunks, bytes);
  const census = newCensus();
  const framer = new Framer(census, { legacyEncoding: 'latin1', recordsAt: census.recordsAt });
  framer.push(sampled.head);
  framer.stop();
  const isLast = longer.length === 0 || sampled.head.length < bytes!;
  if (!isLast && !isSettled(census, sampled.head)) return sample(sampled, newCensus, isSettled, longer);
  return { census, sampled };
}
