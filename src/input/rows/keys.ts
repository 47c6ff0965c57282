const MAX_KEYS = 12;
const MAX_KEY_CHARS = 40;

/** The first few distinct keys that were seen, for a warning. */
export class KeyList {
  readonly #keys = new Set<string>();

  get isEmpty(): boolean {
    return this.#keys.size === 0;
  }

  add(keys: readonly string[]): void {
    for (const key of keys) if (this.#keys.size <= MAX_KEYS) this.#keys.add(key.slice(0, MAX_KEY_CHARS));
  }

  /** Quoted, since a key can hold anything. */
  describe(): string {
    const shown = [...this.#keys].slice(0, MAX_KEYS).map((key) => JSON.stringify(key));
    return this.isEmpty ? 'none' : `${shown.join(', ')}${this.#keys.size > MAX_KEYS ? ' and more' : ''}`;
  }
}
