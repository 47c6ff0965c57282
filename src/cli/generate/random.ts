/** A seeded stream of choices that is the same on every machine. */
export class Random {
  #state: number;

  /** Different lists of numbers give unrelated streams, so any user or song can be made on its own. */
  constructor(...seeds: number[]) {
    this.#state = seeds.reduce((state, seed) => mix(mix(state + seed) + Math.floor(seed / 2 ** 32)), 1);
  }

  /** From 0 up to, not including, 1. */
  next(): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    return mix(this.#state) / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.next() * limit);
  }

  /** Low numbers far more often than high ones. */
  skewedBelow(limit: number): number {
    const fraction = this.next();
    return Math.floor(fraction * fraction * fraction * limit);
  }

  chance(probability: number): boolean {
    return this.next() < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }
}

function mix(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
