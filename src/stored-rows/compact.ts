// Compaction copies stored rows into a new segment, without those that are void, or that `row-filter.ts` or
// `repeats.ts` takes out.
import { addCounts, sumOf } from '../collections/counts.js';
import type { Batch } from '../columns/batch.js';
import type { IndexRef } from '../commits/commit.js';
import { uniqueName } from '../identity/digests.js';
import { INPUT_KINDS } from '../input/names.js';
import { buildersOf, mainBuilderOf, readsAllEvents } from '../tables/builders.js';
import { DAY_MS } from '../tables/calendar.js';
import { TIME_COLUMN, type InputKind } from '../tables/table.js';
import { countTimes } from './count-times.js';
import { isGone, isLive } from './file-states.js';
import { recordStreamOf, UNFIT } from './files/record-streams.js';
import { fetchWholeFile, readIndex, readSections } from './files/section-reader.js';
import { newRowFile, type Section } from './files/section-writer.js';
import { FILE_COLUMN, REJECTS, streamOf, type Stream } from './files/streams.js';
import { Repeats, type ChangingPlays } from './repeats.js';
import type { RowContext } from './row-context.js';
import { RowFilter } from './row-filter.js';
import { FULL_ROW_FILE } from './segment-writer.js';
import { copyOfEntry, tally, type FileEntry, type Segment } from './segment.js';

/** Segments that become one. */
export interface Compaction {
  segments: Segment[];
  /** The segment is left as it is unless it holds an erased user. */
  isOnlyForErasure: boolean;
  changing?: ChangingPlays[];
}

export interface Compacted {
  /** For each compaction: its segment, or null if that was left as it is. */
  segments: (Segment | null)[];
  /** The days on which the tables lose rows that were erased or repeats. */
  changedDays: number[];
}

export async function compactSegments(context: RowContext, compactions: readonly Compaction[]): Promise<Compacted> {
  const compactor = new Compactor(context);
  const segments: Compacted['segments'] = [];
  for (const compaction of compactions) {
    const isNeeded = !compaction.isOnlyForErasure || (await compactor.holdsErased(compaction.segments[0]!));
    segments.push(isNeeded ? await compactor.merge(compaction) : null);
  }
  return { segments, changedDays: [...compactor.changedDays] };
}

/** An entry of the new segment, with its index there. */
interface NewEntry {
  entry: FileEntry;
  index: number;
}

/** One section of a segment that is being copied. */
interface SectionCopy {
  kind: InputKind;
  stream: Stream;
  batch: Batch;
  repeats: ReadonlySet<number>;
  /** By their indexes in the old segment. A void one has none. */
  entries: readonly (NewEntry | undefined)[];
}

class Compactor {
  readonly changedDays = new Set<number>();
  readonly #filter: RowFilter;
  /** By name. */
  readonly #streams: Map<string, Stream>;
  /** The count of an entry that follows each stream's rows. */
  readonly #countOfStream: Map<string, 'rows' | 'events'>;
  /** By stream and columns. Rows keep the columns that they were stored with, as a rollback may need those again. */
  #pending = new Map<string, { stream: Stream; batch: Batch }>();

