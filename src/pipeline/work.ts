// What the controller and the workers tell each other, all of it through the store.
import type { Settings } from '../config/schema.js';
import type { Counts } from '../counts.js';
import type { InputFile } from '../input/discover.js';
import type { InputKind } from '../input/records.js';
import type { Part, Staging } from '../lake/commit.js';
import { ownKey } from '../lake/own-files.js';
import type { ByteRange } from '../store/store.js';

export const WORKER_ENTRY = new URL('./worker.js', import.meta.url);

export type MapSettings = Pick<Settings, 'read' | 'repairText'> & Pick<Settings['parquet'], 'songPartitions'>;

/** The input of one mapper: whole files, or one piece of a large file. */
export interface Slice {
  /** Of everything that its spill depends on. */
  digest: string;
  kind: InputKind;
  root: string;
  files: InputFile[];
  range?: ByteRange;
}

export type Stream = 'plays' | 'users' | 'songs' | 'artists';

/** A stretch of a spill that holds one batch of rows. */
export interface SectionRef {
  key: string;
  offset: number;
  bytes: number;
  checksum: string;
}

/** Its rows are sorted by their stream's key, which runs from `min` to `max`. */
export interface Section extends Omit<SectionRef, 'key'> {
  stream: Stream | 'rejects';
  rows: number;
  /** Its rows, or more where their text is unusually long. */
  weight: number;
  min: number;
  max: number;
  /** Keys at even steps through the rows, from which partitions are planned. */
  samples: number[];
}

export interface Spill {
  key: string;
  bytes: number;
  sections: Section[];
}

/** The result of a slice. The first to be created is the one that counts. */
export interface Manifest {
  runId: string;
  spills: Spill[];
  /** read = kept + notPlays + duplicates + rejected */
  records: { read: number; kept: number; notPlays: number; duplicates: number; rejected: number; garbled: number };
  rejectsByReason: Counts;
  files: number;
  skipped: number;
  unreadable: { file: string; cause: string }[];
  /** For a piece of a file: its line feeds. */
  lines: number;
}

/** From `start` up to, not including, `end`. */
export interface KeyRange {
  start: number;
  end: number;
}

/** The input of one reducer: the rows of one stream whose keys lie in a range. */
export interface Partition {
  /** Of everything that its files depend on. */
  digest: string;
  stream: Stream;
  range: KeyRange;
  sections: SectionRef[];
  weight: number;
}

/** Names the spills that have to be made again, if any was damaged. */
export type Reduced = { part: Part } | { damaged: string[] };

/** Work with the key at which its result is to be created. */
export type Assigned<T> = T & { resultKey: string };

export interface MapTask {
  stage: 'map';
  settings: MapSettings;
  units: Assigned<Slice>[];
}

export interface ReduceTask {
  stage: 'reduce';
  settings: Settings['parquet'];
  /** Every section of songs. */
  catalogue: SectionRef[];
  units: Assigned<Partition>[];
}

export type TaskFile = (MapTask | ReduceTask) & { build: string; staging: Staging };

export const SPILLS = ownKey('spills');

export const spillFolder = (digest: string): string => `${SPILLS}/${digest}`;

export const sliceOfKey = (key: string): string => key.slice(SPILLS.length + 1).split('/')[0]!;

export const RECEIPT_SUFFIX = '.requests.json';
