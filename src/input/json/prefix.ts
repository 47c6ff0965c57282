// Loggers and console tools put text before the JSON of each line: a time, a level, a pod's name, a Kafka key.
// Such a prefix is passed over. Text that could be the remains of a record is no prefix, and is rejected.
import { type Ending, endOfLine, LF, LONGEST_LINE_BYTES } from './syntax.js';

const MAX_PREFIX_CHARS = 4096;
/** Enough of a line to see how it ends. */
const LINE_END_BYTES = 64;

/* eslint-disable no-control-regex -- prefixes hold colour codes, and Schema Registry's framing holds any byte */
/** An object, perhaps framed, or pretty-printed from the next line on; or an object written as a JSON string. */
const STARTS_A_RECORD = /(\0\0.{3})?\{[ \t\r]*("|$)|"\{\\"/s;
/** All but tab, carriage return, escape, and the separator of JSON text sequences. */
const CONTROL_CHARACTER = /[\0-\x08\x0b\x0c\x0e-\x1a\x1c\x1d\x1f]/;
const COLOUR_CODE = /^\x1b\[[\d;]*m/;
const ENDS_WITH_JSON = /[{}]"?([\s,[\]]|\x1b\[[\d;]*m)*$/;
/* eslint-enable no-control-regex */
/** Such as a thread's name, or Log4j's `{user=7}`. */
const BRACES_WITHOUT_QUOTES = /\{[^{}'"]*\}/g;
const PIECE_OF_AN_OBJECT = /[{}]|"\s*:/;
const OPENS_AN_ARRAY = /^\[[^\]]*$/;
const ENDS_AN_ITEM = /,\s*$/;

/**
 * How long the prefix is, or 0 if the line has none.
 *
 * @param line The line, or at least its first MAX_PREFIX_CHARS.
 * @param isInArray In an array, text that ends with a comma is an item.
 */
export function prefixLength(line: string, isInArray = false): number {
  const length = line.slice(0, MAX_PREFIX_CHARS).search(STARTS_A_RECORD);
  if (length <= 0) return 0;
  const text = line.slice(0, length);
  if (CONTROL_CHARACTER.test(text) || PIECE_OF_AN_OBJECT.test(text.replace(BRACES_WITHOUT_QUOTES, ''))) return 0;
  if (OPENS_AN_ARRAY.test(text) || (isInArray && ENDS_AN_ITEM.test(text))) return 0;
  return length;
}

/**
 * Where the prefix or the colour code at `start` ends. That is `start` itself if there is none, and undefined when more
 * bytes are needed.
 */
export function endOfPrefix(bytes: Buffer, start: number, ending: Ending, isInArray: boolean): number | undefined {
  const window = bytes.subarray(start, start + MAX_PREFIX_CHARS);
  const lineFeed = window.indexOf(LF);
  const isUnfinished = lineFeed < 0 && window.length < MAX_PREFIX_CHARS;
  if (isUnfinished && ending === 'more') return undefined;
  const lineStart = window.toString('latin1', 0, lineFeed < 0 ? undefined : lineFeed);
  const colourCode = COLOUR_CODE.exec(lineStart)?.[0];
  if (colourCode) return start + colourCode.length;
  const length = prefixLength(lineStart, isInArray);
  // In a file that is still being written, the record may be yet to come.
  if (length === 0) return isUnfinished && ending === 'cut' && !/^[[{]/.test(lineStart) ? undefined : start;

  const lineEnd = endOfLine(bytes, start, ending);
  if (lineEnd === undefined) return undefined;
  const isEndInSight = bytes[lineEnd] === LF || (ending === 'final' && lineEnd - start < LONGEST_LINE_BYTES);
  // A line that goes on after its JSON is more likely prose, or a program, that quotes a record.
  const lastBytes = bytes.toString('latin1', Math.max(start, lineEnd - LINE_END_BYTES), lineEnd);
  return !isEndInSight || ENDS_WITH_JSON.test(lastBytes) ? start + length : start;
}
