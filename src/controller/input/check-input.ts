import { sumOf } from '../../collections/counts.js';
import { playPagesOf } from '../../config/input-settings.js';
import type { Settings } from '../../config/schema.js';
import { DataError } from '../../errors/job-error.js';
import { MAX_KNOWN_KEYS } from '../../input/fields/key-census.js';
import { INPUT_KINDS } from '../../input/names.js';
import type { Listed } from '../../stored-rows/listed.js';
import { recordsIn } from '../../stored-rows/segment.js';
import type { Totals } from '../../stored-rows/totals.js';
import { describeFinding } from '../../telemetry/findings.js';
import { countOf, formatCount, nameSome } from '../../text/format.js';
import { whereLogsLie } from '../list.js';
import type { Rows } from '../rows/update-rows.js';
import { type InputRun, warnOfExpiry } from './expiry.js';
import { findingsOf, refuseFindings, warnOfFindings } from './findings.js';
import type { SavedRejects } from './rejects.js';

export const skippedFiles = ({ listings }: Listed, { present }: Totals): number =>
  present.logs.skipped + present.songs.skipped + sumOf(listings, ({ skipped }) => skipped);

/** Warns of what may mean lost rows, and refuses input that is too broken to publish. */
export async function checkInput(run: InputRun, input: Listed, rows: Rows, rejects: SavedRejects): Promise<void> {
  const { settings, telemetry } = run;
  const { live } = rows.totals;
  const findings = findingsOf(input, rows);
  warnOfFindings(telemetry, findings);
  checkRejects(run, rows.totals, rejects);
  const skipped = [...rows.changes.skipped];
  if (skipped.length > 0) {
    telemetry.warn(
      `Skipped ${countOf(skipped.length, 'file')} that a rollback has set aside: ${nameSome(skipped)}. Each counts again once it changes, or with --readmit.`,
    );
  }
  const unfit = live.logs.unfit + live.songs.unfit;
  if (unfit > 0) {
    telemetry.warn(
      `The present --field would reject ${countOf(unfit, 'kept record')}, so they are in no table. They stay stored, and return under a mapping that fits them.`,
    );
  }
  if (rows.keys.isOverLimit) {
    telemetry.warn(
      `The input has over ${formatCount(MAX_KNOWN_KEYS)} distinct keys, or very long ones, so not every new key is named. That changes nothing in what is stored.`,
    );
  }
  if (live.logs.rows + live.logs.erased + live.logs.expired === 0) throw noPlays(settings, input, rows);
  if (settings.strict) refuseFindings(findings);
  if (live.songs.rows === 0)
    telemetry.warn('Found no songs, so no play is matched. Give --songs, or put song_data in the input.');
  const garbled = live.logs.garbled + live.songs.garbled;
  if (garbled > 0 && !settings.repairText) {
    telemetry.warn(
      `Text that was encoded to UTF-8 too often was seen in ${countOf(garbled, 'record')}. --repair-text undoes it.`,
    );
  }
  await warnOfExpiry(run, input, rows.ledger);
}

/** The kinds of finding that can explain why there is no play, the likeliest first. */
const REASONS_FOR_NO_PLAYS = ['not_plays', 'not_events', 'large_object', 'unreadable', 'mostly_rejected', 'skipped'];

function noPlays(settings: Settings, input: Listed, rows: Rows): DataError {
  const { totals } = rows;
  const events = recordsIn(totals.live.logs);
  const findings = findingsOf(input, rows);
  const read = `${countOf(events, 'event')} read, ${countOf(skippedFiles(input, totals), 'file')} skipped`;
  const pages = playPagesOf(settings.read.playPages).join(' or ');
  const rule =
    events === 0
      ? "Only JSON and the drain's raw CSV are read."
      : `A play has the page ${pages}, or a song and no page. --play-page names other pages, and --field other keys.`;
  const [reason] = REASONS_FOR_NO_PLAYS.flatMap((wanted) => findings.find(({ kind }) => kind === wanted) ?? []);
  const advice = reason ? `${rule} ${describeFinding(reason)}` : rule;
  return new DataError(`Found no plays in ${whereLogsLie(input.listings)} (${read}). ${advice}`);
}

/** The ratio is over the files that are in the input, as only those can be mended. */
function checkRejects({ settings, telemetry }: InputRun, totals: Totals, { first, location }: SavedRejects): void {
  for (const kind of INPUT_KINDS) {
    const { rejected, excused } = totals.present[kind];
    const read = recordsIn(totals.present[kind]);
    if (rejected === 0) continue;
    const count = `${formatCount(rejected)} of ${countOf(read, 'record')} in the ${kind} ${rejected === 1 ? 'was' : 'were'} rejected`;
    const where = first[kind] ? `The first is ${first[kind]}. All are in ${location}` : 'Their text has expired';
    if ((rejected - excused) / read > settings.maxRejectRatio) {
      throw new DataError(
        `${count}, over --max-reject-ratio ${settings.maxRejectRatio}. ${where}; mend them, or raise the ratio.`,
      );
    }
    telemetry.warn(`${count}. ${where}.`);
  }
}
