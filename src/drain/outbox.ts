import type { Settings } from '../config/schema.js';
import { addCounts } from '../counts.js';
import { type Message, RAW_COLUMNS } from '../input/raw-csv.js';
import { excerpt, Fault } from '../input/reject.js';
import { FORMAT, ownKey } from '../lake/own-files.js';
import type { DrainReport } from '../telemetry/report.js';
import { Cleaner } from './cleaner.js';
import { CsvFile, ROW_END } from './csv-file.js';
import { rawDateOf, writeRawRow } from './raw-row.js';
import { kindsByTopic, TOPIC_COLUMNS } from './topics.js';

export type Output = 'raw' | 'clean';

export interface Draft {
  output: Output;
  folder: string;
  extension: string;
  file: CsvFile;
}

export type Tally = Pick<DrainReport, 'topics' | 'rejects'>;

export const REJECTS = ownKey('drain-rejects');

const RAW_HEADER = RAW_COLUMNS.join() + ROW_END;
/** A file's first chunk, which is what many days with a row each would cost. */
const FILE_COST_BYTES = 4096;

/** Holds the files that messages become, until they are taken to be committed. */
export class Outbox {
  /** Roughly what it holds. */
  bytes = 0;
  #drafts = new Map<string, Draft>();
  #tally: Tally = { topics: {}, rejects: { byReason: {} } };
  readonly #cleaners: Map<string, Cleaner>;

  constructor(settings: Settings) {
    const kinds = [...kindsByTopic(settings.kafka.topics)];
    this.#cleaners = new Map(kinds.map(([topic, kind]) => [topic, new Cleaner(TOPIC_COLUMNS[kind], settings)]));
  }

  addRaw(topic: string, messages: readonly Message[]): void {
    const fileFor = this.#byDate('raw', topic, RAW_HEADER);
    for (const message of messages) {
      const file = fileFor(rawDateOf(message));
      this.bytes += writeRawRow(file, message);
    }
  }

  /** Each message becomes a clean row or a reject. */
  addClean(topic: string, messages: readonly Message[]): void {
    const cleaner = this.#cleaners.get(topic)!;
    const fileFor = this.#byDate('clean', topic, cleaner.header);
    const counts = (this.#tally.topics[topic] ??= { messages: 0, clean: 0, rejected: 0 });
    counts.messages += messages.length;
    for (const message of messages) {
      const result = cleaner.clean(message.value);
      const isReject = result instanceof Fault;
      const file = isReject ? this.#file('raw', `${REJECTS}/${topic}`, 'jsonl', '') : fileFor(result.date);
      this.bytes += file.write(isReject ? rejectLine(topic, message, result) : result.row);
      counts[isReject ? 'rejected' : 'clean']++;
      if (isReject) addCounts(this.#tally.rejects.byReason, { [result.reason]: 1 });
    }
  }

  take(): { drafts: Draft[]; tally: Tally } {
    const taken = { drafts: [...this.#drafts.values()], tally: this.#tally };
    [this.bytes, this.#drafts, this.#tally] = [0, new Map<string, Draft>(), { topics: {}, rejects: { byReason: {} } }];
    return taken;
  }

  #byDate(output: Output, topic: string, header: string): (date: string | null) => CsvFile {
    let last: { date: string | null; file: CsvFile } | undefined;
    return (date) => {
      if (last?.date !== date)
        last = { date, file: this.#file(output, `${topic}/${date?.replaceAll('-', '/') ?? 'undated'}`, 'csv', header) };
      return last.file;
    };
  }

  #file(output: Output, folder: string, extension: string, header: string): CsvFile {
    const key = `${output} ${folder}`;
    if (!this.#drafts.has(key)) {
      const file = new CsvFile();
      this.bytes += FILE_COST_BYTES + file.write(header);
      this.#drafts.set(key, { output, folder, extension, file });
    }
    return this.#drafts.get(key)!.file;
  }
}

function rejectLine(topic: string, { partition, offset, value }: Message, { reason, message }: Fault): string {
  const rest = JSON.stringify({
    reason,
    detail: message.toWellFormed(),
    text: value && excerpt(value),
    format: FORMAT,
  });
  return `{"topic":${JSON.stringify(topic)},"partition":${partition},"offset":${offset},${rest.slice(1)}\n`;
}
