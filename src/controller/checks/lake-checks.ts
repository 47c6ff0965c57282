// The checks of the lake's own state, and of what a run would take from its tables.
import { overlaps, sumOf } from '../../collections.js';
import { changedKeys, rememberedEntries } from '../../config/remembered.js';
import { repairAdvice } from '../../ledger/commits/own-files.js';
import { countLostIds, ERASED, readErasureCount } from '../../ledger/erased-lists.js';
import { ROWS } from '../../ledger/row-files/sections.js';
import type { FileEntry } from '../../ledger/segment.js';
import { beginsAt, endsAt, isLive, wasLiveAt } from '../../ledger/spans.js';
import {
  droppedFormats,
  formatListOf,
  FORMATS,
  formatsOf,
  listOfFormats,
  measureFolders,
  sizeOfTable,
} from '../../publish/formats.js';
import { foreignWorkIn, formatsWithLostCommits } from '../../publish/inspect.js';
import { locate, OWN_FOLDER } from '../../store/store.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import { hasAllEvents } from '../../tables/events.js';
import { PROGRAM, shellWord } from '../../telemetry/shell.js';
import { countOf, formatCount, nameSome } from '../../text.js';
import type { Run } from '../context.js';
import { type Evidence, failed, passed, skipped, type Verdict } from './evidence.js';

/** Under retention, a longer silence of both the runs and the input is taken for a wrong clock. */
const LONGEST_SILENCE_MS = 35 * DAY_MS;
const RECENT_MS = 7 * DAY_MS;

export function checkLostCommits({ run: { lake, inspection } }: { run: Run }): Verdict {
  const unrecorded = [...inspection.found.values()].find((found) => found.ofLostCommit)?.ofLostCommit;
  if (!unrecorded) return passed('Every table file is of a commit that the lake has.');
  return failed(
    `The tables have files of this job's that no commit names, such as ${locate(lake, unrecorded)}. ` +
      `Either ${OWN_FOLDER} was lost, or an older backup of it was restored. Their rows may have no other copy. ${repairAdvice(lake)}.`,
  );
}

/** A run must not go on once the lake has lost its erased ids, as the input would bring those users back. */
export async function checkLostErasures({ run }: { run: Run }): Promise<Verdict> {
  const { lake, inspection, erased, cause } = run;
  const last = inspection.commit;
  const isOldBackup = last !== undefined && formatsWithLostCommits(inspection).length > 0;
  const mayLackLaterIds =
    isOldBackup || (cause === 'run' && (!last || last.isUnconfirmed) && run.letsPass('lost_settings'));
  const lostSince = mayLackLaterIds ? (await readErasureCount(lake)) - erased.hashes.length : 0;
  // A repair parses no input while ids are lost, and the stored rows are without those users.
  const lost = Math.max(lostSince, cause === 'repair' ? 0 : countLostIds(last, erased.hashes));
  if (lost <= 0) return passed('The lake has the id of every user that it has erased.');
  return failed(
    `${locate(lake, ERASED)} has lost the ids of ${countOf(lost, 'erased user')}, whom the input could bring back. Restore it, or give the ids again with erase --later.`,
  );
}

export function checkLostSettings({ run }: { run: Run }): Verdict {
  const { lake, inspection, cause } = run;
  const last = inspection.commit;
  const isLost = last ? last.isUnconfirmed : formatsWithLostCommits(inspection).length > 0 && !run.letsPass('shrink');
  if (cause !== 'run' || !isLost) return passed('The lake has its settings.');
  return failed(
    `${lake.location} has lost its remembered settings or some erased ids. ` +
      (last ? '' : `${repairAdvice(lake)} first. `) +
      'Give any erased ids again with erase --later. Then run once with --confirm-settings and all the settings that the lake should have, ' +
      'such as --field, --omit-field and --column. If there were none, --confirm-settings alone will do.',
  );
}

export function checkForeignFiles({ run }: { run: Run }): Verdict {
  const foreign = foreignWorkIn(run.inspection);
  return foreign ? failed(foreign) : passed('No other program has written to the tables.');
}

