import { compareText } from '../../columns/order.js';
import { type NumberVector, TextVector } from '../../columns/vector.js';
import type { ColumnType } from '../../tables/table.js';
import { numberDictionary } from './number-dictionary.js';
import { isInMicros, type ParquetColumn } from './writer.js';

/** One row group of one column, in the shape that Parquet's pages take. */
export interface ChunkValues {
  rows: number;
  /** 1 for each row that has a value, and 0 for a null. Absent when no row is null. */
  levels?: Uint32Array;
  /** PLAIN-encoded: the dictionary if there are codes, and otherwise every value that is not null. */
  plain: Uint8Array;
  plainCount: number;
  codes?: Uint32Array;
  min?: string | number | bigint;
  max?: string | number | bigint;
}

type Values = Omit<ChunkValues, 'rows' | 'levels'>;

export function chunkValues(column: ParquetColumn, start: number, end: number): ChunkValues {
  const { values } = column;
  const rows = end - start;
  const levels =
    values instanceof TextVector
      ? textLevels(values.codes.subarray(start, end))
      : numberLevels(values.numbers.subarray(start, end));
  if (levels && !levels.includes(1)) return { rows, levels, plain: new Uint8Array(0), plainCount: 0 };
  if (values instanceof TextVector) return { rows, levels, ...textValues(values, start, end) };
  if (values.exact) return { rows, levels, ...exactValues(values, start, end) };
  const numbers = values.numbers.subarray(start, end);
  return {
    rows,
    levels,
    ...numberValues(levels ? numbers.filter((number) => !Number.isNaN(number)) : numbers, column),
  };
}

function textLevels(codes: Uint32Array): Uint32Array | undefined {
  if (!codes.includes(0)) return undefined;
  const levels = new Uint32Array(codes.length);
  for (let row = 0; row < codes.length; row++) levels[row] = Math.min(codes[row]!, 1);
  return levels;
}

function numberLevels(numbers: Float64Array): Uint32Array | undefined {
  if (!numbers.includes(NaN)) return undefined;
  const levels = new Uint32Array(numbers.length);
  for (let row = 0; row < numbers.length; row++) levels[row] = Number.isNaN(numbers[row]) ? 0 : 1;
  return levels;
}

/** The dictionary holds only the values that these rows use. */
function textValues({ codes: allCodes, dictionary }: TextVector, start: number, end: number): Values {
  const codes = new Uint32Array(end - start);
  const recoded = new Uint32Array(dictionary.length);
  const texts: string[] = [];
  let count = 0;
  let chars = 0;
  for (let row = start; row < end; row++) {
    const code = allCodes[row]!;
    if (code === 0) continue;
    if (recoded[code] === 0) {
      recoded[code] = texts.push(dictionary[code]!);
      chars += dictionary[code]!.length;
    }
    codes[count++] = recoded[code]! - 1;
  }
  const plain = Buffer.allocUnsafe(4 * texts.length + 3 * chars);
  let offset = 0;
  let min = texts[0]!;
  let max = texts[0]!;
  for (const text of texts) {
    const bytes = plain.write(text, offset + 4);
    offset = plain.writeUInt32LE(bytes, offset) + bytes;
    if (compareText(text, min) < 0) min = text;
    if (compareText(text, max) > 0) max = text;
  }
  return { plain: plain.subarray(0, offset), plainCount: texts.length, codes: codes.subarray(0, count), min, max };
}

/** One bit for each value, the lowest first. */
function booleanValues(numbers: Float64Array): Values {
  const plain = new Uint8Array(Math.ceil(numbers.length / 8));
  for (let index = 0; index < numbers.length; index++) plain[index >>> 3]! |= numbers[index]! << (index & 7);
  return { plain, plainCount: numbers.length };
}

function numberValues(numbers: Float64Array, column: ParquetColumn): Values {
  const { type } = column;
  const scale = isInMicros(column) ? 1000 : 1;
  if (type === 'boolean') return booleanValues(numbers);
  const { distinct, codes } = (type === 'timestamp' ? undefined : numberDictionary(numbers)) ?? { distinct: numbers };
  const values = { plain: plainNumbers(distinct, type, scale), plainCount: distinct.length, codes };
  const { min, max } = boundsOf(distinct);
  // The format asks for -0 as a lower bound of 0, in case a reader tells the two apart.
  if (type === 'double') return { ...values, min: min || -0, max };
  if (type === 'int32') return { ...values, min, max };
  return { ...values, min: BigInt(min) * BigInt(scale), max: BigInt(max) * BigInt(scale) };
}

function boundsOf(numbers: Float64Array): { min: number; max: number } {
  let min = Infinity;
  let max = -Infinity;
  for (let index = 0; index < numbers.length; index++) {
    if (numbers[index]! < min) min = numbers[index]!;
    if (numbers[index]! > max) max = numbers[index]!;
  }
  return { min, max };
}

function exactValues({ numbers, exact }: NumberVector, start: number, end: number): Values {
  const room = new BigInt64Array(end - start);
  let count = 0;
  let lowest = 0;
  let highest = 0;
  for (let row = start; row < end; row++) {
    if (Number.isNaN(numbers[row])) continue;
    if (exact![row] === 0n) room[count] = BigInt(numbers[row]!);
    else room[count] = exact![row]!;
    if (room[count]! < room[lowest]!) lowest = count;
    if (room[count]! > room[highest]!) highest = count;
    count++;
  }
  return { plain: new Uint8Array(room.buffer, 0, count * 8), plainCount: count, min: room[lowest], max: room[highest] };
}

/** @param scale What 64-bit integers are multiplied by. */
function plainNumbers(numbers: Float64Array, type: ColumnType, scale: number): Uint8Array {
  if (type === 'double') return new Uint8Array(numbers.buffer, numbers.byteOffset, numbers.byteLength);
  if (type === 'int32') return new Uint8Array(new Int32Array(numbers).buffer);
  // The low and high half of each 64-bit integer, which spares making a bigint of it. Each is scaled by itself, as the
  // whole product can be too large for a double to hold exactly.
  const halves = new Int32Array(numbers.length * 2);
  for (let index = 0; index < numbers.length; index++) {
    const low = (numbers[index]! >>> 0) * scale;
    halves[2 * index] = low | 0;
    halves[2 * index + 1] = Math.floor(numbers[index]! / 2 ** 32) * scale + Math.floor(low / 2 ** 32);
  }
  return new Uint8Array(halves.buffer);
}
