import { sumOf } from '../../collections/counts.js';
import { playPagesOf } from '../../config/input-settings.js';
import { DataError } from '../../errors/job-error.js';
import type { Listed } from '../../stored-rows/listed.js';
import type { Count } from '../../stored-rows/segment.js';
import { recordsIn, type Totals } from '../../stored-rows/totals.js';
import { describeFinding, type Finding } from '../../telemetry/findings.js';
import { warn } from '../../telemetry/report.js';
import { countOf, formatCount } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Rows } from '../rows/update-rows.js';
import { whereLogsLie } from '../list.js';
import { warnOfExpiry } from './expiry.js';
import { refuseIfStrict, reportFindings } from './findings.js';
import { saveRejects } from './rejects.js';

/** Accounts for what was read, lists the rejects, and refuses input that is too broken to publish. */
export async function checkInput(run: Run, input: Listed, rows: Rows): Promise<void> {
  const { live } = rows.totals;
  const findings = [...rows.totals.findings, ...input.listings.flatMap((listing) => listing.findings)];
  account(run, input, rows.totals);
  reportFindings(run, findings);
  await checkRejects(run, rows);
  if (live.logs.rows + live.logs.erased === 0) throw noPlays(run, input, recordsIn(live.logs), findings);
  refuseIfStrict(run, findings);
  if (live.songs.rows === 0)
    warn(run, 'Found no songs, so no play is matched. Give --songs, or put song_data in the input.');
  const garbled = live.logs.garbled + live.songs.garbled;
  if (garbled > 0 && !run.settings.repairText) {
    warn(
      run,
      `Text that was encoded to UTF-8 too often was seen in ${countOf(garbled, 'record')}. --repair-text undoes it.`,
    );
  }
  await warnOfExpiry(run, input, rows);
}

/** The kinds of finding that can explain why there is no play, the likeliest first. */
const REASONS_FOR_NO_PLAYS = ['not_plays', 'not_events', 'large_object', 'unreadable', 'mostly_rejected', 'skipped'];

function noPlays({ report, settings }: Run, input: Listed, events: number, findings: readonly Finding[]): DataError {
  const read = `${countOf(events, 'event')} read, ${countOf(report.files.skipped, 'file')} skipped`;
  const pages = playPagesOf(settings.read.playPages).join(' or ');
  const rule =
    events === 0
      ? "Only JSON and the drain's raw CSV are read."
      : `A play has the page ${pages}, or a song and no page. --play-page names other pages, and --field other keys.`;
  const [reason] = REASONS_FOR_NO_PLAYS.flatMap((wanted) => findings.find(({ kind }) => kind === wanted) ?? []);
  const advice = reason ? `${rule} ${describeFinding(reason)}` : rule;
  return new DataError(`Found no plays in ${whereLogsLie(input.listings)} (${read}). ${advice}`);
}

function account({ report, settings }: Run, input: Listed, totals: Totals): void {
  const { live, present } = totals;
  const inTables = (count: Count): number => live.logs[count] + live.songs[count];
  const inInput = (count: Count): number => present.logs[count] + present.songs[count];
  report.records = {
    read: recordsIn(live.logs) + recordsIn(live.songs),
    used: inTables('rows'),
    notPlays: inTables('notPlays'),
    duplicates: 0,
    rejected: inTables('rejected'),
    erased: inTables('erased'),
  };
  report.garbled = { plays: live.logs.garbled, songs: live.songs.garbled, repaired: settings.repairText };
  report.files.reused = Math.max(0, inInput('files') - report.files.read);
  report.files.skipped = inInput('skipped') + sumOf(input.listings, ({ skipped }) => skipped);
  const parsedSlices = report.tasks.slices;
  report.tasks.slices = Math.max(totals.segments, parsedSlices);
  report.tasks.slicesReused = report.tasks.slices - parsedSlices;
  report.rejects.byReason = totals.rejectsByReason;
  report.missingInput.keptFiles = totals.kept.files;
  report.missingInput.heldFiles = totals.held.files;
}

/** The ratio is over the files that are in the input, as only those can be mended. */
async function checkRejects(run: Run, { ledger, totals }: Rows): Promise<void> {
  const { report, settings } = run;
  if (totals.present.logs.rejected + totals.present.songs.rejected === 0) return;
  const first = await saveRejects(run, ledger);
  for (const kind of ['songs', 'logs'] as const) {
    const { rejected, excused } = totals.present[kind];
    const read = recordsIn(totals.present[kind]);
    if (rejected === 0) continue;
    const count = `${formatCount(rejected)} of ${countOf(read, 'record')} in the ${kind} ${rejected === 1 ? 'was' : 'were'} rejected`;
    const where = first[kind]
      ? `The first is ${first[kind]}. All are in ${report.rejects.location}`
      : 'Their text has expired';
    if ((rejected - excused) / read > settings.maxRejectRatio) {
      throw new DataError(
        `${count}, over --max-reject-ratio ${settings.maxRejectRatio}. ${where}; mend them, or raise the ratio.`,
      );
    }
    warn(run, `${count}. ${where}.`);
  }
}
