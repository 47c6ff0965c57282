import { crc32 } from 'node:zlib';
import { countOf, sumOf } from '../counts.js';
import { buildDigest, digestOf } from '../identity.js';
import type { InputFile, Listing } from '../input/discover.js';
import { maySplit } from '../input/names.js';
import { type ByteRange, locate } from '../store/store.js';
import type { MapSettings, Slice } from './work.js';

/** Opening a file costs about as much as parsing this many bytes. */
const FILE_COST_BYTES = 16 * 1024;
const GZIP_RATIO = 8;

const weightOfFile = ({ key, size }: InputFile): number => FILE_COST_BYTES + (maySplit(key) ? size : size * GZIP_RATIO);

export const weightOfSlice = ({ files, range }: Slice): number =>
  range ? range.end - range.start : sumOf(files, weightOfFile);

export function describeSlice({ root, files, range }: Slice): string {
  const first = locate({ location: root }, files[0]!.key);
  if (range) return `${first}, from byte ${range.start}`;
  return files.length === 1 ? first : `${countOf(files.length, 'file')} from ${first} to ${files.at(-1)!.key}`;
}

/** In the order of the files, so the pieces of one file follow each other. */
export function planSlices(listing: Listing, sliceBytes: number, settings: MapSettings): Slice[] {
  const { kind, root } = listing;
  const relevant = [
    buildDigest(),
    kind,
    root,
    settings.read,
    settings.repairText,
    kind === 'songs' && settings.songPartitions,
  ];
  const slice = (files: InputFile[], range?: ByteRange): Slice => ({
    digest: digestOf([relevant, files, range]),
    kind,
    root,
    files,
    range,
  });
  return groupFiles(listing.files, sliceBytes).flatMap((files) => {
    const { key, size } = files[0]!;
    if (size <= sliceBytes || !maySplit(key)) return [slice(files)];
    const pieces = Math.ceil(size / sliceBytes);
    const edge = (piece: number): number => Math.floor((size * piece) / pieces);
    return Array.from({ length: pieces }, (_, piece) => slice(files, { start: edge(piece), end: edge(piece + 1) }));
  });
}

/**
 * Splits a run of files at the one whose name hashes lowest, until each run is light enough. The boundaries follow
 * from names and not from positions, so a new or changed file disturbs only the slices next to it.
 */
function groupFiles(files: InputFile[], sliceBytes: number): InputFile[][] {
  const hashes = Uint32Array.from(files, ({ key }) => scramble(crc32(key)));
  const weightBefore = new Float64Array(files.length + 1);
  files.forEach((file, index) => (weightBefore[index + 1] = weightBefore[index]! + weightOfFile(file)));
  const groups: InputFile[][] = [];
  const pending: [number, number][] = files.length === 0 ? [] : [[0, files.length]];
  for (let run = pending.pop(); run; run = pending.pop()) {
    const [start, end] = run;
    if (end - start === 1 || weightBefore[end]! - weightBefore[start]! <= sliceBytes) {
      groups.push(files.slice(start, end));
      continue;
    }
    let split = start + 1;
    for (let index = split; index < end; index++) if (hashes[index]! < hashes[split]!) split = index;
    pending.push([split, end], [start, split]);
  }
  return groups;
}

/** CRC-32 is linear, and names that count up would give it a pattern. */
const scramble = (hash: number): number => Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d);
