import { sumOf } from '../../collections.js';
import { INPUT_KINDS } from '../../input/names.js';
import { MAX_KNOWN_KEYS } from '../../input/records/keys.js';
import { recordsIn } from '../../ledger/segment.js';
import type { Totals } from '../../ledger/totals.js';
import type { Listed } from '../../ledger/unread.js';
import type { InputKind } from '../../tables/table.js';
import { countOf, formatCount, nameSome } from '../../text.js';
import type { Run } from '../context.js';
import type { InputOutcome, Rows } from '../rows/update-rows.js';
import { warnOfExpiry } from './expiry.js';
import { warnOfFindings } from './findings.js';
import type { SavedRejects } from './rejects.js';

export const skippedFiles = ({ listings }: Listed, { present }: Totals): number =>
  present.logs.skipped + present.songs.skipped + sumOf(listings, ({ skipped }) => skipped);

/** Says what an operator should know of the input, whether or not a check fails for it. */
export async function warnOfInput(run: Run, { totals, keys, ledger }: Rows, input: InputOutcome): Promise<void> {
  const { telemetry } = run;
  const { live, present, arriving } = totals;
  warnOfFindings(telemetry, input.findings);
  for (const kind of INPUT_KINDS) {
    const sums = present[kind].rejected >= arriving[kind].rejected ? present[kind] : arriving[kind];
    if (sums.rejected > 0)
      telemetry.warn(
        `${describeRejectCount(kind, sums.rejected, recordsIn(sums))}. ${describeWhere(kind, input.rejects)}`,
      );
  }
  const blocked = [...input.absences.blocked];
  if (blocked.length > 0) {
    telemetry.warn(
      `Skipped ${countOf(blocked.length, 'file')} that a rollback has set aside: ${nameSome(blocked)}. Each counts again once it changes, or with --readmit.`,
    );
  }
  if (live.logs.hidden > 0) {
    telemetry.warn(
      `Under the present --field, ${countOf(live.logs.hidden, 'stored record')} would be an erased user's, and so are in no table. If the field is right, erase those users again.`,
    );
  }
  if (keys.isOverLimit) {
    telemetry.warn(
      `The input has over ${formatCount(MAX_KNOWN_KEYS)} distinct keys, or very long ones, so not every new key is named. That changes nothing in what is stored.`,
    );
  }
  if (live.songs.rows === 0)
    telemetry.warn('Found no songs, so no play is matched. Give --songs, or put song_data in the input.');
  await warnOfExpiry(run, input.listed, ledger);
}

export const describeRejectCount = (kind: InputKind, rejected: number, read: number): string =>
  `${formatCount(rejected)} of ${countOf(read, 'record')} in the ${kind} ${rejected === 1 ? 'was' : 'were'} rejected`;

export const describeWhere = (kind: InputKind, { first, location }: SavedRejects): string =>
  first[kind] ? `The first is ${first[kind]}. All are in ${location}.` : 'They are too old for --retain-months.';
