import type { Batch } from '../../columns/batch.js';
import { monthOf, yearOf } from '../../tables/calendar.js';
import { type ColumnType, type Table, timeColumnOf } from '../../tables/table.js';
import type { PartitionValues } from '../format.js';
import { statsColumns } from '../skipping.js';
import { fieldIdOf } from './definition.js';

/** What a manifest says of a data file, beside its name and size. */
export interface IcebergFacts {
  /** Its partition, in months since January 1970. Absent in a table that is not partitioned. */
  month?: number;
  /** JSON of each bounded column's name, lowest value and highest value. One text takes less memory than its arrays. */
  bounds: string;
}

/** A value in Iceberg's binary form, with the id of its column. */
export interface Bound {
  key: number;
  value: Buffer;
}

const FIRST_YEAR = 1970;

/** @param rows At least one, all of one month, in the order of the table's key. */
export function icebergFactsOf(table: Table, rows: Batch): IcebergFacts {
  const time = timeColumnOf(table);
  const firstMs = time && Number(rows.vector(time.name).get(0));
  const sameInAllRows = table.columns.filter(({ ofTime }) => ofTime === 'year' || ofTime === 'month');
  const bounds = [...statsColumns(table), ...sameInAllRows].map(({ name }) => {
    const values = rows.vector(name);
    return [name, String(values.get(0)), String(values.get(rows.length - 1))];
  });
  return {
    month: firstMs === undefined ? undefined : (yearOf(firstMs) - FIRST_YEAR) * 12 + monthOf(firstMs) - 1,
    bounds: JSON.stringify(bounds),
  };
}

export const yearAndMonthOf = (month: number | undefined): PartitionValues =>
  month === undefined ? {} : { year: String(FIRST_YEAR + Math.floor(month / 12)), month: String((month % 12) + 1) };

export function boundsOf(table: Table, { bounds }: IcebergFacts): { lower: Bound[]; upper: Bound[] } {
  const [lower, upper]: [Bound[], Bound[]] = [[], []];
  for (const [name, lowest, highest] of JSON.parse(bounds) as [string, string, string][]) {
    const column = table.columns.find((candidate) => candidate.name === name)!;
    const key = fieldIdOf(table, column);
    lower.push({ key, value: toBinary(column.type, lowest) });
    upper.push({ key, value: toBinary(column.type, highest) });
  }
  return { lower, upper };
}

/** For the types of the columns that have bounds: text as UTF-8, and numbers and microseconds with the low byte first. */
export function toBinary(type: ColumnType, value: string | number): Buffer {
  if (type === 'string') return Buffer.from(String(value));
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(BigInt(value) * (type === 'timestamp' ? 1000n : 1n));
  return type === 'int32' ? bytes.subarray(0, 4) : bytes;
}