export function checkDamagedRows({ run, input: { absences, lostManifest } }: Evidence): Verdict {
  const { lake, inspection, telemetry, refusal } = run;
  const advice = `Restore ${locate(lake, ROWS)} from a backup, put the files back in the input, or take their rows from the tables. ${repairAdvice(lake)}.`;
  const { lost } = absences;
  if (lost.size > 0) {
    return failed(
      `The only copy of the stored rows of ${countOf(lost.size, 'kept file')} is damaged, missing or archived: ${lost.describe()}. ${advice}`,
    );
  }
  if (!lostManifest) return passed('Every stored row that has no other copy is there.');
  const fault = `${locate(lake, lostManifest.key)}, which says where stored rows came from, is damaged or missing`;
  const { kept, setAside } = inspection.commit?.files ?? {};
  const atStake = kept?.files ? kept : setAside;
  if (atStake?.files)
    return failed(
      `${fault}. The lake keeps ${countOf(atStake.files, 'file')} from ${nameSome(atStake.folders)}. ${advice}`,
    );
  if (refusal) return failed(`${fault}. It may name what a refused run has read. ${advice}`);
  telemetry.warn(`${fault}, so they are made again from the input and the tables.`);
  return passed('The input and the tables had all the rows that were damaged.');
}

/** Rows that a repair took from the tables belong to no file, so a log that corrects them does not replace them. */
export async function checkRestoredRows({ run, draft }: Evidence): Promise<Verdict> {
  const { ledger, isRewritten } = draft.rows;
  const { number } = run.staging;
  const none = skipped('No new log meets rows that a repair took from the tables.');
  // What this very run has taken from the tables is without the rows that the input has.
  if (isRewritten) return none;
  const isRestored = (entry: FileEntry): boolean =>
    !!entry.isRestored && isLive(entry) && !!entry.times && !!entry.counts.rows;
  const restored = (await ledger.partialOrRestored().findEntries(isRestored)).map(({ entry }) => entry);
  if (restored.length === 0) return none;

  // Any of the restored rows may be those that a corrected file had lost.
  const damaged = await ledger
    .changedFor(number)
    .findEntries((entry) => !!entry.hasLostRows && endsAt(entry, number, 'corrected'));
  const logs = new Set(damaged.map(({ entry }) => entry.name));
  const tableFiles = new Set(damaged.length > 0 ? restored.map(({ name }) => name) : []);
  const isNewLog = (entry: FileEntry): boolean =>
    isLive(entry) && !wasLiveAt(entry, number - 1) && !entry.revision && !entry.isRestored && !!entry.times;
  for await (const { entry } of ledger.changedFor(number).entries(isNewLog)) {
    for (const { name, times, days } of restored) {
      if (!overlaps(times!, entry.times!) || !days!.some((day) => entry.days!.includes(day))) continue;
      logs.add(entry.name);
      tableFiles.add(name);
    }
  }
  if (logs.size === 0) return none;
  const flags = [...tableFiles].slice(0, 10).map((file) => `--file ${shellWord(file)}`);
  return failed(
    `${nameSome([...logs])} may correct rows that a repair took from the tables. Those belong to no input file, so both would count. ` +
      `If the input has all that they should be, withdraw them: ${PROGRAM} forget --lake ${shellWord(run.lake.location)} ${flags.join(' ')}.`,
  );
}

/**
 * An anonymized play whose log is gone lacks the fields that a new setting would read. So it may no longer be known as a
 * copy of the same play in a log that has another name. Such plays count as guests', so those would grow on its day.
 */
export async function checkAnonymizedCopies({ run, draft }: Evidence): Promise<Verdict> {
  const { ledger, before, after } = draft;
  const { number } = run.staging;
  const hasAnonymized = (entry: FileEntry): boolean => !!entry.anonymizedUnder && !!entry.times && isLive(entry);
  const isRead = (entry: FileEntry): boolean => hasAnonymized(entry) && beginsAt(entry, number) && !entry.isGone;
  const hasMoreGuests = (day: string): boolean => (after.get(day)?.guests ?? 0) > (before.get(day)?.guests ?? 0);
  const read = run.erased.rules.anonymized?.length ? await ledger.changedFor(number).findEntries(isRead) : [];
  const suspects = read
    .map(({ entry }) => entry)
    .filter(({ days }) => days!.some((day) => hasMoreGuests(isoDateOf(day * DAY_MS))));
  if (suspects.length === 0) return skipped('No log adds anonymized plays.');
  const near = ledger.withManifests(({ times }) => !!times && suspects.some((entry) => overlaps(entry.times!, times)));
  const mayBeCopied = (kept: FileEntry): boolean =>
    hasAnonymized(kept) &&
    kept.isGone === true &&
    suspects.some(
      ({ times, anonymizedUnder }) => anonymizedUnder !== kept.anonymizedUnder && overlaps(times!, kept.times!),
    );
  const names = [...new Set((await near.findEntries(mayBeCopied)).map(({ entry }) => entry.name))];
  if (names.length === 0) return passed('Every copy of an anonymized play is known as one.');
  return failed(
    `Anonymized plays may count twice. The lake keeps some from ${nameSome(names)}, which were read under other settings, and a log of the input has the same hours. ` +
      'If those files were only renamed, packed or moved, withdraw their old names with forget.',
  );
}