  constructor(private readonly context: RowContext) {
    const { schema } = context;
    const ofBuilders = buildersOf(schema).filter((builder) => !readsAllEvents(builder));
    const ofRecords = INPUT_KINDS.map((kind) => recordStreamOf(schema, kind));
    const streams = [...ofBuilders.map(streamOf), ...ofRecords, UNFIT, REJECTS];
    this.#streams = new Map(streams.map((stream) => [stream.name, stream]));
    this.#countOfStream = new Map([
      [mainBuilderOf(schema, 'logs').stream, 'rows'],
      [recordStreamOf(schema, 'logs').name, 'events'],
    ]);
    this.#filter = new RowFilter(context);
  }

  /** Everyone with a play has a row in the stream that is keyed by user, so the plays need not be read. */
  async holdsErased({ kind, rowFiles }: Segment): Promise<boolean> {
    const { lake } = this.context;
    for (const rowFile of rowFiles) {
      const mayTell = ({ stream }: Section): boolean =>
        this.#streams.has(stream) &&
        (kind === 'logs' ? this.#countOfStream.get(stream) !== 'rows' : stream === REJECTS.name);
      for await (const { section, batch } of readSections(lake, (await readIndex(lake, rowFile)).filter(mayTell))) {
        const fateOf = this.#filter.judge(kind, section.stream, batch.as(this.#streams.get(section.stream)!.columns));
        for (let row = 0; row < batch.length; row++) if (fateOf(row) !== 'stays') return true;
      }
    }
    return false;
  }

  async merge({ segments: sources, changing = [] }: Compaction): Promise<Segment> {
    const { lake } = this.context;
    const files: FileEntry[] = [];
    const rowFiles: IndexRef[] = [];
    for (const { kind, records, files: oldEntries, rowFiles: oldFiles } of sources) {
      const entries = oldEntries.map((old): NewEntry | undefined => {
        if (old.state === 'void') return undefined;
        const entry = copyOfEntry(old, { keepsRejects: old.state === 'present' });
        return { entry, index: files.push(entry) - 1 };
      });
      for (const rowFile of oldFiles) {
        const { sections, rowsOf } = await fetchWholeFile(lake, rowFile);
        if (this.#wouldOverflow(sections)) rowFiles.push(...(await this.#flush(files)));
        const finder = new Repeats(this.context, changing);
        for (const section of sections) {
          // The stream of a table that has been taken out of the code has no reader.
          const stream = this.#streams.get(section.stream);
          if (!stream) continue;
          const stored = rowsOf(section);
          const fileOf = stored.numbers(FILE_COLUMN.name);
          const repeats = await finder.findIn(section, stored, (row) => isGone(oldEntries[fileOf[row]!]!));
          const batch = records || stream === REJECTS ? stored : this.#filter.withoutOmitted(kind, stored);
          this.#copy({ kind, stream, batch, repeats, entries });
        }
      }
    }
    rowFiles.push(...(await this.#flush(files)));
    return { ...sources[0]!, id: uniqueName(), files, rowFiles };
  }

  #copy({ kind, stream, batch, repeats, entries }: SectionCopy): void {
    const files = batch.numbers(FILE_COLUMN.name);
    const fateOf = this.#filter.judge(kind, stream.name, batch.as(stream.columns));
    const copied: number[] = [];
    for (let row = 0; row < batch.length; row++) {
      const target = entries[files[row]!];
      if (!target || (stream === REJECTS && target.entry.lacksRejects)) continue;
      const fate = repeats.has(row) ? 'repeats' : fateOf(row);
      if (fate === 'doubtful') blankReject(batch, row);
      if (fate === 'stays' || fate === 'doubtful') {
        files[row] = target.index;
        copied.push(row);
      } else this.#countRemoved(stream, batch, row, target.entry, fate);
    }
    const key = [stream.name, ...batch.names].join();
    if (!this.#pending.has(key)) this.#pending.set(key, { stream, batch: batch.take(new Uint32Array(0)) });
    this.#pending.get(key)!.batch.append(batch.take(Uint32Array.from(copied)), 0, copied.length);
  }

  #countRemoved(
    stream: Stream,
    batch: Batch,
    row: number,
    entry: FileEntry,
    as: 'erased' | 'expired' | 'repeats',
  ): void {
    if (stream === REJECTS) return countErasedReject(entry, batch.text('reason').get(row)!);
    const count = stream === UNFIT ? 'unfit' : this.#countOfStream.get(stream.name);
    if (!count) return;
    tally(entry, count, -1);
    if (count !== 'events') tally(entry, as, 1);
    if (as === 'expired') entry.lacksBeforeMs = this.context.settings.storesFromMs;
    else if (isLive(entry)) this.changedDays.add(Math.floor(batch.numbers(TIME_COLUMN)[row]! / DAY_MS));
  }

  #wouldOverflow(next: readonly Section[]): boolean {
    const held = [...this.#pending.values()].map(({ batch }) => batch);
    const rows = sumOf(held, ({ length }) => length) + sumOf(next, ({ weight }) => weight);
    return rows > FULL_ROW_FILE.rows || sumOf(held, ({ chars }) => chars) >= FULL_ROW_FILE.chars;
  }

  #flush(entries: readonly FileEntry[]): Promise<IndexRef[]> {
    const rowFile = newRowFile(this.context);
    const order = [...this.#streams.values()];
    const pending = [...this.#pending.values()].sort((a, b) => order.indexOf(a.stream) - order.indexOf(b.stream));
    for (const { stream, batch } of pending) {
      rowFile.add(stream, batch);
      const count = this.#countOfStream.get(stream.name);
      if (count) countTimes(entries, batch, count);
    }
    this.#pending = new Map();
    return rowFile.writeTo(this.context.lake);
  }
}

function countErasedReject(entry: FileEntry, reason: string): void {
  tally(entry, 'erased', 1);
  tally(entry, 'rejected', -1);
  const left = addCounts(entry.rejectsByReason!, { [reason]: -1 });
  entry.rejectsByReason = Object.fromEntries(Object.entries(left).filter(([, count]) => count > 0));
}

function blankReject(rejects: Batch, row: number): void {
  rejects.text('text').codes[row] = 0;
  rejects.text('detail').codes[row] = 0;
}
