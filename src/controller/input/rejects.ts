// Lists the rejects for people to read, and counts those that the lake has not published before, which the checks judge.
import { pMapIterable } from 'p-map';
import { addCounts, type Counts, streamGroups } from '../../collections.js';
import { itemsOf } from '../../config/setting.js';
import { numbered } from '../../ledger/commits/own-files.js';
import { UNFINISHED } from '../../ledger/file-versions.js';
import type { Ledger } from '../../ledger/ledger.js';
import { rejectListKey, rejectsFolder } from '../../ledger/reports.js';
import { type Cells, cellsAt } from '../../ledger/row-files/read-rows.js';
import { DamagedObjectError, readIndex, readSections, type Section } from '../../ledger/row-files/sections.js';
import { countOfReason, REJECTS } from '../../ledger/row-files/streams.js';
import { type FileEntry, fileKey, type Segment, versionKey } from '../../ledger/segment.js';
import { isActive } from '../../ledger/spans.js';
import { listsRejects, type Totals } from '../../ledger/totals.js';
import { isDryRun, locate } from '../../store/store.js';
import { type InputKind, TIME_COLUMN, type Value } from '../../tables/table.js';
import { REPORT_FORMAT } from '../../telemetry/report.js';
import type { Finding } from '../../telemetry/run-report.js';
import { countOf, escapeBytes, formatCount } from '../../text.js';
import type { Run } from '../context.js';
import { isFirstReading } from '../rows/parse-input.js';

const PART_CHARS = 16 * 2 ** 20;
const SEGMENTS_AT_ONCE = 8;
const SORTED_AT_ONCE = 20_000;

export interface SavedRejects {
  /** The first of each kind of input, in words that quote no value, as they go into the report. */
  first: Partial<Record<InputKind, string>>;
  /** The folder of the lists. Absent when there are none. */
  location?: string;
}

/** Lists the rejects of the input, and those of the other files that this run has read or remapped, as JSON Lines. */
export async function saveRejects(
  run: Run,
  { ledger, totals }: { ledger: Ledger; totals: Totals },
): Promise<SavedRejects> {
  const { lake, staging, startedAt, retention } = run;
  const first: SavedRejects['first'] = {};
  if (Object.keys(totals.rejectsByReason).length === 0) return { first };
  const isListed = (entry: FileEntry): boolean => listsRejects(entry, staging.number) && !!entry.counts.rejected;
  const folder = rejectsFolder({ startedAt, runId: staging.runId });
  const damaged: string[] = [];
  let text = '';
  const written: string[] = [];
  const flush = async (): Promise<void> => {
    written.push(rejectListKey(`${folder}/${numbered(written.length)}`, text));
    await lake.put(written.at(-1)!, Buffer.from(text));
    text = '';
  };
  const noteDamage = (error: unknown): [] => {
    if (!(error instanceof DamagedObjectError)) throw error;
    damaged.push(...error.keys);
    return [];
  };
  const findSections = async (segment: Segment): Promise<{ segment: Segment; sections: Section[] }> => {
    const indexes = await Promise.all(segment.rowFiles.map((index) => readIndex(lake, index).catch(noteDamage)));
    return { segment, sections: indexes.flat().filter(({ stream }) => stream === REJECTS.name) };
  };
  const list = async (segment: Segment, sections: Section[]): Promise<void> => {
    for await (const { batch } of readSections(lake, sections)) {
      for (let row = 0; row < batch.length; row++) {
        const cell = cellsAt(batch, row);
        const hasExpired = ((cell(TIME_COLUMN) as number | null) ?? Infinity) < retention.keepsFromMs;
        const isReject = countOfReason(cell('reason') as string) === 'rejected';
        if (!isListed(segment.files[cell('file') as number]!) || !isReject || hasExpired) continue;
        const listed = listedReject(run, segment, cell);
        first[segment.kind] ??= `${listed.file}${listed.line ? `, line ${listed.line}` : ''}: ${cell('summary')}`;
        text += `${JSON.stringify(listed)}\n`;
      }
      if (text.length >= PART_CHARS) await flush();
    }
  };

  const concurrency = Math.min(lake.concurrency, SEGMENTS_AT_ONCE);
  for await (const { segment, sections } of pMapIterable(segmentsWith(ledger, isListed), findSections, { concurrency }))
    await list(segment, sections).catch(noteDamage);
  // Naming them all lets one more round mend them all. That round writes the list again.
  if (damaged.length > 0) {
    await lake.remove(written);
    throw new DamagedObjectError(damaged);
  }
  if (text !== '') await flush();
  return { first, location: written.length > 0 && !isDryRun(lake) ? locate(lake, folder) : undefined };
}

