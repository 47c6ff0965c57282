import { addCounts, type Counts, groupBy } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import { itemsOf } from '../../config/setting.js';
import { placeOf } from '../../input/discover.js';
import { INPUT_KINDS } from '../../input/names.js';
import { UNFINISHED } from '../../ledger/file-versions.js';
import type { Ledger } from '../../ledger/ledger.js';
import { type FileEntry, fileKey, versionKey } from '../../ledger/segment.js';
import { isActive } from '../../ledger/spans.js';
import type { Totals } from '../../ledger/totals.js';
import type { Listed } from '../../ledger/unread.js';
import { canonical } from '../../store/location.js';
import type { InputKind } from '../../tables/table.js';
import { describeFinding, type Finding } from '../../telemetry/findings.js';
import type { RunReport } from '../../telemetry/run-report.js';
import { countOf } from '../../text.js';
import type { Run, Telemetry } from '../context.js';
import type { Overwrite } from '../rows/compare-stage.js';

const LISTED = 100;
const WARNED_OF_EACH_KIND = 20;

export function summarizeFindings(findings: readonly Finding[]): RunReport['findings'] {
  const kinds = [...groupBy(findings, ({ kind }) => kind)];
  // Many of one kind must not push the only one of another off the list.
  const shares = kinds.flatMap(([, ofKind]) => ofKind.slice(0, Math.floor(LISTED / kinds.length)));
  const first = [...new Set([...shares, ...findings.slice(0, LISTED)])].slice(0, LISTED);
  return { byKind: Object.fromEntries(kinds.map(([kind, { length }]) => [kind, length])), first };
}

/** Those that only this run can tell come first. */
export function gatherFindings(run: Run, listed: Listed, totals: Totals, overwrites: readonly Overwrite[]): Finding[] {
  const { settings } = run;
  const shortened = overwrites.filter(({ changedRows }) => changedRows > 0);
  const lackOf = ({ kind, name: file, changedRows }: Overwrite): Finding => ({
    kind: 'missing_plays',
    file,
    cause:
      `its new version lacks ${countOf(changedRows, kind === 'logs' ? 'play' : 'song')} that the old one had. Once it is published, a rollback ` +
      `can bring the old one back for ${countOf(settings.undo.days, 'day')}. If logs are rotated under this name, give --overwritten-input keep`,
  });
  return [
    ...shortened.map(lackOf),
    ...findEmptyLocations(settings, listed, totals),
    ...totals.findings,
    ...listed.listings.flatMap((listing) => listing.findings),
  ];
}

/** What is wrong with a file that a run reads or remaps, beyond what the lake has already published of it. */
export interface NewFault {
  kind: InputKind;
  entry: FileEntry;
  /** Without the records of damaged files. */
  rejected: number;
  /** Those of them that lie in the future. */
  future: number;
  unfinished: Finding[];
}

/** @param before The ledger that the run started from. */
export async function findNewFaults(
  { overwrittenInput }: Settings,
  before: Ledger,
  { faulty }: Totals,
): Promise<NewFault[]> {
  // A log that has grown still has its old rejects, and one that is rotated has none of them.
  const keyOf = overwrittenInput === 'keep' ? versionKey : fileKey;
  const faultsIn = ({ counts, rejectsByReason: reasons = {} }: FileEntry): Counts => ({
    rejected: (counts.rejected ?? 0) - (reasons.unreadable ?? 0),
    future: reasons.future ?? 0,
  });
  const published = new Map(faulty.map(({ kind, entry }): [string, Counts] => [keyOf(kind, entry), {}]));
  const publishedVersions = new Set<string>();
  const hasCounted = (entry: FileEntry): boolean =>
    isActive(entry) && entry.spans.some(({ begin, end }) => begin !== end);
  if (faulty.length === 0) return [];
  for await (const { segment, entry } of before.entries(hasCounted)) {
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
    const findings = publishedVersions.has(versionKey(kind, entry)) ? [] : (entry.findings ?? []);
    const unfinished = findings.filter((finding) => UNFINISHED.includes(finding.kind));
    return { kind, entry, rejected: beyondKnown('rejected'), future: beyondKnown('future'), unfinished };
  });
}

/** A lake that keeps goes on without input, so a wrong path or a missing mount would let new files expire unread. */
function findEmptyLocations(settings: Settings, { listings }: Listed, { live }: Totals): Finding[] {
  return INPUT_KINDS.flatMap((kind) => {
    const ofKind = listings.filter((listing) => listing.kind === kind);
    const isNamed = ofKind.some(({ findings }) => findings.some((finding) => finding.kind === 'empty_location'));
    if (live[kind].files === 0 || isNamed || ofKind.some(({ files }) => files.length > 0)) return [];
    const places = ofKind.length > 0 ? ofKind.map(placeOf) : itemsOf(settings.input).map(canonical);
    const cause = `there are no ${kind}, though the lake has read ${kind} before. Check the path, and that it is mounted`;
    return places.map((file) => ({ kind: 'empty_location', file, cause }));
  });
}

export function warnOfFindings(telemetry: Telemetry, findings: readonly Finding[]): void {
  for (const [kind, ofKind] of groupBy(findings, (finding) => finding.kind)) {
    for (const finding of ofKind.slice(0, WARNED_OF_EACH_KIND)) telemetry.warn(describeFinding(finding));
    const more = ofKind.length - WARNED_OF_EACH_KIND;
    if (more > 0)
      telemetry.warn(`The same (${kind}) goes for ${countOf(more, 'more file')}. --json lists up to ${LISTED}.`);
  }
}
