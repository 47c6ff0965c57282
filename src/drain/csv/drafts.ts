import { sumOf } from '../../collections.js';
import type { Output } from '../ledger/files.js';
import { CsvFile } from './csv-file.js';

/** A file that has no name yet. */
export interface Draft {
  output: Output;
  folder: string;
  extension: string;
  content: ArrayBuffer;
}

/** The files that are being filled, one for each folder. */
export class Drafts {
  readonly #open = new Map<string, Omit<Draft, 'content'> & { file: CsvFile }>();

  /** Roughly the memory that they take. */
  get bytes(): number {
    return sumOf([...this.#open.values()], ({ file }) => file.bytes);
  }

  file(output: Output, folder: string, extension: string, header: string): CsvFile {
    const key = `${output} ${folder}`;
    if (!this.#open.has(key)) {
      const file = new CsvFile();
      file.verbatim(header);
      this.#open.set(key, { output, folder, extension, file });
    }
    return this.#open.get(key)!.file;
  }

  /** Finds a topic's file for a date, fastest when the date is the same as before. It is good until `take`. */
  byDate(output: Output, topic: string, header: string): (date: string | null) => CsvFile {
    let last: { date: string | null; file: CsvFile } | undefined;
    return (date) => {
      if (last?.date !== date) {
        const folder = `${topic}/${date?.replaceAll('-', '/') ?? 'undated'}`;
        last = { date, file: this.file(output, folder, 'csv', header) };
      }
      return last.file;
    };
  }

  take(): Draft[] {
    const drafts = [...this.#open.values()].map(({ file, ...place }) => ({ ...place, content: file.content() }));
    this.#open.clear();
    return drafts;
  }
}
