import { pMapIterable } from 'p-map';
import type { Batch } from '../../columns/batch.js';
import type { InputKind } from '../../input/records.js';
import { rejectsFolder } from '../../lake/reports.js';
import { FORMAT, numbered } from '../../commits/own-files.js';
import { DamagedObjectError } from '../../stored-rows/files/extents.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import { type Segment, storesRejects } from '../../stored-rows/segment.js';
import { readIndex, readSections } from '../../stored-rows/files/section-reader.js';
import { locate, type Store } from '../../store/store.js';
import type { Run } from '../context.js';

const PART_CHARS = 16 * 2 ** 20;
const SEGMENTS_AT_ONCE = 8;

/** In words that quote no value, as they go into the report. */
export type FirstRejects = Partial<Record<InputKind, string>>;

/** Writes every reject of the input as JSON Lines, and describes the first of each kind of input. */
export async function saveRejects({ lake, report }: Run, ledger: Ledger): Promise<FirstRejects> {
  const first: FirstRejects = {};
  const damaged: string[] = [];
  let text = '';
  let parts = 0;
  const flush = async (): Promise<void> => {
    await lake.put(`${rejectsFolder(report)}/${numbered(parts++)}.jsonl`, Buffer.from(text));
    report.rejects.location = locate(lake, rejectsFolder(report));
    text = '';
  };
  const segments = await ledger.find(({ files }) =>
    files.some((file) => file.state === 'present' && storesRejects(file)),
  );
  segments.sort(byFirstFile);
  const open = async (segment: Segment): Promise<{ segment: Segment; batches: AsyncIterable<Batch> }> => ({
    segment,
    batches: await openRejects(lake, segment, damaged),
  });
  const concurrency = Math.min(lake.concurrency, SEGMENTS_AT_ONCE);
  for await (const { segment, batches } of pMapIterable(segments, open, { concurrency })) {
    for await (const batch of batches) {
      for (let row = 0; row < batch.length; row++) {
        if (segment.files[batch.numbers('file')[row]!]!.state !== 'present') continue;
        const cell = (name: string): string | null => batch.text(name).get(row);
        const file = cell('name');
        const line = (segment.piece?.linesBefore ?? 0) + batch.numbers('line')[row]!;
        const detail = cell('detail') ?? cell('summary');
        first[segment.kind] ??= `${file}, line ${line}: ${cell('summary')}`;
        text += `${JSON.stringify({ file, line, reason: cell('reason'), detail, text: cell('text') ?? '', format: FORMAT })}\n`;
      }
      if (text.length >= PART_CHARS) await flush();
    }
  }
  // Naming them all lets one more round mend them all. That round writes the same parts again.
  if (damaged.length > 0) throw new DamagedObjectError(damaged);
  if (text !== '') await flush();
  return first;
}

function byFirstFile(a: Segment, b: Segment): number {
  const left = a.files[0]!.name;
  const right = b.files[0]!.name;
  if (left !== right) return left < right ? -1 : 1;
  return (a.piece?.start ?? 0) - (b.piece?.start ?? 0);
}

/** Reads the indexes now, and the rejects when they are asked for. Damage is noted, and gives no rejects. */
async function openRejects(lake: Store, { spills }: Segment, damaged: string[]): Promise<AsyncIterable<Batch>> {
  const note = (error: unknown): [] => {
    if (!(error instanceof DamagedObjectError)) throw error;
    damaged.push(...error.keys);
    return [];
  };
  const indexes = await Promise.all(spills.map((spill) => readIndex(lake, spill).catch(note)));
  const sections = indexes.flat().filter(({ stream }) => stream === 'rejects');
  return (async function* () {
    try {
      for await (const { batch } of readSections(lake, sections)) yield batch;
    } catch (error) {
      note(error);
    }
  })();
}