const hasNewRetention = ({ run, draft }: Evidence): boolean =>
  changedKeys(run.inspection.commit?.settings ?? {}, draft.commit.settings).includes('retention.months');

export function checkShrink(evidence: Evidence): Verdict {
  const { run, totals, input, draft, droppedRows } = evidence;
  const { schema, inspection, retention, tableSettings } = run;
  const last = inspection.commit;
  const { parts } = draft.commit;
  const { rows, expired } = totals.live.logs;
  if (input.absences.dropsKept && droppedRows > 0)
    return failed(
      `The lake keeps ${countOf(droppedRows, 'row')} of files that are gone, which --missing-input drop would take out.`,
    );
  if (hasNewRetention(evidence) && rows === 0 && expired > 0)
    return failed(`--retain-months would leave no play, as all are from before ${isoDateOf(retention.keepsFromMs)}.`);

  const isExpiring = retention.keepsFromMs > (last?.keepsFromMs ?? 0) && !hasNewRetention(evidence);
  const excludedBefore = rememberedEntries(last?.settings ?? {}, 'excludeUsers');
  const isExcluding = tableSettings.excludedUsers.some((id) => !excludedBefore.includes(id));
  const askedFor = (isExpiring ? expired : 0) + (isExcluding ? sumOf(parts, ({ excluded = 0 }) => excluded) : 0);
  const sizesBefore = measureFolders(last?.parts ?? []);
  const sizesAfter = measureFolders(parts);
  // What was asked for is counted in plays, which says nothing of how many other events go with them.
  for (const { name } of schema.tables.filter((table) => !((isExpiring || isExcluding) && hasAllEvents(table)))) {
    const before = sizeOfTable(sizesBefore, name).rows;
    const after = sizeOfTable(sizesAfter, name).rows;
    if (after * 2 >= before - askedFor) continue;
    const advice = input.absences.dropped.size > 0 ? ', or give --missing-input keep' : '';
    return failed(
      `The table ${name} would shrink from ${countOf(before, 'row')} to ${formatCount(after)}. Check that the input is whole, and that the settings are right${advice}.`,
    );
  }
  return passed('No table loses over half of its rows.');
}

/** Retention goes by the clock, so the clock must not run away from both the last commit and the events. */
export function checkClock(evidence: Evidence): Verdict {
  const { run, totals, draft } = evidence;
  const { inspection, retention, nowMs } = run;
  const last = inspection.commit;
  if (retention.keepsFromMs === 0) return skipped('--retain-months is not set.');
  if (!last || hasNewRetention(evidence) || retention.keepsFromMs <= last.keepsFromMs)
    return passed('No month expires by the clock.');
  const hasJumped = nowMs - Math.max(Date.parse(last.createdAt), totals.lastEventMs) > LONGEST_SILENCE_MS;
  const emptiesTables = draft.before.size > 0 && draft.after.size === 0 && nowMs - totals.lastEventMs > RECENT_MS;
  if (!hasJumped && !emptiesTables) return passed('The clock agrees with the last commit or with the events.');
  return failed(
    `The clock says ${isoDateOf(nowMs)}, so events before ${isoDateOf(retention.keepsFromMs)} would expire. But the last commit is of ` +
      `${isoDateOf(Date.parse(last.createdAt))}, and the last event of ${isoDateOf(totals.lastEventMs)}. Check the clock.`,
  );
}

export function checkDroppedFormat({ run: { inspection }, draft: { commit } }: Evidence): Verdict {
  const last = inspection.commit;
  const dropped = last ? droppedFormats(last, commit) : [];
  if (dropped.length === 0) return passed('The lake keeps its formats.');
  const all = listOfFormats(FORMATS.filter((format) => dropped.includes(format) || formatsOf(commit).includes(format)));
  return failed(
    `The formats would go from ${formatListOf(last)} to ${formatListOf(commit)}, which deletes ` +
      `${dropped.map(({ title }) => `the ${title} tables`).join(' and ')}. --formats ${all} keeps them.`,
  );
}
