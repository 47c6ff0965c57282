import { addCounts, sumOf } from '../collections/counts.js';
import { Batch } from '../columns/batch.js';
import { uniqueName } from '../identity/digests.js';
import { ErasedUsers, type UserId } from '../lake/erased.js';
import { ROWS, areaFolder, type IndexRef } from './files/extents.js';
import { type FileEntry, isLive, type Segment, storesRejects } from './segment.js';
import { readIndex, readSections } from './files/section-reader.js';
import { type Section, SectionWriter } from './files/section-writer.js';
import type { Stream } from './files/streams.js';
import type { Rewrite, Rewritten, TaskContext } from '../tasks/tasks.js';
import { DAY_MS } from '../tables/calendar.js';
import { SPILL_AT, storedColumns, tally } from './segment-writer.js';

/** Makes stored rows anew from stored rows: merged, and without those that are void, expired or erased. */
export async function rewriteSegments(context: TaskContext, { jobs }: Rewrite): Promise<Rewritten> {
  const rewriter = new Rewriter(context);
  const segments: Rewritten['segments'] = [];
  for (const job of jobs) {
    const isNeeded = !job.isOnlyForErasure || (await rewriter.holdsErased(job.segments[0]!));
    segments.push(isNeeded ? await rewriter.merge(job.segments) : null);
  }
  return { segments, erasedDays: [...rewriter.erasedDays] };
}

/** An entry of the new segment, with its index there. */
interface Target {
  entry: FileEntry;
  index: number;
}

class Rewriter {
  readonly erasedDays = new Set<number>();
  readonly #erased: ErasedUsers;
  #pending = new Map<Stream, Batch>();

  constructor(private readonly context: TaskContext) {
    this.#erased = new ErasedUsers(context.settings.erased);
  }

  /** Everyone with a play has a row in `users`, so the plays need not be read. */
  async holdsErased({ kind, spills }: Segment): Promise<boolean> {
    for (const spill of spills) {
      const sections = await readIndex(this.context.lake, spill);
      const telling = sections.filter(({ stream }) => stream === 'users' || stream === 'rejects');
      for await (const { section, batch } of readSections(this.context.lake, telling)) {
        for (let row = 0; row < batch.length; row++)
          if (this.#ownerOf(kind, section, batch, row) !== 'other') return true;
      }
    }
    return false;
  }

  async merge(sources: Segment[]): Promise<Segment> {
    const files: FileEntry[] = [];
    const spills: IndexRef[] = [];
    for (const source of sources) {
      const targets = source.files.map((old): Target | undefined => {
        if (old.state === 'void') return undefined;
        const entry = structuredClone(old);
        if (entry.state !== 'present' && storesRejects(entry)) entry.lacksRejects = true;
        return { entry, index: files.push(entry) - 1 };
      });
      for (const spill of source.spills) {
        const sections = await readIndex(this.context.lake, spill);
        if (this.#wouldOverflow(sections)) spills.push(...(await this.#spill()));
        for await (const { section, batch } of readSections(this.context.lake, sections)) {
          this.#copy(section, batch.as(storedColumns(section.stream)), source.kind, targets);
        }
      }
    }
    spills.push(...(await this.#spill()));
    return { ...sources[0]!, id: uniqueName(), files, spills };
  }

  #copy(section: Section, batch: Batch, kind: Segment['kind'], targets: (Target | undefined)[]): void {
    const { stream } = section;
    const files = batch.numbers('file');
    const copied: number[] = [];
    for (let row = 0; row < batch.length; row++) {
      const target = targets[files[row]!];
      if (!target || (stream === 'rejects' && target.entry.lacksRejects)) continue;
      const owner = this.#ownerOf(kind, section, batch, row);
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

  #ownerOf(kind: Segment['kind'], { stream }: Section, batch: Batch, row: number): 'erased' | 'doubtful' | 'other' {
    const isAmongSongs = kind === 'songs';
    if (this.#erased.isEmpty || (isAmongSongs && stream !== 'rejects')) return 'other';
    if (stream !== 'rejects')
      return this.#erased.has(batch.vector('user_id').get(row) as UserId | null) ? 'erased' : 'other';
    const text = batch.text('text').get(row);
    return text ? this.#erased.ownerOfReject(batch.text('reason').get(row)!, text, { isAmongSongs }) : 'other';
  }

  #countErased(stream: Stream, batch: Batch, row: number, entry: FileEntry): void {
    if (stream === 'users') return;
    tally(entry, 'erased', 1);
    tally(entry, stream === 'plays' ? 'rows' : 'rejected', -1);
    if (stream === 'rejects') {
      const left = addCounts(entry.rejectsByReason!, { [batch.text('reason').get(row)!]: -1 });
      entry.rejectsByReason = Object.fromEntries(Object.entries(left).filter(([, count]) => count > 0));
    } else if (isLive(entry)) {
      this.erasedDays.add(Math.floor(batch.numbers('start_time')[row]! / DAY_MS));
    }
  }

  #wouldOverflow(next: readonly Section[]): boolean {
    const held = [...this.#pending.values()];
    const rows = sumOf(held, ({ length }) => length) + sumOf(next, ({ weight }) => weight);
    return rows > SPILL_AT.rows || sumOf(held, ({ chars }) => chars) >= SPILL_AT.chars;
  }

  #spill(): Promise<IndexRef[]> {
    const spill = new SectionWriter(areaFolder(ROWS, this.context.staging.number));
    for (const [stream, batch] of this.#pending) spill.add(stream, batch);
    this.#pending = new Map();
    return spill.writeTo(this.context.lake);
  }
}

function blankReject(rejects: Batch, row: number): void {
  rejects.text('text').codes[row] = 0;
  rejects.text('detail').codes[row] = 0;
}
