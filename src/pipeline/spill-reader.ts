import { pMapIterable } from 'p-map';
import type { Batch } from '../columns/batch.js';
import { decodeBatch } from '../columns/codec.js';
import { checksumOf } from '../identity.js';
import type { Store } from '../store/store.js';
import type { SectionRef } from './work.js';

const MAX_READ_BYTES = 4 * 2 ** 20;
const MAX_READS_AT_ONCE = 8;

export class DamagedSpillError extends Error {
  constructor(readonly keys: string[]) {
    super(`${keys[0]} is damaged or missing`);
  }
}

/** The batch of each section, in order. */
export async function* readSections(lake: Store, sections: readonly SectionRef[]): AsyncIterable<Batch> {
  for await (const { key, bytes } of fetchSections(lake, sections)) {
    if (!bytes) throw new DamagedSpillError([key]);
    yield decodeBatch(bytes);
  }
}

export async function findDamaged(lake: Store, sections: readonly SectionRef[]): Promise<string[]> {
  const damaged = new Set<string>();
  for await (const { key, bytes } of fetchSections(lake, sections)) if (!bytes) damaged.add(key);
  return [...damaged];
}

async function* fetchSections(
  lake: Store,
  sections: readonly SectionRef[],
): AsyncIterable<{ key: string; bytes?: Buffer }> {
  const fetchRun = async (run: SectionRef[]): Promise<[SectionRef[], Buffer | undefined]> => {
    const [first, last] = [run[0]!, run.at(-1)!];
    return [run, await lake.get(first.key, { start: first.offset, end: last.offset + last.bytes })];
  };
  const concurrency = Math.min(lake.concurrency, MAX_READS_AT_ONCE);
  for await (const [run, fetched] of pMapIterable(adjacentRuns(sections), fetchRun, { concurrency })) {
    for (const { key, offset, bytes: length, checksum } of run) {
      const start = offset - run[0]!.offset;
      const bytes = fetched?.subarray(start, start + length);
      yield { key, bytes: bytes && checksumOf(bytes) === checksum ? bytes : undefined };
    }
  }
}

/** Sections that touch are fetched with one request. */
function adjacentRuns(sections: readonly SectionRef[]): SectionRef[][] {
  const runs: SectionRef[][] = [];
  for (const section of sections) {
    const run = runs.at(-1) ?? [];
    const last = run.at(-1);
    const touches = last?.key === section.key && last.offset + last.bytes === section.offset;
    if (touches && section.offset + section.bytes - run[0]!.offset <= MAX_READ_BYTES) run.push(section);
    else runs.push([section]);
  }
  return runs;
}
