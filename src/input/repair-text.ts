import { isUtf8 } from 'node:buffer';

/** What windows-1252 shows for the bytes 0x80 to 0x9f; Latin-1 shows them as control characters. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';
const TAIL = `[\\x80-\\xbf${WINDOWS_1252}]`;
const SEQUENCE = `(?:[Â-ß]${TAIL}|[à-ï]${TAIL}{2}|[ð-ô]${TAIL}{3})`;
const MAYBE = new RegExp(`[Â-ô]${TAIL}`);

/**
 * Correct text can happen to be valid UTF-8 when read as bytes ("NESTLÉ®", "Úžas"), so a repair also needs one of
 * these signs, which correct text does not show.
 */
const SIGNS = new RegExp(
  [
    '[\\x80-\\x9f]', // a control character
    `[a-z][Â-Å]${TAIL}`, // a capital in the middle of a word
    `[ÂÃ](?![’–—…\\xa0])${TAIL}[a-z]`,
    '[ÂÃ][¡-¨ª¬¯±´-¶¸º¼-¿€‚ƒ„†‡ˆ‰˜]', // a symbol that never follows a letter
    'â€',
    `(?:${SEQUENCE}){3}|[à-ô]${TAIL}{2,3}${SEQUENCE}`, // a word in another script
  ].join('|'),
);

/** Undoes each time that UTF-8 was read as Latin-1 or windows-1252 and encoded again. Other text comes back as is. */
export function repairText(text: string): string {
  if (!MAYBE.test(text) || !SIGNS.test(text)) return text;
  const bytes = Buffer.alloc(text.length);
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    const shown = code > 0xff ? WINDOWS_1252.indexOf(text[index]!) : 0;
    if (shown < 0) return text;
    bytes[index] = code > 0xff ? 0x80 + shown : code;
  }
  return isUtf8(bytes) ? repairText(bytes.toString()) : text;
}
