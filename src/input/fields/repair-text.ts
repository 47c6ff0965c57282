// Text is garbled when its UTF-8 was read as Latin-1 or windows-1252, and encoded again. Each character of it is then a
// sequence of a lead and one to three tails, as in "Ã¶". It is repaired only if all of it decodes, and some sequence is
// not one that correct text can have by chance.
import { isUtf8 } from 'node:buffer';

/** What windows-1252 shows for the bytes 0x80 to 0x9f; Latin-1 shows them as control characters. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';
const SEQUENCE = new RegExp(`[Â-ô][\\x80-\\xbf${WINDOWS_1252}]`);

/** The tails that can follow a letter in correct text. */
const MARK = '[‘’“”«»‹›…–—•·´¡¿ªº®™©°¹²³€£\\xa0\\xadšžŠŽ]';

/** The word ends here, or the mark before was an apostrophe or a space. */
const WORD_END = '(?:(?![A-Za-z])|(?<=’)(?=[sS]\\b)|(?<=\\xa0))';

const BY_CHANCE = [
  // "AMANHÃ…", "IRMÃ’s" and "IRMÃ®", but not "HÃ…KAN" or "OÃ¹".
  `(?:(?<=[A-Z])Ã[’…”]|(?<=[A-Z]{2})Ã[\\xa0®™©])${WORD_END}`,
  // "PÅ…" and "HYVÄ®", but not "Å¡" or "WÄ…s".
  `(?<=[A-Z])[ÄÅ][’”…–—\\xa0®™©]${WORD_END}`,
  // "NESTLÉ®" and "Úžas", but neither a capital inside a word nor Romanian, such as "È™i".
  `(?<![a-z])(?!È[™›][a-z])[Æ-ÖØ-Þ]${MARK}`,
  // "Spaß…" and "2×½".
  `ß${MARK}|×.`,
  // "café…”", but neither "â„¢" nor Vietnamese, such as "Nguyá»…n".
  `(?!á[º»])[àáã-ô]${MARK}{2,3}`,
];

/** Sequences in a row are a word in another script. */
const LONE_BY_CHANCE = new RegExp(`(?<!\\P{ASCII})(?:${BY_CHANCE.join('|')})(?!\\P{ASCII})`, 'gu');

export const mayBeGarbled = (text: string): boolean => SEQUENCE.test(text);

/** Undoes each time that text was garbled. Other text comes back as it is. */
export function repairText(text: string): string {
  if (!mayBeGarbled(text) || !mayBeGarbled(text.replace(LONE_BY_CHANCE, ''))) return text;
  const bytes = Buffer.alloc(text.length);
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    const shown = code > 0xff ? WINDOWS_1252.indexOf(text[index]!) : 0;
    if (shown < 0) return text;
    bytes[index] = code > 0xff ? 0x80 + shown : code;
  }
  return isUtf8(bytes) ? repairText(bytes.toString()) : text;
}
