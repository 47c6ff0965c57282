// A digest of each day's rows, by which a commit tells that a day has changed though its number of plays has not. It is
// a sum over the rows, so it depends neither on their order nor on how they are divided among parts.
import { crc32 } from 'node:zlib';
import type { Batch } from '../columns/batch.js';
import { type NumberVector, TextVector } from '../columns/vector.js';
import { DAY_MS } from '../tables/calendar.js';
import { storedNameOf, type Table, TIME_COLUMN } from '../tables/table.js';

/** MurmurHash3's last step. */
function mix(word: number): number {
  let mixed = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return mixed ^ (mixed >>> 16);
}

/**
 * One for each day from that of `startMs` on.
 *
 * @param rows With the stored names of the table's columns.
 */
export function digestDays(table: Table, rows: Batch, startMs: number): number[] {
  const hashes = new Int32Array(rows.length);
  // The other columns follow from these.
  for (const column of table.columns.filter(({ ofTime, isRowId }) => !ofTime && !isRowId)) {
    const vector = rows.vector(storedNameOf(column));
    if (vector instanceof TextVector) addTexts(hashes, vector, crc32(column.name));
    else addNumbers(hashes, vector, crc32(column.name));
  }
  const times = rows.numbers(TIME_COLUMN);
  const firstDay = Math.floor(startMs / DAY_MS);
  const digests = new Int32Array(Math.floor((times.at(-1) ?? startMs) / DAY_MS) - firstDay + 1);
  for (let row = 0; row < hashes.length; row++)
    digests[Math.floor(times[row]! / DAY_MS) - firstDay]! += mix(hashes[row]!);
  return [...digests];
}

/** A null adds nothing, so a new column changes only the days on which it has a value. */
function addTexts(hashes: Int32Array, { dictionary, codes }: TextVector, seed: number): void {
  const ofTexts = Int32Array.from(dictionary, (text) => (text === null ? 0 : mix(crc32(text, seed))));
  for (let row = 0; row < hashes.length; row++) hashes[row]! += ofTexts[codes[row]!]!;
}

function addNumbers(hashes: Int32Array, { numbers, exact }: NumberVector, seed: number): void {
  const words = new Int32Array(numbers.buffer, numbers.byteOffset, hashes.length * 2);
  for (let row = 0; row < hashes.length; row++) {
    if (Number.isNaN(numbers[row])) continue;
    // A double lacks the last digits of a long id.
    const lastDigits = exact ? Number(exact[row]! % 4096n) : 0;
    hashes[row]! += mix(mix(words[2 * row]! ^ seed) + words[2 * row + 1]! + lastDigits);
  }
}
