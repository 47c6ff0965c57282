import pMap from 'p-map';
import type { KeyRange } from '../collections/ranges.js';
import { DamagedObjectError, type IndexRef } from './files/extents.js';
import { type FileEntry, isLive, type Segment } from './segment.js';
import { readIndex } from './files/section-reader.js';
import type { Section } from './files/section-writer.js';
import type { Stream } from './files/streams.js';
import type { SectionRef } from '../tasks/tasks.js';
import type { Run } from '../controller/context.js';

/** A section with what a reader must skip in it. */
export type Located = Section & SectionRef;

type Masks = Pick<SectionRef, 'masked' | 'leaving'>;

/** Two streams share each spill, and are planned one after the other. */
const CACHED_INDEXES = 10_000;

export const sectionsIn = (sections: readonly Located[], { start, end }: KeyRange): Located[] =>
  sections.filter(({ min, max }) => min < end && max >= start);

/** Without what only planning needs. */
export function refOf({ key, offset, bytes, checksum, masked, leaving }: Located): SectionRef {
  return { key, offset, bytes, checksum, masked, leaving };
}

/** Reads the indexes of the spills that a night touches, and of no others. */
export class SectionFinder {
  readonly #indexes = new Map<string, Section[]>();

  constructor(private readonly run: Pick<Run, 'lake' | 'staging'>) {}

  /** Its rows enter the tables with this run. */
  readonly isArriving = (file: FileEntry): boolean => isLive(file) && file.changedIn === this.run.staging.number;

  /** Its rows leave the tables with this run, and are counted as they go. */
  readonly isLeaving = (file: FileEntry): boolean =>
    file.state === 'held' && file.changedIn === this.run.staging.number;

  /** Its rows have to be read to make a part from nothing. */
  readonly matters = (file: FileEntry): boolean => isLive(file) || this.isLeaving(file);

  live(segments: readonly Segment[], stream: Stream): Promise<Located[]> {
    return this.#find(segments, stream, ({ files }) => masksOf(files, isLive, this.isLeaving));
  }

  arriving(segments: readonly Segment[], stream: Stream): Promise<Located[]> {
    return this.#find(segments, stream, ({ files }) => masksOf(files, this.isArriving, () => false));
  }

  /** In spills that reducers wrote. */
  derived(owners: readonly { spills: IndexRef[] }[], stream: Stream): Promise<Located[]> {
    return this.#find(owners, stream, () => ({}));
  }

  async #find<T extends { spills: IndexRef[] }>(
    owners: readonly T[],
    stream: Stream,
    masksIn: (owner: T) => Masks,
  ): Promise<Located[]> {
    const damaged: string[] = [];
    const spills = owners.flatMap((owner) => {
      const masks = masksIn(owner);
      return owner.spills.map((spill) => ({ spill, masks }));
    });
    const read = async ({ spill, masks }: { spill: IndexRef; masks: Masks }): Promise<Located[]> => {
      const sections = await this.#indexOf(spill).catch((error: unknown) => {
        if (!(error instanceof DamagedObjectError)) throw error;
        damaged.push(spill.key);
        return [];
      });
      return sections.filter((section) => section.stream === stream).map((section) => ({ ...section, ...masks }));
    };
    const found = await pMap(spills, read, { concurrency: this.run.lake.concurrency });
    if (damaged.length > 0) throw new DamagedObjectError(damaged);
    return found.flat();
  }

  async #indexOf(spill: IndexRef): Promise<Section[]> {
    const sections = this.#indexes.get(spill.key) ?? (await readIndex(this.run.lake, spill));
    if (this.#indexes.size < CACHED_INDEXES) this.#indexes.set(spill.key, sections);
    return sections;
  }
}

function masksOf(
  files: readonly FileEntry[],
  isWanted: (file: FileEntry) => boolean,
  isLeaving: (file: FileEntry) => boolean,
): Masks {
  const masked = [...files.keys()].filter((index) => !isWanted(files[index]!));
  return masked.length === 0 ? {} : { masked, leaving: masked.filter((index) => isLeaving(files[index]!)) };
}
