import { pMapIterable } from 'p-map';
import { streamGroups } from '../../collections/groups.js';
import type { Batch } from '../../columns/batch.js';
import { REPORT_FORMAT, numbered } from '../../commits/own-files.js';
import { rejectListKey, rejectsFolder } from '../../lake/reports.js';
import { locate, type Store } from '../../store/store.js';
import { DamagedObjectError } from '../../stored-rows/files/extents.js';
import { readIndex, readSections } from '../../stored-rows/files/section-reader.js';
import { REJECTS } from '../../stored-rows/files/streams.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import { storesRejects, type Segment } from '../../stored-rows/segment.js';
import type { InputKind } from '../../tables/table.js';
import type { Run } from '../context.js';
import type { Rows } from '../rows/update-rows.js';

const PART_CHARS = 16 * 2 ** 20;
const SEGMENTS_AT_ONCE = 8;
const SORTED_AT_ONCE = 20_000;

export interface SavedRejects {
  /** The first of each kind of input, in words that quote no value, as they go into the report. */
  first: Partial<Record<InputKind, string>>;
  /** The folder of the lists. Absent when there are none. */
  location?: string;
}

/** Writes every reject of the input as JSON Lines. */
export async function saveRejects(
  { lake, staging, startedAt }: Pick<Run, 'lake' | 'staging' | 'startedAt'>,
  { ledger, totals }: Pick<Rows, 'ledger' | 'totals'>,
): Promise<SavedRejects> {
  const first: SavedRejects['first'] = {};
  if (totals.present.logs.rejected + totals.present.songs.rejected === 0) return { first };
  const folder = rejectsFolder({ startedAt, runId: staging.runId });
  const damaged: string[] = [];
  let text = '';
  const written: string[] = [];
  const flush = async (): Promise<void> => {
    written.push(rejectListKey(`${folder}/${numbered(written.length)}`, text));
    await lake.put(written.at(-1)!, Buffer.from(text));
    text = '';
  };

  const open = async (segment: Segment): Promise<{ segment: Segment; batches: AsyncIterable<Batch> }> => ({
    segment,
    batches: await openRejects(lake, segment, damaged),
  });
  const concurrency = Math.min(lake.concurrency, SEGMENTS_AT_ONCE);
  for await (const { segment, batches } of pMapIterable(segmentsWithRejects(ledger), open, { concurrency })) {
    for await (const batch of batches) {
      for (let row = 0; row < batch.length; row++) {
        if (segment.files[batch.numbers('file')[row]!]!.state !== 'present') continue;
        const cell = (name: string): string | null => batch.text(name).get(row);
        const file = cell('name');
        const line = (segment.piece?.linesBefore ?? 0) + batch.numbers('line')[row]!;
        const detail = cell('detail') ?? cell('summary');
        first[segment.kind] ??= `${file}, line ${line}: ${cell('summary')}`;
        text += `${JSON.stringify({ file, line, reason: cell('reason'), detail, text: cell('text') ?? '', format: REPORT_FORMAT })}\n`;
      }
      if (text.length >= PART_CHARS) await flush();
    }
  }
  // Naming them all lets one more round mend them all. That round writes the list again.
  if (damaged.length > 0) {
    await lake.remove(written);
    throw new DamagedObjectError(damaged);
  }
  if (text !== '') await flush();
  return { first, location: written.length > 0 ? locate(lake, folder) : undefined };
}

/** In the order of their files, as far as that can be had without holding them all. */
async function* segmentsWithRejects(ledger: Ledger): AsyncIterable<Segment> {
  const all = ledger.filter(({ files }) => files.some((file) => file.state === 'present' && storesRejects(file)));
  for await (const segments of streamGroups(all, SORTED_AT_ONCE)) yield* segments.sort(byFirstFile);
}

function byFirstFile(a: Segment, b: Segment): number {
  const left = a.files[0]!.name;
  const right = b.files[0]!.name;
  if (left !== right) return left < right ? -1 : 1;
  return (a.piece?.start ?? 0) - (b.piece?.start ?? 0);
}

/** Reads the indexes now, and the rejects when they are asked for. Damage is noted, and gives no rejects. */
async function openRejects(lake: Store, { rowFiles }: Segment, damaged: string[]): Promise<AsyncIterable<Batch>> {
  const note = (error: unknown): [] => {
    if (!(error instanceof DamagedObjectError)) throw error;
    damaged.push(...error.keys);
    return [];
  };
  const indexes = await Promise.all(rowFiles.map((index) => readIndex(lake, index).catch(note)));
  const sections = indexes.flat().filter(({ stream }) => stream === REJECTS.name);
  return (async function* () {
    try {
      for await (const { batch } of readSections(lake, sections)) yield batch;
    } catch (error) {
      note(error);
    }
  })();
}
