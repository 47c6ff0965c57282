// The ledger says which input file each stored row came from, and whether it still counts.
import { type Counts, sumOf } from '../collections/counts.js';
import type { InputKind } from '../input/records.js';
import { endOf, type IndexRef } from './files/extents.js';
import type { ByteRange } from '../store/store.js';
import type { Finding } from '../telemetry/findings.js';

/**
 * - `present`: the file is in the input.
 * - `kept`: it is gone, and its rows stay in the tables.
 * - `held`: it is gone and its rows have left the tables, but a run with `keep` brings them back.
 * - `void`: it was replaced or given up. Its rows are skipped until the segment is rewritten.
 */
export type FileState = 'present' | 'kept' | 'held' | 'void';

/** Each record is counted as one of these. */
type RecordCount = 'rows' | 'notPlays' | 'rejected' | 'erased';

/**
 * - `files`, `skipped`: the file itself, or each that an archive holds.
 * - `garbled`: rows with text that was encoded too often.
 * - `excused`: rejects that do not count toward the ratio.
 */
export type Count = RecordCount | 'files' | 'skipped' | 'garbled' | 'excused';

/** One version of one input file, or one piece of it. */
export interface FileEntry {
  /** Its full location. */
  name: string;
  size: number;
  version: string;
  state: FileState;
  /** The commit at which its rows last entered or left the tables. */
  changedIn: number;
  /** Without those that are 0. */
  counts: Partial<Record<Count, number>>;
  rejectsByReason?: Counts;
  findings?: Finding[];
  /** The days of its plays, counted from 1970. */
  days?: number[];
  /** When it stopped being present, or was last held. */
  goneAtMs?: number;
  /** A newer recipe that could not read it again, as when it is archived, so that these rows stand. */
  carriedUnder?: string;
  /** The text of its rejects has expired. */
  lacksRejects?: true;
}

/** What one mapper, or one rewrite, stored. A stored row has the index of its entry in the column `file`. */
export interface Segment {
  id: string;
  kind: InputKind;
  /** A digest of the code and settings that parsed it. */
  recipe: string;
  /** For a piece of a large file: which bytes, and how many lines come before them. */
  piece?: ByteRange & { linesBefore: number };
  files: FileEntry[];
  spills: IndexRef[];
}

export const isLive = ({ state }: FileEntry): boolean => state === 'present' || state === 'kept';

export const countIn = (files: readonly FileEntry[], count: Count): number =>
  sumOf(files, ({ counts }) => counts[count] ?? 0);

export const storedBytes = ({ spills }: Segment): number => sumOf(spills, endOf);

export const storesRejects = (file: FileEntry): boolean => (file.counts.rejected ?? 0) > 0 && !file.lacksRejects;
