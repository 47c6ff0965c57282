// Decides among the readings of one file: which of them a new one replaces, and whether it is used at all.
import { sumOf } from '../collections.js';
import { type FileEntry, hasContent, type SegmentEntry, type Span, type SpanEnding } from './segment.js';
import { isPending } from './spans.js';

/** What one reading of one version of a file gave, over all its pieces. */
export interface Reading extends Pick<FileEntry, 'version' | 'size' | 'spans' | 'isBlocked' | 'isRotated'> {
  revision: number;
  isPending: boolean;
  parserVersion: string;
  hasOlderLayout: boolean;
  /** Its stored rows are. */
  isDamaged: boolean;
  isRead: boolean;
  /** With those that are erased or expired. */
  rows: number;
  notPlays: number;
  /** Its stored events or songs, and those of its other records that a setting could rescue. */
  usable: number;
  rescuable: number;
  isCutShort: boolean;
  findings: string[];
  /** The sum of its pieces' checksums. NaN if one lacks it. */
  crc: number;
  /** What `decideAmong` makes of it. */
  outcome?: Outcome;
}

export interface Outcome {
  ending?: SpanEnding;
  /** The spans of the reading that it takes the place of. */
  inherits?: Span[];
  notes?: Partial<Pick<FileEntry, 'version' | 'isRotated' | 'carriedUnder'>>;
}

interface VersionRules {
  /** This run's. */
  parserVersion: string;
  /** Whether every version of a file counts, and not only the last. */
  keepsOverwritten: boolean;
}

/** The kinds of finding which say that a file was not read to its end. */
export const UNFINISHED = ['unreadable', 'cut_off'];

export const findReading = (readings: readonly Reading[], entry: FileEntry): Reading | undefined =>
  readings.find(
    (reading) =>
      reading.revision === (entry.revision ?? 0) &&
      reading.version === entry.version &&
      reading.isPending === isPending(entry),
  );

const NOTHING_READ = {
  isDamaged: false,
  isRead: false,
  rows: 0,
  notPlays: 0,
  usable: 0,
  rescuable: 0,
  isCutShort: false,
  crc: 0,
};

/** The reasons for a reject that `--field`, `--id-type`, `--records-at` or `--legacy-encoding` can take away. */
const RESCUABLE = ['missing_value', 'bad_value', 'too_large', 'invalid_encoding'];

/** Adds an entry to its reading, of which it may be only one piece. */
export function addToReadings(readings: Reading[], { segment, entry }: SegmentEntry, isDamaged: boolean): void {
  const { version, size, spans, isBlocked, isRotated, revision = 0, counts } = entry;
  let reading = findReading(readings, entry);
  if (!reading) {
    reading = {
      ...NOTHING_READ,
      version,
      size,
      spans,
      isBlocked,
      isRotated,
      revision,
      isPending: isPending(entry),
      parserVersion: segment.parserVersion,
      hasOlderLayout: segment.hasOlderLayout === true,
      findings: [],
    };
    readings.push(reading);
  }
  reading.isDamaged ||= isDamaged;
  reading.isRead ||= hasContent(entry);
  reading.rows += sumOf([counts.rows, counts.erased, counts.expired], (count) => count ?? 0);
  reading.notPlays += counts.notPlays ?? 0;
  reading.usable += Math.max(counts.rows ?? 0, counts.events ?? 0);
  reading.rescuable += (counts.withoutTime ?? 0) + sumOf(RESCUABLE, (reason) => entry.rejectsByReason?.[reason] ?? 0);
  reading.isCutShort ||= entry.isCutShort === true;
  reading.findings.push(...(entry.findings ?? []).map(({ kind }) => kind));
  reading.crc += entry.crc ?? NaN;
}

/** Takes the pending readings of one file in the order in which they were made, and gives each reading its outcome. */
export function decideAmong(readings: readonly Reading[], rules: VersionRules): void {
  let standing = readings.filter((reading) => !reading.isPending);
  for (const next of readings.filter((reading) => reading.isPending).sort((a, b) => a.revision - b.revision)) {
    const same = standing.find((old) => hasSameContent(old, next));
    if (same) decideOnSameContent(same, next, rules);
    if (next.outcome?.ending) continue;
    for (const old of standing) if (old !== same && !old.isBlocked) decideOnOverwritten(old, next, rules);
    standing = [...standing.filter(({ outcome }) => !outcome?.ending), next];
  }
}

function decideOnSameContent(old: Reading, next: Reading, { parserVersion }: VersionRules): void {
  const isWorse = !next.isRead || next.isDamaged || (isUnfinished(next) && !isUnfinished(old));
  const isOutOfDate = next.parserVersion !== parserVersion;
  if (old.isBlocked || (old.isRead && !old.isDamaged && (isWorse || isOutOfDate))) {
    next.outcome = { ending: 'discarded' };
    if (old.isBlocked) old.outcome = { notes: { version: next.version } };
    else if (!isOutOfDate && !next.isDamaged)
      old.outcome = { ...old.outcome, notes: { version: next.version, carriedUnder: parserVersion } };
    return;
  }
  // Other settings may have given other rows, which a rollback would need again.
  const mayDiffer = old.parserVersion !== next.parserVersion && !old.hasOlderLayout;
  const inherits = old.outcome?.inherits ?? old.spans;
  if (mayDiffer && old.isRead && !old.isPending && !old.isDamaged) old.outcome = { ending: 'replaced' };
  else {
    old.outcome = { ending: 'discarded' };
    next.outcome = old.isRead ? { inherits } : undefined;
  }
}

/** A version that an accident has overwritten gets no outcome, and so is treated as a file that is gone. */
function decideOnOverwritten(old: Reading, next: Reading, { keepsOverwritten }: VersionRules): void {
  if (!old.isRead || old.isRotated) return;
  // Nothing can tell whether records that wait for a setting were corrected. They are in no table, so they stay.
  const awaitsSetting = old.usable === 0 && old.rescuable > 0;
  if (keepsOverwritten || awaitsSetting) old.outcome = { ...old.outcome, notes: { isRotated: true } };
  else if (isCorrection(old, next)) old.outcome = { ...old.outcome, ending: 'corrected' };
}

const isUnfinished = ({ findings }: Reading): boolean => findings.some((kind) => UNFINISHED.includes(kind));

const hasSameContent = (a: Reading, b: Reading): boolean =>
  a.size === b.size && (a.version === b.version || a.crc === b.crc);

/** False for a new version that looks like an accident: one that is blank, unreadable or cut off. */
function isCorrection(old: Reading, next: Reading): boolean {
  if (!next.isRead || next.isDamaged || isUnfinished(next)) return false;
  if (next.rows >= old.rows) return true;
  const hasOtherEvents = next.notPlays > 0 && !next.findings.includes('not_events');
  return !next.isCutShort && (next.rows > 0 || hasOtherEvents);
}
