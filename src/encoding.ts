// The one place where an encoding is chosen, by the WHATWG rule: a byte-order mark wins, and otherwise one encoding
// applies. Nothing is guessed, and bytes that are not valid never become U+FFFD.
// Node's own TextDecoder is not used, as that of Node 20.20 reads windows-1252's € and ’ as control characters.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as whatwg from '@exodus/bytes/encoding-lite.js';
import { explainFileError, UsageError } from './errors.js';

type Decoder = InstanceType<typeof whatwg.TextDecoder>;

/** Loading it takes 6 ms in each thread, and plain UTF-8 input never needs it. */
let library: typeof whatwg | undefined;
const load = (): typeof whatwg =>
  (library ??= createRequire(import.meta.url)('@exodus/bytes/encoding-lite.js') as typeof whatwg);

/** The encoding that a byte-order mark at the start of these bytes names. */
export const findMarkedEncoding = (head: Buffer): string | null => load().getBOMEncoding(head);

/** A decoder that throws on invalid bytes, for a text that starts with `head`. An empty `unmarked` means UTF-8. */
export function createDecoder(head: Buffer, unmarked = ''): Decoder {
  const { TextDecoder } = load();
  // The setting also takes windows1252 and iso8859-16, which the standard knows only with a hyphen.
  const label = unmarked.replace(/^(windows|iso)-?/i, '$1-') || 'utf-8';
  try {
    return new TextDecoder(findMarkedEncoding(head) ?? label, { fatal: true });
  } catch {
    // A lake of an older format may remember a name that the standard lacks, such as cp850.
    throw new UsageError(
      `The encoding ${unmarked} is not known. Give --legacy-encoding a name such as windows-1252, or convert the files to UTF-8 and give --unset read.legacyEncoding.`,
    );
  }
}

/** By the name of an encoding. Making a decoder for each Kafka message would add a quarter to the time of parsing it. */
const decoders: Record<string, Decoder> = {};

/** Undefined if the bytes are not valid in their encoding. */
export function decodeText(bytes: Buffer, unmarked = ''): string | undefined {
  const decoder = (decoders[findMarkedEncoding(bytes) ?? unmarked] ??= createDecoder(bytes, unmarked));
  try {
    return decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Reads a file that a person wrote. `action` completes "Cannot …" in an error. */
export function readTextFile(path: string, action = 'read'): string {
  try {
    const text = decodeText(readFileSync(path));
    if (text !== undefined && !text.includes('\0')) return text;
    throw new UsageError(
      `Cannot ${action} ${path}: it is neither UTF-8 nor UTF-16 with a byte-order mark. Save it as UTF-8.`,
    );
  } catch (error) {
    throw explainFileError(error, action, path);
  }
}
