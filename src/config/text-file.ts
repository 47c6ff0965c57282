import { readFileSync } from 'node:fs';
import { explainFileError } from '../errors.js';

/**
 * Reads a file that a person wrote. Windows' editors and shells start one with a byte order mark, and some write UTF-16.
 *
 * @param action Completes "Cannot …" in an error.
 */
export function readTextFile(path: string, action = 'read'): string {
  try {
    const bytes = readFileSync(path);
    const isUtf16 = bytes[0] === 0xff && bytes[1] === 0xfe;
    return new TextDecoder(isUtf16 ? 'utf-16le' : 'utf-8').decode(bytes);
  } catch (error) {
    throw explainFileError(error, action, path);
  }
}
