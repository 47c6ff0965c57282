// Planning reads the indexes of row files and spills, and hands each worker the sections that it needs with the rows to
// skip.
import pMap from 'p-map';
import type { KeyRange } from '../../collections.js';
import type { Store } from '../../store/store.js';
import type { Schema } from '../../tables/schema.js';
import type { IndexRef } from '../commits/commit.js';
import type { FileEntry, Segment } from '../segment.js';
import { beginsAt, endsAt, isLive, wasLiveAt } from '../spans.js';
import type { SectionRef } from './read-rows.js';
import { DamagedObjectError, readIndex, type Section } from './sections.js';
import { recordStreams, type Stream } from './streams.js';

/** A section with what a reader must skip in it. */
export type Located = Section & SectionRef;

type SectionFilter = (section: Section) => boolean;
type EntryFilter = (entry: FileEntry) => boolean;
type MaskedFile = { index: IndexRef; masks?: Pick<SectionRef, 'masked' | 'leaving' | 'linesBefore'> };

/** Several streams share each file, and are planned one after the other. */
const CACHED_INDEXES = 2000;

export const sectionsIn = (sections: readonly Located[], { start, end }: KeyRange): Located[] =>
  sections.filter(({ min, max }) => min < end && max >= start);

/** Without what only planning needs. */
export function refOf({ key, offset, bytes, checksum, masked, leaving, linesBefore }: Located): SectionRef {
  return { key, offset, bytes, checksum, masked, leaving, linesBefore };
}

/** A section for a reader that looks for certain keys in it, and so can pass it over. */
export type KeyedRef = SectionRef & Pick<Section, 'stream'> & { keys: KeyRange };

export const keyedRefOf = (section: Located): KeyedRef => ({
  ...refOf(section),
  stream: section.stream,
  keys: { start: section.min, end: section.max + 1 },
});

/** Reads the indexes of the row files and spills that a run needs, and of no others. */
export class SectionFinder {
  readonly #indexes = new Map<string, Section[]>();

  /** @param commitNumber The commit that the run is on its way to. */
  constructor(
    private readonly lake: Store,
    readonly commitNumber: number,
  ) {}

  /** Its rows enter the tables with this run. */
  readonly isArriving = (file: FileEntry): boolean => beginsAt(file, this.commitNumber);

  /** Its rows leave the tables with this run, and are counted as they go. */
  readonly isLeaving = (file: FileEntry): boolean =>
    endsAt(file, this.commitNumber, 'dropped') && wasLiveAt(file, this.commitNumber - 1);

  /** Its rows have to be read to make a part from nothing. */
  readonly matters = (file: FileEntry): boolean => isLive(file) || this.isLeaving(file);

  /** The sections of a stream in some segments, with only the rows of live files unmasked. */
  live(segments: readonly Segment[], stream: Stream, isWanted?: SectionFilter): Promise<Located[]> {
    return this.#find(maskedFiles(segments, isLive, this.isLeaving), [stream], isWanted);
  }

  /** The same for all events, plays or not. */
  liveEvents(segments: readonly Segment[], schema: Schema, isWanted?: SectionFilter): Promise<Located[]> {
    return this.#find(maskedFiles(segments, isLive, this.isLeaving), recordStreams(schema, 'logs'), isWanted);
  }

  arriving(segments: readonly Segment[], stream: Stream): Promise<Located[]> {
    return this.ofEntries(segments, [stream], this.isArriving);
  }

  /** The sections of some streams, with only the rows of some entries unmasked. */
  ofEntries(segments: readonly Segment[], streams: readonly Stream[], isWanted: EntryFilter): Promise<Located[]> {
    return this.#find(maskedFiles(segments, isWanted), streams);
  }

  inSpills(spills: readonly IndexRef[], stream: Stream): Promise<Located[]> {
    const files = spills.map((index) => ({ index }));
    return this.#find(files, [stream]);
  }

  async #find(files: MaskedFile[], streams: readonly Stream[], isWanted?: SectionFilter): Promise<Located[]> {
    const damaged: string[] = [];
    const read = async ({ index, masks }: MaskedFile): Promise<Located[]> => {
      const sections = await this.#read(index).catch((error: unknown) => {
        if (!(error instanceof DamagedObjectError)) throw error;
        damaged.push(index.key);
        return [];
      });
      return sections
        .filter((section) => streams.some(({ name }) => name === section.stream) && (isWanted?.(section) ?? true))
        .map((section) => ({ ...section, ...masks }));
    };
    const found = await pMap(files, read, { concurrency: this.lake.concurrency });
    if (damaged.length > 0) throw new DamagedObjectError(damaged);
    return found.flat();
  }

  async #read(index: IndexRef): Promise<Section[]> {
    const sections = this.#indexes.get(index.key) ?? (await readIndex(this.lake, index));
    if (this.#indexes.size < CACHED_INDEXES) this.#indexes.set(index.key, sections);
    return sections;
  }
}

function maskedFiles(segments: readonly Segment[], isWanted: EntryFilter, isLeaving?: EntryFilter): MaskedFile[] {
  return segments.flatMap(({ files, rowFiles, piece }) => {
    const masked = [...files.keys()].filter((file) => !isWanted(files[file]!));
    const masks = masked.length === 0 ? {} : { masked, leaving: masked.filter((file) => isLeaving?.(files[file]!)) };
    return rowFiles.map((index) => ({ index, masks: piece ? { ...masks, linesBefore: piece.linesBefore } : masks }));
  });
}
