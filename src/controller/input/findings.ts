import { groupBy } from '../../collections/groups.js';
import { DataError } from '../../errors/job-error.js';
import type { Listed } from '../../stored-rows/listed.js';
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
