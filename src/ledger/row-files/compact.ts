// Compaction copies stored rows into a new segment, without those that are discarded or that `row-filter.ts` takes out.
// The controller plans it, and workers do it.
import { sumOf } from '../../collections.js';
import type { Batch } from '../../columns/batch.js';
import { uniqueName } from '../../identity.js';
import { DAY_MS } from '../../tables/calendar.js';
import { type InputKind, TIME_COLUMN } from '../../tables/table.js';
import type { IndexRef } from '../commits/commit.js';
import type { Compaction } from '../plan-compaction.js';
import { copyOfEntry, type FileEntry, type Segment, tally } from '../segment.js';
import { isDiscarded, isLive } from '../spans.js';
import type { RowContext } from './mapping.js';
import { RowFilter } from './row-filter.js';
import { fetchWholeFile, newRowFile, readStreams, type Section } from './sections.js';
import { countReject, countTimes, FULL_ROW_FILE, noteRejectTimes } from './segment-writer.js';
import {
  countOfReason,
  derivedBuilders,
  FILE_COLUMN,
  keyedAsStored,
  OTHER_RECORDS,
  otherStream,
  REJECTS,
  rowStream,
  type Stream,
  streamOf,
} from './streams.js';

export interface Compacted {
  /** For each compaction: its segment, or null if that was left as it is. */
  segments: (Segment | null)[];
  /** The days on which the tables lose rows that were erased. */
  changedDays: number[];
}

export async function compactSegments(context: RowContext, compactions: readonly Compaction[]): Promise<Compacted> {
  const changedDays = new Set<number>();
  const made: Compacted['segments'] = [];
  for (const { segments, isOnlyForErasure } of compactions) {
    const isNeeded = !isOnlyForErasure || (await holdsErased(context, segments[0]!));
    made.push(isNeeded ? await new Compactor(context, segments[0]!.kind, changedDays).merge(segments) : null);
  }
  return { segments: made, changedDays: [...changedDays] };
}

/** Everyone with a play has a row in the stream that is keyed by user, so the plays need not be read. */
export async function holdsErased(
  { lake, schema, settings }: RowContext,
  { kind, rowFiles }: Segment,
): Promise<boolean> {
  const filter = new RowFilter(settings, kind);
  const ofEvents = kind === 'logs' ? [...derivedBuilders(schema, kind).map(({ stream }) => stream), OTHER_RECORDS] : [];
  for (const rowFile of rowFiles) {
    for await (const { section, batch: stored } of readStreams(lake, rowFile, [...ofEvents, REJECTS.name])) {
      const { fates, batch } = filter.judge(section.stream, stored);
      if (fates.includes('erased') || batch !== stored) return true;
    }
  }
  return false;
}

class Compactor {
  readonly #filter: RowFilter;
  readonly #rowStream: string;
  /** By name, in the order in which a row file has them. */
  readonly #streams: Map<string, Stream>;
  readonly #entries: FileEntry[] = [];
  /** Rows keep the columns that they were stored with, which are the same in all segments of one mapping. */
  readonly #buffers = new Map<Stream, Batch>();

  constructor(
    private readonly context: RowContext,
    private readonly kind: InputKind,
    private readonly changedDays: Set<number>,
  ) {
    const { schema, settings } = context;
    const rows = rowStream(schema, kind);
    const streams = [rows, ...derivedBuilders(schema, kind).map(streamOf), otherStream(schema, kind), REJECTS];
    this.#streams = new Map(streams.map((stream) => [stream.name, stream]));
    this.#rowStream = rows.name;
    this.#filter = new RowFilter(settings, kind);
  }

  async merge(sources: readonly Segment[]): Promise<Segment> {
    const rowFiles: IndexRef[] = [];
    for (const source of sources) {
      const indexes = source.files.map((old) => (isDiscarded(old) ? -1 : this.#entries.push(copyOfEntry(old)) - 1));
      for (const rowFile of source.rowFiles) {
        const { sections, rowsOf } = await fetchWholeFile(this.context.lake, rowFile);
        if (this.#wouldOverflow(sections)) rowFiles.push(...(await this.#flush()));
        for (const section of sections) {
          // The stream of a table that has been taken out of the code has no reader.
          const stream = this.#streams.get(section.stream);
          if (stream) this.#copy(stream, rowsOf(section), indexes);
        }
      }
    }
    rowFiles.push(...(await this.#flush()));
    return { ...sources[0]!, id: uniqueName(), files: this.#entries, rowFiles };
  }

  /** @param indexes For each entry of the old segment: its index in the new one, or -1. */
  #copy(stream: Stream, stored: Batch, indexes: readonly number[]): void {
    const { fates, batch } = this.#filter.judge(stream.name, stored);
    const files = batch.numbers(FILE_COLUMN.name);
    const copied: number[] = [];
    for (const [row, fate] of fates.entries()) {
      const entry = this.#entries[(files[row] = indexes[files[row]!]!)];
      if (!entry) continue;
      if (fate === 'stays') copied.push(row);
      else this.#countRemoved(stream, batch, row, entry, fate);
    }
    if (!this.#buffers.has(stream)) this.#buffers.set(stream, batch.take(new Uint32Array(0)));
    this.#buffers.get(stream)!.append(batch.take(Uint32Array.from(copied)), 0, copied.length);
  }

  #countRemoved(stream: Stream, batch: Batch, row: number, entry: FileEntry, fate: 'erased' | 'expired'): void {
    if (fate === 'expired') entry.lacksBeforeMs = this.context.settings.storesFromMs;
    if (stream === REJECTS) {
      const reason = batch.text('reason').get(row)!;
      countReject(entry, reason, -1);
      if (countOfReason(reason) !== 'withoutTime') tally(entry, fate, 1);
    }
    if (!this.#hasEvents(stream)) return;
    tally(entry, 'events', -1);
    if (stream.name === this.#rowStream) {
      tally(entry, 'rows', -1);
      tally(entry, fate, 1);
    }
    if (fate === 'erased' && isLive(entry)) this.changedDays.add(Math.floor(batch.numbers(TIME_COLUMN)[row]! / DAY_MS));
  }

  #hasEvents({ name }: Stream): boolean {
    return this.kind === 'logs' && (name === this.#rowStream || name === OTHER_RECORDS);
  }

  #wouldOverflow(next: readonly Section[]): boolean {
    const buffers = [...this.#buffers.values()];
    const rows = sumOf(buffers, ({ length }) => length) + sumOf(next, ({ weight }) => weight);
    return rows > FULL_ROW_FILE.rows || sumOf(buffers, ({ chars }) => chars) >= FULL_ROW_FILE.chars;
  }

  #flush(): Promise<IndexRef[]> {
    const { lake, staging, settings } = this.context;
    const rowFile = newRowFile(staging, settings.sectionDays);
    for (const stream of this.#streams.values()) {
      const batch = this.#buffers.get(stream);
      if (!batch) continue;
      rowFile.add(keyedAsStored(stream, batch), batch);
      if (this.#hasEvents(stream)) countTimes(this.#entries, batch, stream.name === this.#rowStream);
      if (stream === REJECTS) noteRejectTimes(this.#entries, batch);
    }
    this.#buffers.clear();
    return rowFile.writeTo(lake);
  }
}
