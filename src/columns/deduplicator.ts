import { asStored, type KeyedTable, latestFirst, type Value } from '../tables/table.js';
import { Batch } from './batch.js';
import { compareValues } from './order.js';
import type { Vector } from './vector.js';

const SPARE_ROWS = 65_536;

/** Keeps the latest record of each key of a table. Its memory follows the keys, not the records offered. */
export class Deduplicator {
  readonly #rowOf = new Map<Value, number>();
  readonly #order;
  readonly #names;
  #kept: Batch | undefined;

  constructor(private readonly table: KeyedTable) {
    const order = latestFirst(table);
    this.#names = [...new Set([table.key, ...order.map(({ column }) => column)])];
    this.#order = order.map((ordering) => ({ ...ordering, index: this.#names.indexOf(ordering.column) }));
  }

  get size(): number {
    return this.#rowOf.size;
  }

  /** Considers rows `start` up to `end`. Those without a key are left out. */
  offer(records: Batch, start: number, end: number): void {
    const batch = records.select(this.#names);
    const kept = (this.#kept ??= batch.take(new Uint32Array(0)));
    const keys = batch.vectors[0]!;
    // Later rows tend to be the latest, and trying them first spares replacing a key's record over and over.
    for (let row = end - 1; row >= start; row--) {
      const key = keys.get(row);
      if (key === null) continue;
      const holder = this.#rowOf.get(key);
      if (holder !== undefined && !this.#isLater(batch.vectors, row, kept.vectors, holder)) continue;
      this.#rowOf.set(key, kept.length);
      for (let index = 0; index < kept.vectors.length; index++)
        kept.vectors[index]!.push(batch.vectors[index]!.get(row));
    }
    if (kept.length > 2 * this.size + SPARE_ROWS) this.#dropReplaced(kept);
  }

  has(key: Value): boolean {
    return this.#rowOf.has(key);
  }

  /** One row for each key, in the order of the keys. */
  result(): Batch {
    if (!this.#kept) return Batch.empty(asStored(this.table.columns));
    const keys = this.#kept.vectors[0]!;
    const rows = new Uint32Array([...this.#rowOf.values()]);
    if ('numbers' in keys && !keys.exact) {
      // Sorting the keys themselves needs no comparator, and is several times faster.
      const sorted = new Float64Array([...this.#rowOf.keys()] as number[]).sort();
      for (let index = 0; index < rows.length; index++) rows[index] = this.#rowOf.get(sorted[index]!)!;
    } else rows.sort((a, b) => compareValues(keys.get(a), keys.get(b)));
    return this.#kept.take(rows);
  }

  #isLater(offered: Vector[], row: number, kept: Vector[], holder: number): boolean {
    for (const { index, descending, isPresent } of this.#order) {
      const value = offered[index]!.get(row);
      const held = kept[index]!.get(holder);
      const order = isPresent ? Number(value === null) - Number(held === null) : compareValues(value, held, descending);
      if (order !== 0) return order < 0;
    }
    return false;
  }

  #dropReplaced(kept: Batch): void {
    this.#kept = kept.take(Uint32Array.from(this.#rowOf.values()));
    let row = 0;
    for (const key of this.#rowOf.keys()) this.#rowOf.set(key, row++);
  }
}
