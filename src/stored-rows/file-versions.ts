// A new version of a file replaces the old one's rows, unless it looks more like an accident than a correction.
import { sumOf } from '../collections/counts.js';
import type { FileEntry } from './segment.js';

/** What one version of a file gave, over all its pieces. */
export interface VersionCounts {
  isRead: boolean;
  /** With those that are erased, expired or repeats. */
  rows: number;
  notPlays: number;
  isCutShort: boolean;
  findings: string[];
  size: number;
  /** The sum of its pieces' checksums. NaN if one lacks it. */
  crc: number;
}

/** The kinds of finding which say that a file was not read to its end. */
const UNFINISHED = ['unreadable', 'cut_off'];

export const noCounts = (): VersionCounts => ({
  isRead: false,
  rows: 0,
  notPlays: 0,
  isCutShort: false,
  findings: [],
  size: 0,
  crc: 0,
});

export function addToCounts(total: VersionCounts, { counts, isCutShort, findings = [], size, crc }: FileEntry): void {
  total.size = size;
  total.crc += crc ?? NaN;
  total.isRead ||= Boolean(counts.files);
  total.rows += sumOf([counts.rows, counts.erased, counts.expired, counts.repeats], (count) => count ?? 0);
  total.notPlays += counts.notPlays ?? 0;
  total.isCutShort ||= isCutShort === true;
  total.findings.push(...findings.map(({ kind }) => kind));
}

export function isCorrection(old: VersionCounts, next: VersionCounts): boolean {
  if (!next.isRead || next.findings.some((kind) => UNFINISHED.includes(kind))) return false;
  if (next.rows >= old.rows) return true;

  const hasOtherEvents = next.notPlays > 0 && !next.findings.includes('not_events');
  return !next.isCutShort && (next.rows > 0 || hasOtherEvents);
}

export const hasSameBytes = (a: VersionCounts, b: VersionCounts): boolean => a.size === b.size && a.crc === b.crc;
