// The checks of what a run has read. A fault that the lake has already published does not fail them again.
import { sumOf } from '../../collections.js';
import { playPagesOf } from '../../config/lake-settings.js';
import { INPUT_KINDS } from '../../input/names.js';
import { hasContent, recordsIn } from '../../ledger/segment.js';
import { hasAllEvents } from '../../tables/events.js';
import { describeFinding, type Finding } from '../../telemetry/run-report.js';
import { countOf, formatCount, formatMinute, nameSome } from '../../text.js';
import { describeNoLogs, skippedFiles, whereLogsLie } from '../input/findings.js';
import { describeRejectCount, describeWhere, type NewFault } from '../input/rejects.js';
import { type Evidence, failed, passed, skipped, type Verdict } from './evidence.js';

/** This many bad lines pass in a run of any size, unless `--max-reject-ratio` is 0. */
const FEW_REJECTS = 5;
/** A log with this many rejects, and more of those than of good records, is read in the wrong way. */
const FEWEST_IN_A_BAD_LOG = 3;

const NOTHING_READ = skipped('This run read no file.');

const hasRead = ({ totals: { arriving, faulty } }: Evidence): boolean =>
  faulty.length > 0 || INPUT_KINDS.some((kind) => hasContent({ counts: arriving[kind] }));

export function checkUnreadable(evidence: Evidence): Verdict {
  const { run, input } = evidence;
  const findingsOn = (isGone: boolean): Finding[] =>
    input.faults.flatMap(({ entry, unfinished }) => (Boolean(entry.isGone) === isGone ? unfinished : []));
  // Removing a damaged file is one way to decide on it.
  for (const finding of findingsOn(true)) run.telemetry.warn(describeFinding(finding));
  const [first, ...others] = findingsOn(false);
  if (!first) return hasRead(evidence) ? passed('Every new file was read to its end.') : NOTHING_READ;
  const more = others.length > 0 ? ` The same goes for ${nameSome(others.map(({ file }) => file))}.` : '';
  return failed(
    `Cannot read ${first.file}: ${first.cause}.${more} Mend or remove it. The lake stores only what could be read of it.`,
  );
}

/** How many events have one kind of fault, and the files that they are in. */
function describeFaults(faults: readonly NewFault[], count: 'textIds' | 'future'): { events: string; names: string } {
  const total = sumOf(faults, (fault) => fault[count]);
  return { events: countOf(total, 'event'), names: nameSome([...new Set(faults.map(({ entry }) => entry.name))]) };
}

export function checkIdType(evidence: Evidence): Verdict {
  if (evidence.run.settings.idType === 'string') return skipped('The lake keeps ids as text.');
  const faults = evidence.input.faults.filter(({ textIds }) => textIds > 0);
  if (faults.length === 0) return hasRead(evidence) ? passed('No new event has a text id.') : NOTHING_READ;
  const { events, names } = describeFaults(faults, 'textIds');
  return failed(
    `The lake's user and session ids are numbers, and the id is text in ${events} of ${names}. ` +
      'Give --id-type string, which converts the lake from its stored rows. If you accept this check, such plays stay rejects, and other events have null for that id.',
  );
}

/** The check id_type judges the text ids. */
const countOtherRejects = ({ rejected, textIds }: NewFault): number => Math.max(0, rejected - textIds);

export function checkRejects(evidence: Evidence): Verdict {
  const { run, totals, input } = evidence;
  const { maxRejectRatio } = run.settings;
  for (const kind of INPUT_KINDS) {
    const faults = input.faults.filter((fault) => fault.kind === kind);
    // The setting is at fault here, and takes away just the rows whose text is not ASCII, however few those are.
    const findings = faults.filter(({ rejected }) => rejected > 0).flatMap(({ entry }) => entry.findings ?? []);
    const mixed = findings.find((finding) => finding.kind === 'mixed_encoding');
    if (mixed) return failed(describeFinding(mixed));
    const read = recordsIn(totals.arriving[kind]);
    // A device with a wrong clock is usual. When most events lie ahead, this clock or the unit of ts is wrong.
    const future = sumOf(faults, (fault) => fault.future);
    const rejected = sumOf(faults, countOtherRejects) - (future * 2 > read ? 0 : future);
    const isTooMany = rejected > Math.max(read * maxRejectRatio, maxRejectRatio > 0 ? FEW_REJECTS : 0);
    const bad = faults.find((fault) => isMostlyRejected(fault, maxRejectRatio));
    if (!isTooMany && !bad) continue;
    const count = isTooMany
      ? describeRejectCount(kind, rejected, read)
      : `In ${bad!.entry.name}, ${describeRejectCount(kind, bad!.rejected, recordsIn(bad!.entry.counts))}`;
    return failed(
      `${count}, over --max-reject-ratio ${maxRejectRatio}. ${describeWhere(kind, input.rejects)} Mend them or the setting that they need, or raise the ratio.`,
    );
  }
  return hasRead(evidence) ? passed('Few of the records that were read were rejected, or none.') : NOTHING_READ;
}

