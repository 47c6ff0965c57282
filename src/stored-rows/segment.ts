import { type Counts, sumOf } from '../collections/counts.js';
import type { IndexRef } from '../commits/commit.js';
import type { ByteRange } from '../store/store.js';
import type { InputKind } from '../tables/table.js';
import type { Finding } from '../telemetry/findings.js';
import type { FileState } from './file-states.js';
import { endOf } from './files/extents.js';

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
  /** A newer parser version that could not read the file again, as when it is archived, and so uses these rows. */
  carriedUnder?: string;
  /** The text of its rejects has expired. */
  lacksRejects?: true;
}

/** What one mapper, or one compaction, stored. A stored row has the index of its entry in the column `file`. */
export interface Segment {
  id: string;
  kind: InputKind;
  /** A digest of the code and settings that parsed it. */
  parserVersion: string;
  /** For a piece of a large file: which bytes, and how many lines come before them. */
  piece?: ByteRange & { linesBefore: number };
  files: FileEntry[];
  rowFiles: IndexRef[];
}

export const countIn = (files: readonly FileEntry[], count: Count): number =>
  sumOf(files, ({ counts }) => counts[count] ?? 0);

export const storedBytes = ({ rowFiles }: Segment): number => sumOf(rowFiles, endOf);

export function tally({ counts }: FileEntry, count: Count, amount: number): void {
  if (amount !== 0) counts[count] = (counts[count] ?? 0) + amount;
}

export const storesRejects = (file: FileEntry): boolean => (file.counts.rejected ?? 0) > 0 && !file.lacksRejects;
