// Tells the operator what a run has found in its input: the findings, of which each may mean lost rows, and the warnings
// that no check stands behind.
import { groupBy, sumOf } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import { itemsOf } from '../../config/setting.js';
import type { Listing } from '../../input/discover.js';
import { placeOf } from '../../input/locations.js';
import { INPUT_KINDS } from '../../input/names.js';
import { MAX_KNOWN_KEYS } from '../../input/records/keys.js';
import type { Ledger } from '../../ledger/ledger.js';
import { recordsIn } from '../../ledger/segment.js';
import type { Totals } from '../../ledger/totals.js';
import type { Listed } from '../../ledger/listed.js';
import { canonical } from '../../store/location.js';
import { locate, type Store } from '../../store/store.js';
import { isoDateOf } from '../../tables/calendar.js';
import { describeFinding, type Finding, type RunReport } from '../../telemetry/run-report.js';
import { countOf, formatCount } from '../../text.js';
import type { Run, Telemetry } from '../context.js';
import type { Overwrite } from '../rows/corrections.js';
import type { InputOutcome, Rows } from '../rows/stored-rows.js';
import { describeRejectCount, describeWhere } from './rejects.js';

const LISTED = 100;
const WARNED_OF_EACH_KIND = 20;

/** Those that only this run can tell come first. */
export function gatherFindings(run: Run, listed: Listed, totals: Totals, overwrites: readonly Overwrite[]): Finding[] {
  const { settings } = run;
  const shortened = overwrites.filter(({ changedRows }) => changedRows > 0);
  const describeLack = ({ kind, name: file, changedRows }: Overwrite): Finding => ({
    kind: 'missing_plays',
    file,
    cause:
      `its new version lacks ${countOf(changedRows, kind === 'logs' ? 'play' : 'song')} that the old one had. Once it is published, a rollback ` +
      `can bring the old one back for ${countOf(settings.undo.days, 'day')}. If logs are rotated under this name, give --overwritten-input keep`,
  });
  return [
    ...shortened.map(describeLack),
    ...findEmptyLocations(settings, listed, totals),
    ...totals.findings,
    ...listed.listings.flatMap((listing) => listing.findings),
  ];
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

/** These findings are known only once the catalogue is built. */
export function addUnknownSongs(
  { settings, report, telemetry }: Run,
  input: InputOutcome,
  ids: readonly string[],
): void {
  const added = ids.map((id) => ({
    kind: 'unknown_song',
    file: settings.matches,
    cause: `no song has the id ${JSON.stringify(id)}, so its correction waits until one does`,
  }));
  input.findings = input.findings.concat(added);
  report.findings = summarizeFindings(input.findings);
  warnOfFindings(telemetry, added);
}

export function summarizeFindings(findings: readonly Finding[]): RunReport['findings'] {
  const kinds = [...groupBy(findings, ({ kind }) => kind)];
  // Many of one kind must not push the only one of another off the list.
  const shares = kinds.flatMap(([, ofKind]) => ofKind.slice(0, Math.floor(LISTED / kinds.length)));
  const first = [...new Set([...shares, ...findings.slice(0, LISTED)])].slice(0, LISTED);
  return { byKind: Object.fromEntries(kinds.map(([kind, { length }]) => [kind, length])), first };
}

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
  const { blocked } = input.absences;
  if (blocked.size > 0) {
    telemetry.warn(
      `Skipped ${countOf(blocked.size, 'file')} that a rollback has set aside: ${blocked.describe()}. Each counts again once it changes, or with --readmit.`,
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

function warnOfFindings(telemetry: Telemetry, findings: readonly Finding[]): void {
  for (const [kind, ofKind] of groupBy(findings, (finding) => finding.kind)) {
    for (const finding of ofKind.slice(0, WARNED_OF_EACH_KIND)) telemetry.warn(describeFinding(finding));
    const more = ofKind.length - WARNED_OF_EACH_KIND;
    if (more > 0)
      telemetry.warn(`The same (${kind}) goes for ${countOf(more, 'more file')}. --json lists up to ${LISTED}.`);
  }
}

/** Warns of a lifecycle rule that will cost rows. A rule covers a prefix, so a few objects are a fair sample. */
async function warnOfExpiry(run: Run, { listings }: Listed, { manifests, unsaved }: Ledger): Promise<void> {
  const warnOfFirst = async (store: Store, keys: (string | undefined)[], outcome: string): Promise<void> => {
    for (const key of new Set(keys.filter((key) => key !== undefined))) {
      const expiresAtMs = (await store.stat(key))?.expiresAtMs;
      if (expiresAtMs === undefined) continue;
      return run.telemetry.warn(
        `A lifecycle rule will delete ${locate(store, key)} on ${isoDateOf(expiresAtMs)}${outcome}`,
      );
    }
  };
  const policy = run.settings.missingInput;
  if (policy === 'keep') {
    const key = manifests[0]?.key ?? unsaved.flatMap(({ rowFiles }) => rowFiles)[0]?.key;
    return warnOfFirst(run.lake, [key], '. Kept rows have no other copy: take the lake out of that rule.');
  }
  const loss = policy === 'drop' ? 'its rows then leave the lake' : 'runs are then refused';
  for (const { root, files } of listings) {
    const keys = [files.at(0)?.key, files.at(-1)?.key];
    await warnOfFirst(await run.stores.openInput(root), keys, `, and ${loss}. --missing-input keep keeps them.`);
  }
}

export const whereLogsLie = (listings: readonly Listing[]): string =>
  listings
    .filter(({ kind }) => kind === 'logs')
    .map(placeOf)
    .join(' and ') || 'the input';

/** Says why the input has no logs. Undefined if it has some. */
export function describeNoLogs({ listings }: Listed): string | undefined {
  const ofLogs = listings.filter(({ kind }) => kind === 'logs');
  if (ofLogs.some(({ files }) => files.length > 0)) return undefined;
  const skipped = sumOf(ofLogs, (listing) => listing.skipped);
  const [leftOut] = ofLogs.flatMap(({ findings }) => findings);
  const advice = leftOut ? describeFinding(leftOut) : 'Logs are JSON, packed or not.';
  return `Found no input files in ${whereLogsLie(listings)} (${countOf(skipped, 'other file')} skipped). ${advice}`;
}
