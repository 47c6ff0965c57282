// How much a unit of work reads, by which a runner tells whether a stage is worth pods of its own.

import { sumOf } from '../../collections.js';
import { MIB } from '../../config/setting.js';
import { endOf, type IndexRef } from '../../ledger/commits/commit.js';
import type { Segment } from '../../ledger/segment.js';
import type { Partition, Stage, UnitOf } from './tasks.js';

/** A request takes about as long as reading this much. */
const REQUEST_BYTES = 16 * 1024;

const sizeOfExtents = (extents: readonly { bytes: number }[]): number =>
  sumOf(extents, ({ bytes }) => REQUEST_BYTES + bytes);
const sizeOfFiles = (files: readonly IndexRef[]): number => sumOf(files, (index) => REQUEST_BYTES + endOf(index));
const sizeOfSegments = (segments: readonly Segment[]): number =>
  sumOf(segments, ({ rowFiles }) => sizeOfFiles(rowFiles));
const sizeOfPartition = ({ sections, previous }: Partition): number =>
  sizeOfExtents(sections) + sizeOfExtents(previous?.sections ?? []);

/** Input and table files are compressed, and tables are written by these stages, so their bytes say too little. */
const alwaysLarge = (): number => Infinity;

const SIZES: { [S in Stage]: (unit: UnitOf<S>) => number } = {
  map: alwaysLarge,
  reduce: alwaysLarge,
  import: alwaysLarge,
  publish: alwaysLarge,
  remap: (unit) =>
    sumOf(unit, ({ segment, withdrawal }) => sizeOfSegments([segment]) + sizeOfExtents(withdrawal?.against ?? [])),
  // A row file has at most a few MiB.
  copy: () => 4 * MIB,
  compare: ({ before, after }) => sizeOfExtents(before) + sizeOfExtents(after),
  count: sizeOfExtents,
  compact: (unit) => sumOf(unit, ({ segments }) => sizeOfSegments(segments)),
  combine: sizeOfPartition,
  dedupe: sizeOfPartition,
  impact: ({ parts }) => sizeOfFiles(parts.flat()),
  collect: sizeOfPartition,
  match: ({ songs, wantedKeys }) => sizeOfExtents(songs) + sizeOfExtents(wantedKeys.flat()),
};

export const bytesToRead = <S extends Stage>(stage: S, unit: UnitOf<S>): number => SIZES[stage](unit);
