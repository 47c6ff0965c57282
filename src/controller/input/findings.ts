import { groupBy } from '../../collections/groups.js';
import { DataError } from '../../errors/job-error.js';
import { describeFinding, type Finding } from '../../telemetry/findings.js';
import { warn } from '../../telemetry/report.js';
import type { RunReport } from '../../telemetry/run-report.js';
import { countOf } from '../../text/format.js';
import type { Run } from '../context.js';

const LISTED = 100;
const WARNED_OF_EACH_KIND = 20;

export function summarizeFindings(findings: readonly Finding[]): RunReport['findings'] {
  const kinds = [...groupBy(findings, ({ kind }) => kind)];
  // Many of one kind must not push the only one of another off the list.
  const shares = kinds.flatMap(([, ofKind]) => ofKind.slice(0, Math.floor(LISTED / kinds.length)));
  const first = [...new Set([...shares, ...findings.slice(0, LISTED)])].slice(0, LISTED);
  return { byKind: Object.fromEntries(kinds.map(([kind, { length }]) => [kind, length])), first };
}

export function reportFindings(run: Run, findings: readonly Finding[]): void {
  run.report.findings = summarizeFindings(findings);
  run.report.files.unreadable = findings
    .filter(({ kind }) => kind === 'unreadable')
    .map(({ file, cause }) => ({ file, cause }));
  for (const [kind, ofKind] of groupBy(findings, (finding) => finding.kind)) {
    for (const finding of ofKind.slice(0, WARNED_OF_EACH_KIND)) warn(run, describeFinding(finding));
    const more = ofKind.length - WARNED_OF_EACH_KIND;
    if (more > 0) warn(run, `The same (${kind}) goes for ${countOf(more, 'more file')}. --json lists up to ${LISTED}.`);
  }
}

export function refuseIfStrict({ settings }: Run, findings: readonly Finding[]): void {
  if (!settings.strict || findings.length === 0) return;
  throw new DataError(
    `--strict refuses input with ${countOf(findings.length, 'sign')} of lost rows, so nothing was published. ` +
      `${describeFinding(findings[0]!)} Mend the files, or leave them out with --exclude.`,
  );
}
