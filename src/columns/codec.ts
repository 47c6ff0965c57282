// A batch as bytes, as row files and spills hold it. It is Snappy over the header's length, the header as JSON, and then
// each column's array in the narrowest type that fits.
import { compressSync, uncompressSync } from 'snappy';
import { Batch } from './batch.js';
import { NumberVector, TextVector, type Vector } from './vector.js';

const ARRAYS = { u8: Uint8Array, u16: Uint16Array, u32: Uint32Array, f64: Float64Array };
const ALIGNMENT = 8;

interface Header {
  rows: number;
  columns: { name: string; array: keyof typeof ARRAYS; dictionary?: (string | null)[]; hasExact?: boolean }[];
}

export function encodeBatch(batch: Batch): Buffer {
  const header: Header = { rows: batch.length, columns: [] };
  const arrays: ArrayBufferView[] = [];
  batch.vectors.forEach((vector, index) => {
    const name = batch.names[index]!;
    const isText = vector instanceof TextVector;
    const values = (isText ? vector.codes : vector.numbers).subarray(0, batch.length);
    const array = narrowest(isText ? vector.dictionary.length : largestWhole(values as Float64Array));
    const exact = isText ? undefined : vector.exact?.subarray(0, batch.length);
    arrays.push(values instanceof ARRAYS[array] ? values : new ARRAYS[array](values), ...(exact ? [exact] : []));
    header.columns.push(isText ? { name, array, dictionary: vector.dictionary } : { name, array, hasExact: !!exact });
  });
  const json = Buffer.from(JSON.stringify(header));
  const parts = [new Uint32Array([json.length]), json, ...arrays].flatMap((part) => [
    new Uint8Array(part.buffer, part.byteOffset, part.byteLength),
    new Uint8Array(padded(part.byteLength) - part.byteLength),
  ]);
  return compressSync(Buffer.concat(parts));
}

export function decodeBatch(encoded: Buffer): Batch {
  const unpacked = uncompressSync(encoded, { asBuffer: true }) as Buffer;
  const bytes = unpacked.byteOffset % ALIGNMENT === 0 ? unpacked : Buffer.from(new Uint8Array(unpacked).buffer);
  const jsonBytes = bytes.readUInt32LE(0);
  const { rows, columns } = JSON.parse(bytes.toString('utf8', ALIGNMENT, ALIGNMENT + jsonBytes)) as Header;
  let offset = bytes.byteOffset + ALIGNMENT + padded(jsonBytes);
  const next = <T extends ArrayBufferView>(type: new (buffer: ArrayBuffer, offset: number, length: number) => T): T => {
    const array = new type(bytes.buffer as ArrayBuffer, offset, rows);
    offset += padded(array.byteLength);
    return array;
  };
  const vectors = columns.map(({ array, dictionary, hasExact }): Vector => {
    const values = next<InstanceType<(typeof ARRAYS)[typeof array]>>(ARRAYS[array]);
    if (dictionary) return new TextVector(dictionary, new Uint32Array(values));
    const numbers = values instanceof Float64Array ? values : new Float64Array(values);
    return new NumberVector(numbers, hasExact ? next(BigInt64Array) : undefined);
  });
  return new Batch(
    columns.map(({ name }) => name),
    vectors,
  );
}

const padded = (bytes: number): number => Math.ceil(bytes / ALIGNMENT) * ALIGNMENT;

const narrowest = (largest: number): keyof typeof ARRAYS =>
  largest < 2 ** 8 ? 'u8' : largest < 2 ** 16 ? 'u16' : largest < 2 ** 32 ? 'u32' : 'f64';

/** Infinity unless every number fits an unsigned 32-bit integer. */
function largestWhole(numbers: Float64Array): number {
  let largest = 0;
  for (let row = 0; row < numbers.length; row++) {
    const number = numbers[row]!;
    if (number >>> 0 !== number) return Infinity;
    if (number > largest) largest = number;
  }
  return largest;
}
