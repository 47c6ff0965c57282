// The one rule for what is read. It goes by a file's unpacked bytes, and never by its name.
import { Framer } from '../json/framer.js';
import { startsLikeJson } from '../json/syntax.js';
import { type SampleCounts, NAMES_A_DATA_FILE } from '../records/sample.js';
import { MAX_RECORD_BYTES, UnreadableError } from '../reject.js';
import type { ByteStream } from '../unpack/byte-stream.js';
import { hasTarMagic, HEAD_BYTES, type Unpacked } from '../unpack/unpack.js';

const STARTS_LIKE_OBJECTS = /^\s*\{\s*(["}]|$)/;
const STARTS_LIKE_RAW_CSV = /^\ufeff?partition,offset,broker_time,encoding,value(\r?\n|$)/;
const STARTS_LIKE_UTF16 = /^\0?([\t-~]\0){4}/;
const MARKDOWN = /^(#{1,6} |```)/m;
/** What tar writes when it is given no files. It is all NULs. */
const EMPTY_TAR_BYTES = 10_240;

export const FIRST_SAMPLE_BYTES = 16 * 1024;
/** A second look is long enough for the largest record. */
const SECOND_SAMPLE_BYTES = MAX_RECORD_BYTES + FIRST_SAMPLE_BYTES;

export interface Content {
  form: 'json' | 'messages' | 'other';
  /** Why it is not read. There is no cause for an empty file. */
  cause?: string;
}

/** Objects that are in no array: the one form whose meaning does not depend on how the file starts or ends. */
export const isPlainObjects = (head: Buffer): boolean =>
  STARTS_LIKE_OBJECTS.test(head.toString('utf8', 0, HEAD_BYTES)) && !hasTarMagic(head);

export const mayBeManifest = (head: Buffer): boolean => NAMES_A_DATA_FILE.test(head.toString('latin1', 0, HEAD_BYTES));

/**
 * Judges a file by its first bytes, which stay in the stream.
 *
 * @param mayBeOtherKind It lies in an archive, outside the folders that tell songs from logs.
 */
export async function sniff(
  { stream, type }: Pick<Unpacked, 'stream' | 'type'>,
  newSample: () => SampleCounts,
  mayBeOtherKind = false,
): Promise<Content> {
  const head = await stream.peek(HEAD_BYTES);
  if (STARTS_LIKE_RAW_CSV.test(head.toString())) return { form: 'messages' };
  if (startsLikeJson(head)) {
    if (!mayBeOtherKind && !mayBeManifest(head)) return { form: 'json' };
    const counts = await countSample(stream, newSample, ({ hasObjects }) => hasObjects || !mayBeOtherKind);
    return counts.isOtherJson ? { form: 'other', cause: counts.causeToSkip } : { form: 'json' };
  }
  const start = (await stream.peek(FIRST_SAMPLE_BYTES)).toString();
  // No record is picked out of a binary format. Text can start like one by chance, but has no NUL unless it is framed.
  if (type && start.indexOf('\0') > 0) return { form: 'other', cause: `it is ${type}, which is not read` };
  const holdsInput = (counts: SampleCounts): boolean => counts.holdsInput(MARKDOWN.test(start));
  const counts = await countSample(stream, newSample, holdsInput);
  if (holdsInput(counts)) return { form: 'json' };
  return { form: 'other', cause: explainText(await stream.peek(SECOND_SAMPLE_BYTES), counts) };
}

/** Says why text without records is skipped, or throws if records may have been lost in it. */
function explainText(sample: Buffer, counts: SampleCounts): string | undefined {
  const text = sample.toString();
  if (sample.length < MAX_RECORD_BYTES && text.trim() === '') return undefined;
  if (sample.length !== EMPTY_TAR_BYTES && !sample.some(Boolean))
    throw new UnreadableError('it holds NUL bytes in place of text, as a file does whose writing was lost');
  if (STARTS_LIKE_UTF16.test(text))
    throw new UnreadableError('it is UTF-16 without a byte-order mark; save it with one, or as UTF-8');
  if (text.startsWith('version https://git-lfs.'))
    return 'it is a Git LFS pointer, and not the file itself; fetch that with git lfs pull';
  return counts.causeToSkip;
}

/** Counts what the start of a stream holds, and takes a longer look if that does not settle the matter. */
async function countSample(
  stream: ByteStream,
  newSample: () => SampleCounts,
  isSettled: (counts: SampleCounts) => boolean,
  bytes = FIRST_SAMPLE_BYTES,
): Promise<SampleCounts> {
  const sample = await stream.peek(bytes);
  const counts = newSample();
  const framer = new Framer(counts, { legacyEncoding: '', recordsAt: counts.recordsAt });
  // A record counts in any encoding, and no value of the sample is kept. An invalid byte stays one byte, as it may
  // lie in Schema Registry's framing.
  framer.push(Buffer.from(sample.toString().replaceAll('\ufffd', '?')));
  framer.stop();
  const isLast = bytes === SECOND_SAMPLE_BYTES || sample.length < bytes;
  return isLast || isSettled(counts) ? counts : countSample(stream, newSample, isSettled, SECOND_SAMPLE_BYTES);
}
