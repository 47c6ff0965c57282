import { pMapIterable } from 'p-map';
import { Batch } from '../columns/batch.js';
import { addCounts } from '../counts.js';
import { uniqueName } from '../identity.js';
import type { InputFile } from '../input/discover.js';
import type { JsonRecord } from '../input/json.js';
import { FileReader, type FileSink, type SourceFile } from '../input/read-file.js';
import { playReader, songReader, type TypedReader } from '../input/records.js';
import { excerpt, Fault } from '../input/reject.js';
import { locate, readWhole, type Store } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import { repairBatch } from './garbled.js';
import { spillPlays, spillSongs } from './shuffle.js';
import { SpillWriter } from './spill-writer.js';
import { type Manifest, type MapSettings, type Slice, type Spill, spillFolder } from './work.js';

/** A spill is written when any of these is reached, which bounds a mapper's memory whatever its input. */
const SPILL_AT = { rows: 250_000, chars: 8_000_000, rejects: 10_000 };
/** Files up to this size are fetched ahead, many at a time. */
const SMALL_FILE_BYTES = 256 * 1024;

const REJECT_COLUMNS = [
  { name: 'file', type: 'string' },
  { name: 'line', type: 'int64' },
  { name: 'reason', type: 'string' },
  { name: 'detail', type: 'string' },
  { name: 'text', type: 'string' },
] as const;

/** Streams a slice's files and spills their records by key. */
export async function mapSlice(
  stores: Stores,
  lake: Store,
  slice: Slice,
  task: { settings: MapSettings; staging: { runId: string } },
): Promise<Manifest> {
  const input = await stores.open(slice.root);
  const mapper = new Mapper(lake, slice, task.settings);
  const reader = new FileReader(mapper, task.settings.read);
  for await (const file of pMapIterable(slice.files, (file) => fetchIfSmall(input, file), {
    concurrency: input.concurrency,
  })) {
    await reader.read(file, slice.range);
  }
  await mapper.spill();
  const { spills, records, rejectsByReason } = mapper;
  const { files, skipped, unreadable, lines } = reader;
  return { runId: task.staging.runId, spills, records, rejectsByReason, files, skipped, unreadable, lines };
}

async function fetchIfSmall(input: Store, file: InputFile): Promise<SourceFile> {
  const bytes = file.size <= SMALL_FILE_BYTES ? await readWhole(input.read(file)) : undefined;
  return {
    name: locate(input, file.key),
    size: file.size,
    bytes,
    read: (range) => (bytes ? [bytes.subarray(range?.start, range?.end)] : input.read(file, range)),
  };
}

class Mapper implements FileSink {
  readonly spills: Spill[] = [];
  readonly records: Manifest['records'] = { read: 0, kept: 0, notPlays: 0, duplicates: 0, rejected: 0, garbled: 0 };
  readonly rejectsByReason = {};
  readonly #attempt = uniqueName();
  readonly #reader: TypedReader;
  #rows: Batch;
  #rejects = Batch.empty(REJECT_COLUMNS);
  #file = '';

  constructor(
    private readonly lake: Store,
    private readonly slice: Slice,
    private readonly settings: MapSettings,
  ) {
    this.#reader = slice.kind === 'logs' ? playReader() : songReader(settings.songPartitions);
    this.#rows = Batch.empty(this.#reader.columns);
  }

  open(name: string): void {
    this.#file = name;
  }

  record(record: JsonRecord, line: number): void {
    try {
      const row = this.#reader.read(record);
      if (row) this.#rows.push(row);
      else this.records.notPlays++;
      this.records.read++;
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      this.reject(error, Buffer.from(record.text), line);
    }
  }

  reject({ reason, message }: Fault, text: Buffer, line: number): void {
    this.records.read++;
    this.records.rejected++;
    addCounts(this.rejectsByReason, { [reason]: 1 });
    this.#rejects.push([this.#file, line, reason, message.toWellFormed(), excerpt(text)]);
  }

  pause(): Promise<void> | undefined {
    const rows = this.#rows;
    const isFull =
      rows.length >= SPILL_AT.rows || rows.chars >= SPILL_AT.chars || this.#rejects.length >= SPILL_AT.rejects;
    return isFull ? this.spill() : undefined;
  }

  async spill(): Promise<void> {
    const [rows, rejects] = [this.#rows, this.#rejects];
    if (rows.length + rejects.length === 0) return;
    [this.#rows, this.#rejects] = [Batch.empty(this.#reader.columns), Batch.empty(REJECT_COLUMNS)];
    const spill = new SpillWriter();
    const { batch, garbledRows } = repairBatch(rows, this.settings.repairText);
    const kept =
      this.slice.kind === 'logs' ? spillPlays(spill, batch) : spillSongs(spill, batch, this.settings.songPartitions);
    addCounts(this.records, { kept, duplicates: rows.length - kept, garbled: garbledRows });
    if (rejects.length > 0) spill.add('rejects', rejects, new Float64Array(rejects.length));
    const key = `${spillFolder(this.slice.digest)}/${this.#attempt}-${this.spills.length}.spill`;
    this.spills.push(await spill.writeTo(this.lake, key));
  }
}
