import { CsvFile } from './csv-file.js';

export type Output = 'raw' | 'clean';

/** A file that has no name yet. */
export interface Draft {
  output: Output;
  folder: string;
  extension: string;
  content: ArrayBuffer;
}

/** A file's first chunk, which is what many days with a row each would cost. */
const FILE_COST_BYTES = 4096;

/** The files that are being filled, one for each folder. */
export class Drafts {
  /** Roughly what they hold. Whoever writes to a file adds to it. */
  bytes = 0;
  readonly #open = new Map<string, Omit<Draft, 'content'> & { file: CsvFile }>();

  file(output: Output, folder: string, extension: string, header: string): CsvFile {
    const key = `${output} ${folder}`;
    if (!this.#open.has(key)) {
      const file = new CsvFile();
      this.bytes += FILE_COST_BYTES + file.write(header);
      this.#open.set(key, { output, folder, extension, file });
    }
    return this.#open.get(key)!.file;
  }

  /** Finds a topic's file for a date, fastest when the date is the same as before. It is good until `take`. */
  byDate(output: Output, topic: string, header: string): (date: string | null) => CsvFile {
    let last: { date: string | null; file: CsvFile } | undefined;
    return (date) => {
      if (last?.date !== date)
        last = { date, file: this.file(output, `${topic}/${date?.replaceAll('-', '/') ?? 'undated'}`, 'csv', header) };
      return last.file;
    };
  }

  take(): Draft[] {
    const drafts = [...this.#open.values()].map(({ file, ...place }) => ({ ...place, content: file.content() }));
    this.#open.clear();
    this.bytes = 0;
    return drafts;
  }
}