/** Each song may have a file of its own. One large object may be a whole file's records. */
function isMostlyRejected(fault: NewFault, maxRejectRatio: number): boolean {
  const { kind, entry, future } = fault;
  const rejected = countOtherRejects(fault);
  const isLarge = entry.findings?.some((finding) => finding.kind === 'large_object') === true;
  const isEnough = isLarge || (kind === 'logs' && rejected - future >= FEWEST_IN_A_BAD_LOG);
  return isEnough && rejected > recordsIn(entry.counts) * Math.max(0.5, maxRejectRatio);
}

export function checkFuture(evidence: Evidence): Verdict {
  const faults = evidence.input.faults.filter(({ future }) => future > 0);
  if (faults.length === 0) return hasRead(evidence) ? passed('No new event lies in the future.') : NOTHING_READ;
  const { events, names } = describeFaults(faults, 'future');
  return failed(
    `The run rejected ${events} from the future, in ${names}. The clock says ${formatMinute(evidence.run.nowMs)}.`,
  );
}

/** The kinds of finding that can explain why there is no play, the likeliest first. */
const REASONS_FOR_NO_PLAYS = ['not_plays', 'not_events', 'large_object', 'unreadable', 'mostly_rejected', 'skipped'];

export function checkNoPlays({ run, totals, input: { listed, findings } }: Evidence): Verdict {
  const { rows, erased, hidden, expired } = totals.live.logs;
  if (rows + erased + hidden + expired > 0) return passed('The lake has plays.');
  const events = recordsIn(totals.live.logs);
  const noLogs = describeNoLogs(listed);
  if (noLogs && events === 0) return failed(noLogs);
  const read = `${countOf(events, 'event')} read, ${countOf(skippedFiles(listed, totals), 'file')} skipped`;
  const pages = playPagesOf(run.settings.read.playPages).join(' or ');
  const rule =
    events === 0
      ? "Only JSON and the drain's raw CSV are read."
      : `A play has the page ${pages}, or a song or a songId and no page. --play-page names other pages, and --field other keys.`;
  const [reason] = REASONS_FOR_NO_PLAYS.flatMap((wanted) => findings.find(({ kind }) => kind === wanted) ?? []);
  return failed(
    `Found no plays in ${whereLogsLie(listed.listings)} (${read}). ${reason ? `${rule} ${describeFinding(reason)}` : rule}`,
  );
}

export function checkOverwritten({ input: { overwrites } }: Evidence): Verdict {
  if (overwrites.length === 0) return skipped('No file has a new version.');
  const unrelated = overwrites.filter(({ isUnrelated }) => isUnrelated);
  if (unrelated.length === 0) return passed('Each new version of a file looks like a correction.');
  const missing = countOf(
    sumOf(unrelated, (overwrite) => overwrite.missing),
    'record',
  );
  return failed(
    `Other records have overwritten ${nameSome([...new Set(unrelated.map(({ name }) => name))])}, so ${missing} would leave the lake. ` +
      'If logs are rotated under one name, give --overwritten-input keep, with which every version counts. Accept this check only for a correction.',
  );
}

export function checkMissingInput({ run: { settings, schema }, input: { absences }, droppedRows }: Evidence): Verdict {
  if (settings.missingInput === 'keep') return skipped('The lake keeps the rows of files that are gone.');
  const names = settings.missingInput === 'refuse' ? absences.gone : absences.dropped;
  const gone = `The input has lost ${countOf(names.size, 'file')} (${names.describe()})`;
  if (settings.missingInput === 'refuse' && names.size > 0)
    return failed(`${gone} that the lake was made from. Put them back, or give --missing-input keep or drop.`);
  // Files that were only renamed, packed or merged take no rows with them.
  if (droppedRows === 0) return passed('No row leaves with a file that is gone.');
  const rows = `${countOf(droppedRows, 'row')} of ${schema.tables.some(hasAllEvents) ? 'events' : 'songplays'} or songs`;
  const { days } = settings.undo;
  const held =
    days === 0
      ? 'deleted, as undo.days is 0'
      : `still stored for ${countOf(days, 'day')}: a run with --missing-input keep brings them back`;
  const fate =
    absences.unreadRows > 0
      ? `The stored copy of ${formatCount(absences.unreadRows)} is damaged, so those cannot come back. Any others are ${held}.`
      : `They are ${held}.`;
  return failed(`${gone}, so the lake loses ${rows}. ${fate}`);
}

const ADVICE_ON_FINDING: Record<string, string> = {
  unknown_path: 'Correct the path, or take it away with --unset.',
  unknown_song: 'Correct the id, or empty its cell.',
};

export function checkFindings({ run, input: { findings } }: Evidence): Verdict {
  if (findings.length === 0) return passed('The input has no sign of lost rows.');
  const refusal = run.settings.strict ? ', which --strict refuses' : '';
  const advice = ADVICE_ON_FINDING[findings[0]!.kind] ?? 'Mend the files, or leave them out with --exclude.';
  return failed(
    `The input has ${countOf(findings.length, 'sign')} of lost rows${refusal}. ${describeFinding(findings[0]!)} ${advice}`,
  );
}
