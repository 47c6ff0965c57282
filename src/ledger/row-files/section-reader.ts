import { gunzipSync } from 'node:zlib';
import { pMapIterable } from 'p-map';
import type { Batch } from '../../columns/batch.js';
import { decodeBatch } from '../../columns/codec.js';
import type { Extent, IndexRef } from '../commits/commit.js';
import { checksumOf } from '../../identity.js';
import { getUnlessArchived, type Store } from '../../store/store.js';
import { DamagedObjectError, endOf, readExtent } from './extents.js';
import type { Section } from './section-writer.js';

const MAX_READ_BYTES = 4 * 2 ** 20;
const MAX_READS_AT_ONCE = 8;

const bytesOf = (file: Buffer, extent: Extent): Buffer => file.subarray(extent.offset, endOf(extent));
const parseIndex = (bytes: Buffer): Section[] => JSON.parse(gunzipSync(bytes).toString()) as Section[];

export async function readIndex(lake: Store, index: IndexRef): Promise<Section[]> {
  const sections = parseIndex(await readExtent(lake, index));
  for (const section of sections) section.key = index.key;
  return sections;
}

/** Each section with its rows, in order. Damage to one is reported with all that follows, to be mended at once. */
export async function* readSections<T extends Extent>(
  lake: Store,
  sections: readonly T[],
): AsyncIterable<{ section: T; batch: Batch }> {
  const damaged = new Set<string>();
  const fetchRun = async (run: T[]): Promise<{ run: T[]; fetched?: Buffer }> => {
    const range = { start: run[0]!.offset, end: endOf(run.at(-1)!) };
    return { run, fetched: await getUnlessArchived(lake, run[0]!.key, range) };
  };
  const concurrency = Math.min(lake.concurrency, MAX_READS_AT_ONCE);
  for await (const { run, fetched } of pMapIterable(adjacentRuns(sections), fetchRun, { concurrency })) {
    for (const section of run) {
      const start = section.offset - run[0]!.offset;
      const bytes = fetched?.subarray(start, start + section.bytes);
      if (!bytes || checksumOf(bytes) !== section.checksum) damaged.add(section.key);
      else if (damaged.size === 0) yield { section, batch: decodeBatch(bytes) };
    }
  }
  if (damaged.size > 0) throw new DamagedObjectError([...damaged]);
}

/** Sections that touch are fetched with one request. */
function adjacentRuns<T extends Extent>(sections: readonly T[]): T[][] {
  const runs: T[][] = [];
  for (const section of sections) {
    const run = runs.at(-1) ?? [];
    const last = run.at(-1);
    const touches = last?.key === section.key && endOf(last) === section.offset;
    if (touches && endOf(section) - run[0]!.offset <= MAX_READ_BYTES) run.push(section);
    else runs.push([section]);
  }
  return runs;
}

export async function* readStreams(
  lake: Store,
  index: IndexRef,
  streams: readonly string[],
): AsyncIterable<{ section: Section; batch: Batch }> {
  const sections = await readIndex(lake, index);
  yield* readSections(
    lake,
    sections.filter(({ stream }) => streams.includes(stream)),
  );
}

/** The sections of some streams that are whole, for a file that may be damaged anywhere. */
export async function* readWholeSections(
  lake: Store,
  index: IndexRef,
  streams: readonly string[],
): AsyncIterable<{ section: Section; batch: Batch }> {
  const unlessDamaged = (error: unknown): undefined => {
    if (!(error instanceof DamagedObjectError)) throw error;
  };
  for (const section of (await readIndex(lake, index).catch(unlessDamaged)) ?? []) {
    const bytes = streams.includes(section.stream) && (await readExtent(lake, section).catch(unlessDamaged));
    if (bytes) yield { section, batch: decodeBatch(bytes) };
  }
}

/** A row file or a spill that has been fetched. Its rows are decoded as they are asked for. */
export interface FetchedSections {
  sections: Section[];
  rowsOf: (section: Section) => Batch;
}

/** For a reader of all of a file, who then needs just one request. */
export async function fetchWholeFile(lake: Store, index: IndexRef): Promise<FetchedSections> {
  const file = await getUnlessArchived(lake, index.key);
  const checkedBytesOf = (extent: Extent): Buffer => {
    const bytes = file && bytesOf(file, extent);
    if (!bytes || checksumOf(bytes) !== extent.checksum) throw new DamagedObjectError([index.key]);
    return bytes;
  };
  return { sections: parseIndex(checkedBytesOf(index)), rowsOf: (section) => decodeBatch(checkedBytesOf(section)) };
}

/** Checks every byte of a row file or a spill. */
export function isWholeFile(bytes: Buffer, index: IndexRef): boolean {
  const isWhole = (extent: Extent): boolean => checksumOf(bytesOf(bytes, extent)) === extent.checksum;
  if (bytes.length !== endOf(index) || !isWhole(index)) return false;
  const sections = parseIndex(bytesOf(bytes, index));
  return (
    /^sparkify spill, format \d+\n$/.test(bytes.toString('latin1', 0, sections[0]!.offset)) && sections.every(isWhole)
  );
}
