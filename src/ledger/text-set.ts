// A set of millions of texts at 8 bytes a slot, for the names of a large lake's files, which would not fit the controller's
// memory as strings. `has` is wrongly true once in 2^48 times for each member.
import { hash } from 'node:crypto';

const fingerprintOf = (text: string): number => hash('sha256', text, 'buffer').readUIntBE(0, 6);

export class TextSet {
  /** Open addressing, in which 0 marks a free slot. */
  #slots = new Float64Array(1024);
  #size = 0;

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  add(text: string): void {
    if (++this.#size > this.#slots.length * 0.7) this.#grow();
    this.#place(fingerprintOf(text));
  }

  has(text: string): boolean {
    return this.#slots[this.#slotOf(fingerprintOf(text))] !== 0;
  }

  #slotOf(fingerprint: number): number {
    let slot = fingerprint % this.#slots.length;
    while (this.#slots[slot] !== 0 && this.#slots[slot] !== fingerprint) slot = (slot + 1) % this.#slots.length;
    return slot;
  }

  #place(fingerprint: number): void {
    this.#slots[this.#slotOf(fingerprint)] = fingerprint;
  }

  #grow(): void {
    const old = this.#slots;
    this.#slots = new Float64Array(old.length * 2);
    for (const fingerprint of old) if (fingerprint !== 0) this.#place(fingerprint);
  }
}