/** A list is for people to read, so it withholds a text that may have an omitted field or be an erased user's. */
function listedReject({ settings, erased }: Run, { kind, piece }: Segment, cell: Cells): Record<string, Value> {
  const reason = cell('reason') as string;
  const stored = (cell('text') ?? '') as string;
  const text = cell('is_bytes') ? escapeBytes(Buffer.from(stored, 'latin1')) : stored;
  const mayQuote =
    itemsOf(settings.read.omitFields).length === 0 &&
    erased.ownerOfReject(reason, text, { isAmongSongs: kind === 'songs' }) === 'other';
  const line = cell('line') as number | null;
  return {
    file: cell('name'),
    line: line && line + (piece?.linesBefore ?? 0),
    reason,
    detail: (mayQuote ? cell('detail') : null) ?? cell('summary'),
    text: mayQuote ? text : '',
    format: REPORT_FORMAT,
  };
}

/** In the order of their files, as far as that can be had without holding them all. */
async function* segmentsWith(ledger: Ledger, isWanted: (entry: FileEntry) => boolean): AsyncIterable<Segment> {
  const all = ledger.withRejects().filter(({ files }) => files.some(isWanted));
  for await (const segments of streamGroups(all, SORTED_AT_ONCE)) yield* segments.sort(byFirstFile);
}

function byFirstFile(a: Segment, b: Segment): number {
  const left = a.files[0]!.name;
  const right = b.files[0]!.name;
  if (left !== right) return left < right ? -1 : 1;
  return (a.piece?.start ?? 0) - (b.piece?.start ?? 0);
}

/** What is wrong with a file that a run reads or remaps, beyond what the lake has already published of it. */
export interface NewFault {
  kind: InputKind;
  entry: FileEntry;
  /** Without the records of damaged files. */
  rejected: number;
  /** Those of them that lie in the future. */
  future: number;
  /** The events with a text id in a lake of numbers, rejected or not. */
  textIds: number;
  unfinished: Finding[];
}

/** @param before The ledger that the run started from. */
export async function findNewFaults(
  { settings: { overwrittenInput }, staging, inspection }: Run,
  before: Ledger,
  { faulty }: Totals,
): Promise<NewFault[]> {
  if (faulty.length === 0) return [];
  // A log that has grown still has its old rejects, and one that is rotated has none of them.
  const keyOf = overwrittenInput === 'keep' ? versionKey : fileKey;
  const faultsIn = ({ counts, rejectsByReason: reasons = {} }: FileEntry): Counts => ({
    rejected: (counts.rejected ?? 0) - (reasons.unreadable ?? 0),
    future: reasons.future ?? 0,
    textIds: counts.textIds ?? 0,
  });
  const published = new Map(faulty.map(({ kind, entry }): [string, Counts] => [keyOf(kind, entry), {}]));
  const publishedVersions = new Set<string>();
  const hasCounted = (entry: FileEntry): boolean =>
    isActive(entry) && entry.spans.some(({ begin, end }) => begin !== end);
  const areAllNew = faulty.every(({ entry }) => isFirstReading(entry, staging.number));
  for await (const { segment, entry } of areAllNew ? [] : before.entries(hasCounted)) {
    const known = published.get(keyOf(segment.kind, entry));
    if (!known) continue;
    addCounts(known, faultsIn(entry));
    publishedVersions.add(versionKey(segment.kind, entry));
  }
  // Writing a file again is how its rejects are mended.
  const unmended = faulty.filter(({ entry }) => !entry.isRotated || overwrittenInput === 'keep');
  return unmended.map(({ kind, entry }) => {
    const known = published.get(keyOf(kind, entry))!;
    const beyondKnown = (count: string): number => {
      const left = (known[count] ?? 0) - faultsIn(entry)[count]!;
      known[count] = Math.max(0, left);
      return Math.max(0, -left);
    };
    const isPublished = publishedVersions.has(versionKey(kind, entry));
    const findings = isPublished ? [] : (entry.findings ?? []);
    const unfinished = findings.filter((finding) => UNFINISHED.includes(finding.kind));
    const rejected = beyondKnown('rejected');
    // Older formats did not count text ids, so those of a published file are new only as rejects.
    const textIds = Math.min(
      beyondKnown('textIds'),
      isPublished && inspection.commit?.isUpgraded ? rejected : Infinity,
    );
    return { kind, entry, rejected, future: beyondKnown('future'), textIds, unfinished };
  });
}

export const describeRejectCount = (kind: InputKind, rejected: number, read: number): string =>
  `${formatCount(rejected)} of ${countOf(read, 'record')} in the ${kind} ${rejected === 1 ? 'was' : 'were'} rejected`;

export function describeWhere(kind: InputKind, { first, location }: SavedRejects): string {
  if (!first[kind]) return 'They are too old for --retain-months.';
  return `The first is ${first[kind]}. ${location ? `All are in ${location}.` : 'A dry run keeps no list of them.'}`;
}
