const MOST_FOLDERS = 10;

/** A few folders that together hold all the files added. When they would be too many, their parents stand for them. */
export class FolderSummary {
  #folders = new Set<string>();
  #depth = Infinity;

  add(file: string): void {
    const parts = file.split('/').slice(0, -1);
    this.#folders.add(parts.slice(0, this.#depth).join('/'));
    while (this.#folders.size > MOST_FOLDERS) this.#goUp();
  }

  /** The same list for the same files, in whatever order they came. */
  list(): string[] {
    return [...this.#folders].sort();
  }

  #goUp(): void {
    const paths = [...this.#folders].map((folder) => folder.split('/'));
    this.#depth = Math.max(...paths.map(({ length }) => length)) - 1;
    this.#folders = new Set(paths.map((parts) => parts.slice(0, this.#depth).join('/')));
  }
}
