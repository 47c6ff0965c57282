// Compaction copies stored rows into a new segment, without those that are void or erased, and without expired rejects.
import { addCounts, sumOf } from '../collections/counts.js';
import { Batch } from '../columns/batch.js';
import type { IndexRef } from '../commits/commit.js';
import { uniqueName } from '../identity/digests.js';
import { ErasedUsers, type UserId } from '../lake/erased.js';
import { buildersOf, mainBuilderOf } from '../tables/builders.js';
import { DAY_MS } from '../tables/calendar.js';
import { type InputKind, TIME_COLUMN, USER_ID_COLUMN } from '../tables/table.js';
import { isLive } from './file-states.js';
import { areaFolder, ROWS } from './files/extents.js';
import { readIndex, readSections } from './files/section-reader.js';
import { type Section, SectionWriter } from './files/section-writer.js';
import { FILE_COLUMN, REJECTS, storedColumns, type Stream, streamOf } from './files/streams.js';
import type { RowContext } from './row-context.js';
import { FULL_ROW_FILE } from './segment-writer.js';
import { type FileEntry, type Segment, storesRejects, tally } from './segment.js';

/** Segments that become one. */
export interface Compaction {
  segments: Segment[];
  /** The segment is left as it is unless it holds an erased user. */
  isOnlyForErasure: boolean;
}

export interface Compacted {
  /** For each compaction: its segment, or null if that was left as it is. */
  segments: (Segment | null)[];
  /** The days on which the tables lose plays of erased users. */
  erasedDays: number[];
}

export async function compactSegments(context: RowContext, compactions: readonly Compaction[]): Promise<Compacted> {
  const compactor = new Compactor(context);
  const segments: Compacted['segments'] = [];
  for (const compaction of compactions) {
    const isNeeded = !compaction.isOnlyForErasure || (await compactor.holdsErased(compaction.segments[0]!));
    segments.push(isNeeded ? await compactor.merge(compaction.segments) : null);
  }
  return { segments, erasedDays: [...compactor.erasedDays] };
}

/** An entry of the new segment, with its index there. */
interface NewEntry {
  entry: FileEntry;
  index: number;
}

class Compactor {
  readonly erasedDays = new Set<number>();
  readonly #erased: ErasedUsers;
  /** By name. */
  readonly #streams: Map<string, Stream>;
  /** The name of the stream that has a row for each play. */
  readonly #playStream: string;
  #pending = new Map<Stream, Batch>();

  constructor(private readonly context: RowContext) {
    const streams = [...buildersOf(context.schema).map(streamOf), REJECTS];
    this.#streams = new Map(streams.map((stream) => [stream.name, stream]));
    this.#playStream = mainBuilderOf(context.schema, 'logs').stream;
    this.#erased = new ErasedUsers(context.settings.erased);
  }

  /** Everyone with a play has a row in the stream that is keyed by user, so the plays need not be read. */
  async holdsErased({ kind, rowFiles }: Segment): Promise<boolean> {
    const byUser = [...this.#streams.values()].find(({ keyColumn }) => keyColumn === USER_ID_COLUMN);
    for (const rowFile of rowFiles) {
      const sections = await readIndex(this.context.lake, rowFile);
      const telling = sections.filter(({ stream }) => stream === byUser?.name || stream === REJECTS.name);
      for await (const { section, batch } of readSections(this.context.lake, telling)) {
        for (let row = 0; row < batch.length; row++)
          if (this.#ownerOf(kind, section.stream, batch, row) !== 'other') return true;
      }
    }
    return false;
  }

  async merge(sources: Segment[]): Promise<Segment> {
    const files: FileEntry[] = [];
    const rowFiles: IndexRef[] = [];
    for (const source of sources) {
      const entries = source.files.map((old): NewEntry | undefined => {
        if (old.state === 'void') return undefined;
        const entry = structuredClone(old);
        if (entry.state !== 'present' && storesRejects(entry)) entry.lacksRejects = true;
        return { entry, index: files.push(entry) - 1 };
      });
      for (const rowFile of source.rowFiles) {
        const sections = await readIndex(this.context.lake, rowFile);
        if (this.#wouldOverflow(sections)) rowFiles.push(...(await this.#flush()));
        for await (const { section, batch } of readSections(this.context.lake, sections)) {
          // The stream of a table that has been taken out of the schema has no reader.
          const stream = this.#streams.get(section.stream);
          if (stream) this.#copy(stream, batch.as(storedColumns(stream)), source.kind, entries);
        }
      }
    }
    rowFiles.push(...(await this.#flush()));
    return { ...sources[0]!, id: uniqueName(), files, rowFiles };
  }

  #copy(stream: Stream, batch: Batch, kind: InputKind, entries: (NewEntry | undefined)[]): void {
    const files = batch.numbers(FILE_COLUMN.name);
    const copied: number[] = [];
    for (let row = 0; row < batch.length; row++) {
      const target = entries[files[row]!];
      if (!target || (stream === REJECTS && target.entry.lacksRejects)) continue;
      const owner = this.#ownerOf(kind, stream.name, batch, row);
      if (owner === 'erased') {
        this.#countErased(stream, batch, row, target.entry);
        continue;
      }
      if (owner === 'doubtful') blankReject(batch, row);
      files[row] = target.index;
      copied.push(row);
    }
    if (!this.#pending.has(stream)) this.#pending.set(stream, Batch.empty(storedColumns(stream)));
    this.#pending.get(stream)!.append(batch.take(Uint32Array.from(copied)), 0, copied.length);
  }

  #ownerOf(kind: InputKind, stream: string, batch: Batch, row: number): 'erased' | 'doubtful' | 'other' {
    const isAmongSongs = kind === 'songs';
    if (this.#erased.isEmpty || (isAmongSongs && stream !== REJECTS.name)) return 'other';
    if (stream !== REJECTS.name)
      return this.#erased.has(batch.vector(USER_ID_COLUMN).get(row) as UserId | null) ? 'erased' : 'other';
    const text = batch.text('text').get(row);
    return text ? this.#erased.ownerOfReject(batch.text('reason').get(row)!, text, { isAmongSongs }) : 'other';
  }

  #countErased(stream: Stream, batch: Batch, row: number, entry: FileEntry): void {
    if (stream === REJECTS) {
      tally(entry, 'erased', 1);
      tally(entry, 'rejected', -1);
      const left = addCounts(entry.rejectsByReason!, { [batch.text('reason').get(row)!]: -1 });
      entry.rejectsByReason = Object.fromEntries(Object.entries(left).filter(([, count]) => count > 0));
    } else if (stream.name === this.#playStream) {
      tally(entry, 'erased', 1);
      tally(entry, 'rows', -1);
      if (isLive(entry)) this.erasedDays.add(Math.floor(batch.numbers(TIME_COLUMN)[row]! / DAY_MS));
    }
  }

  #wouldOverflow(next: readonly Section[]): boolean {
    const held = [...this.#pending.values()];
    const rows = sumOf(held, ({ length }) => length) + sumOf(next, ({ weight }) => weight);
    return rows > FULL_ROW_FILE.rows || sumOf(held, ({ chars }) => chars) >= FULL_ROW_FILE.chars;
  }

  #flush(): Promise<IndexRef[]> {
    const rowFile = new SectionWriter(areaFolder(ROWS, this.context.staging.number));
    for (const [stream, batch] of this.#pending) rowFile.add(stream, batch);
    this.#pending = new Map();
    return rowFile.writeTo(this.context.lake);
  }
}

function blankReject(rejects: Batch, row: number): void {
  rejects.text('text').codes[row] = 0;
  rejects.text('detail').codes[row] = 0;
}
