import { groupBy } from '../../collections/groups.js';
import type { Settings } from '../../config/schema.js';
import { itemsOf } from '../../config/setting.js';
import { DataError } from '../../errors/job-error.js';
import { placeOf } from '../../input/discover.js';
import { INPUT_KINDS } from '../../input/names.js';
import { canonical } from '../../store/location.js';
import type { Listed } from '../../stored-rows/listed.js';
import type { Totals } from '../../stored-rows/totals.js';
import { describeFinding, type Finding } from '../../telemetry/findings.js';
import type { RunReport } from '../../telemetry/run-report.js';
import { countOf } from '../../text/format.js';
import type { Telemetry } from '../context.js';
import type { Rows } from '../rows/update-rows.js';

const LISTED = 100;
const WARNED_OF_EACH_KIND = 20;

export function summarizeFindings(findings: readonly Finding[]): RunReport['findings'] {
  const kinds = [...groupBy(findings, ({ kind }) => kind)];
  // Many of one kind must not push the only one of another off the list.
  const shares = kinds.flatMap(([, ofKind]) => ofKind.slice(0, Math.floor(LISTED / kinds.length)));
  const first = [...new Set([...shares, ...findings.slice(0, LISTED)])].slice(0, LISTED);
  return { byKind: Object.fromEntries(kinds.map(([kind, { length }]) => [kind, length])), first };
}

export const findingsOf = ({ listings }: Listed, { totals, changes }: Rows): Finding[] => [
  ...changes.findings,
  ...totals.findings,
  ...listings.flatMap((listing) => listing.findings),
];

/** A lake that keeps goes on without input, so a wrong path or a missing mount would let new files expire unread. */
export function findEmptyLocations(settings: Settings, { listings }: Listed, { live }: Totals): Finding[] {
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

/** For `--strict`. */
export function refuseFindings(findings: readonly Finding[]): void {
  if (findings.length === 0) return;
  throw new DataError(
    `--strict refuses input with ${countOf(findings.length, 'sign')} of lost rows, so nothing was published. ` +
      `${describeFinding(findings[0]!)} Mend the files, or leave them out with --exclude.`,
  );
}
