import { rejectsFolder } from '../lake/history.js';
import { FORMAT, numbered } from '../lake/own-files.js';
import { locate } from '../store/store.js';
import type { Run } from './context.js';
import type { Mapped } from './map-stage.js';
import { sectionsOf } from './plan-partitions.js';
import { DamagedSpillError, findDamaged, readSections } from './spill-reader.js';

const PART_CHARS = 16 * 2 ** 20;

export type FirstRejects = Partial<Record<Mapped['slice']['kind'], string>>;

/** Writes every reject of the input as JSON Lines, and describes the first of each kind of input. */
export async function saveRejects(run: Run, mapped: readonly Mapped[]): Promise<FirstRejects> {
  const manifests = mapped.map(({ manifest }) => manifest);
  try {
    return await writeRejects(run, mapped);
  } catch (error) {
    if (!(error instanceof DamagedSpillError)) throw error;
    // Naming them all lets one more round of mapping mend them all. That round writes the same parts again.
    throw new DamagedSpillError([...error.keys, ...(await findDamaged(run.lake, sectionsOf(manifests, 'rejects')))]);
  }
}

async function writeRejects({ lake, report }: Run, mapped: readonly Mapped[]): Promise<FirstRejects> {
  const first: FirstRejects = {};
  let [text, parts, linesBefore] = ['', 0, 0];
  const flush = async (): Promise<void> => {
    await lake.put(`${rejectsFolder(report)}/${numbered(parts++)}.jsonl`, Buffer.from(text));
    report.rejects.location = locate(lake, rejectsFolder(report));
    text = '';
  };
  for (const { slice, manifest } of mapped) {
    // A mapper counts lines from the start of its own piece of a file.
    if (!slice.range?.start) linesBefore = 0;
    for await (const batch of readSections(lake, sectionsOf([manifest], 'rejects'))) {
      for (let row = 0; row < batch.length; row++) {
        const reject = Object.fromEntries(batch.names.map((name) => [name, batch.vector(name).get(row)]));
        reject.line = linesBefore + Number(reject.line);
        first[slice.kind] ??= `${reject.file}, line ${reject.line}: ${reject.detail}`;
        text += `${JSON.stringify({ ...reject, format: FORMAT })}\n`;
      }
      if (text.length >= PART_CHARS) await flush();
    }
    linesBefore += manifest.lines;
  }
  if (text !== '') await flush();
  return first;
}
