// Shares input files out among mappers: small files in groups, and large ones in pieces.
import { crc32 } from 'node:zlib';
import { sumOf } from '../../collections.js';
import type { InputFiles } from '../../input/discover.js';
import type { InputFile } from '../../input/packed-files.js';
import { maySplit } from '../../input/names.js';
import { type ByteRange, locate } from '../../store/store.js';
import type { InputKind } from '../../tables/table.js';
import type { Slice } from '../../runner/tasks.js';
import { countOf } from '../../text.js';

/** Opening a file costs about as much as parsing this many bytes. */
const FILE_COST_BYTES = 16 * 1024;
const GZIP_RATIO = 8;
const USUAL_EVENT_BYTES = 450;

const weighFile = ({ key, size }: InputFile): number => FILE_COST_BYTES + (maySplit(key) ? size : size * GZIP_RATIO);

export const weighSlice = ({ files, range }: Slice): number =>
  range ? range.end - range.start : sumOf(files, weighFile);

export function estimateEvents(listings: readonly InputFiles[]): number {
  const logs = listings.filter(({ kind }) => kind === 'logs');
  return sumOf(logs, ({ files }) => sumOf(files, weighFile)) / USUAL_EVENT_BYTES;
}

function describeFiles(first: string, last: string, count: number, range?: ByteRange): string {
  if (range) return `${first}, from byte ${range.start}`;
  return count === 1 ? first : `${countOf(count, 'file')} from ${first} to ${last}`;
}

export const describeSlice = ({ root, files, range }: Slice): string =>
  describeFiles(locate({ location: root }, files[0]!.key), files.at(-1)!.key, files.length, range);

/** In the order of the files, so the pieces of one file follow each other. */
export function* planSlices(
  listings: readonly InputFiles[],
  parserVersions: Record<InputKind, string>,
  sliceBytes: number,
): Iterable<Slice> {
  for (const { kind, root, files: all } of listings) {
    for (const files of groupFiles(all, sliceBytes)) {
      const slice: Slice = { kind, parserVersion: parserVersions[kind], root, files };
      const { key, size } = files[0]!;
      if (size <= sliceBytes || !maySplit(key)) yield slice;
      else yield* cutIntoPieces(size, sliceBytes).map((range) => ({ ...slice, range }));
    }
  }
}

function cutIntoPieces(size: number, sliceBytes: number): ByteRange[] {
  const count = Math.ceil(size / sliceBytes);
  const edge = (piece: number): number => Math.floor((size * piece) / count);
  return Array.from({ length: count }, (_, piece) => ({ start: edge(piece), end: edge(piece + 1) }));
}

/**
 * Splits a run of files at the one whose name hashes lowest, until each run is light enough. The boundaries follow
 * from names and not from positions, so after a failed run a new file disturbs only the slices next to it.
 */
function groupFiles(files: InputFile[], sliceBytes: number): InputFile[][] {
  const hashes = Uint32Array.from(files, ({ key }) => scramble(crc32(key)));
  const weightBefore = new Float64Array(files.length + 1);
  files.forEach((file, index) => (weightBefore[index + 1] = weightBefore[index]! + weighFile(file)));
  const groups: InputFile[][] = [];
  const pending = files.length === 0 ? [] : [{ start: 0, end: files.length }];
  for (let run = pending.pop(); run; run = pending.pop()) {
    const { start, end } = run;
    if (end - start === 1 || weightBefore[end]! - weightBefore[start]! <= sliceBytes) {
      groups.push(files.slice(start, end));
      continue;
    }
    let split = start + 1;
    for (let index = split; index < end; index++) if (hashes[index]! < hashes[split]!) split = index;
    pending.push({ start: split, end }, { start, end: split });
  }
  return groups;
}

/** CRC-32 is linear, and names that count up would give it a pattern. */
const scramble = (hash: number): number => Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d);
