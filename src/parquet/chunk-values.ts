import { rowRange } from '../columns/batch.js';
import { compareText } from '../columns/order.js';
import { type NumberVector, TextVector } from '../columns/vector.js';
import type { ColumnType } from '../tables/table.js';
import type { ParquetColumn } from './writer.js';

type Bound = string | number | bigint | undefined;

/** One row group of one column, in the shape that Parquet's pages take. */
export interface ChunkValues {
  /** 1 for each row that has a value, and 0 for a null. */
  levels: Uint8Array;
  /** PLAIN-encoded: the dictionary if there are codes, and otherwise every value that is not null. */
  plain: Uint8Array;
  plainCount: number;
  codes?: Uint32Array;
  min: Bound;
  max: Bound;
}

const MAX_NUMBER_DICTIONARY = 65_536;

export function chunkValues({ type, values }: ParquetColumn, start: number, end: number): ChunkValues {
  return values instanceof TextVector
    ? textValues(values.take(rowRange(start, end)))
    : numberValues(values, type, start, end);
}

function textValues({ codes: allCodes, dictionary }: TextVector): ChunkValues {
  const levels = new Uint8Array(allCodes.length);
  const codes = new Uint32Array(allCodes.length);
  let count = 0;
  for (let row = 0; row < allCodes.length; row++) {
    if (allCodes[row] === 0) continue;
    levels[row] = 1;
    codes[count++] = allCodes[row]! - 1;
  }
  const texts = dictionary.slice(1) as string[];
  const plain = Buffer.allocUnsafe(texts.reduce((bytes, text) => bytes + 4 + Buffer.byteLength(text), 0));
  let [offset, min, max] = [0, texts[0], texts[0]];
  for (const text of texts) {
    const bytes = plain.write(text, offset + 4);
    offset = plain.writeUInt32LE(bytes, offset) + bytes;
    if (compareText(text, min!) < 0) min = text;
    if (compareText(text, max!) > 0) max = text;
  }
  return { levels, plain, plainCount: texts.length, codes: count > 0 ? codes.subarray(0, count) : undefined, min, max };
}

function numberValues(vector: NumberVector, type: ColumnType, start: number, end: number): ChunkValues {
  const levels = new Uint8Array(end - start);
  const room = new Float64Array(end - start);
  let [count, min, max] = [0, Infinity, -Infinity];
  for (let row = start; row < end; row++) {
    const number = vector.numbers[row]!;
    if (Number.isNaN(number)) continue;
    levels[row - start] = 1;
    room[count++] = number;
    if (number < min) min = number;
    if (number > max) max = number;
  }
  if (count === 0) return { levels, plain: new Uint8Array(0), plainCount: 0, min: undefined, max: undefined };
  if (vector.exact) return { levels, ...exactValues(vector, start, end, count) };
  const numbers = room.subarray(0, count);
  const { distinct, codes } = (type === 'timestamp' ? undefined : dictionaryOf(numbers)) ?? { distinct: numbers };
  // The format asks for -0 as a lower bound of 0, in case a reader tells the two apart.
  const bounds =
    type === 'double'
      ? { min: min || -0, max }
      : type === 'int32'
        ? { min, max }
        : { min: BigInt(min), max: BigInt(max) };
  return { levels, plain: plainNumbers(distinct, type), plainCount: distinct.length, codes, ...bounds };
}

function exactValues(vector: NumberVector, start: number, end: number, count: number): Omit<ChunkValues, 'levels'> {
  const values = new BigInt64Array(count);
  const { numbers, exact } = vector;
  for (let row = start, index = 0; row < end; row++) {
    if (!Number.isNaN(numbers[row])) values[index++] = exact![row] || BigInt(numbers[row]!);
  }
  let [lowest, highest] = [0, 0];
  for (let index = 1; index < count; index++) {
    if (values[index]! < values[lowest]!) lowest = index;
    if (values[index]! > values[highest]!) highest = index;
  }
  return { plain: new Uint8Array(values.buffer), plainCount: count, min: values[lowest], max: values[highest] };
}

/** Undefined when the values repeat too little for a dictionary to pay. */
function dictionaryOf(numbers: Float64Array): { distinct: Float64Array; codes?: Uint32Array } | undefined {
  const most = Math.min(MAX_NUMBER_DICTIONARY, numbers.length * 0.7);
  const codeOf = new Map<number, number>();
  const codes = new Uint32Array(numbers.length);
  for (let index = 0; index < numbers.length; index++) {
    const number = numbers[index]!;
    let code = index > 0 && number === numbers[index - 1] ? codes[index - 1] : codeOf.get(number);
    if (code === undefined) {
      if (codeOf.size > most) return undefined;
      codeOf.set(number, (code = codeOf.size));
    }
    codes[index] = code;
  }
  return { distinct: Float64Array.from(codeOf.keys()), codes };
}

function plainNumbers(numbers: Float64Array, type: ColumnType): Uint8Array {
  if (type === 'double') return new Uint8Array(numbers.buffer, numbers.byteOffset, numbers.byteLength);
  if (type === 'int32') return new Uint8Array(new Int32Array(numbers).buffer);
  // The low and high half of each 64-bit integer, which spares making a bigint of it.
  const halves = new Int32Array(numbers.length * 2);
  for (let index = 0; index < numbers.length; index++) {
    halves[2 * index] = numbers[index]! | 0;
    halves[2 * index + 1] = Math.floor(numbers[index]! / 2 ** 32);
  }
  return new Uint8Array(halves.buffer);
}
