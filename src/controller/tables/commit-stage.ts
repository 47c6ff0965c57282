import { addCounts, type Counts, fillGroups } from '../../collections.js';
import { changedKeys } from '../../config/remembered.js';
import { digestOf } from '../../identity.js';
import {
  type Commit,
  type Days,
  daysOf,
  droppedTables,
  type EarlierDays,
  type Erasures,
  filesOf,
  type LakeState,
  type Part,
} from '../../ledger/commits/commit.js';
import { LakeLog } from '../../ledger/commits/log.js';
import { FORMAT, keysOfManifest } from '../../ledger/commits/own-files.js';
import { commitOfFile, filesMadeFor, stagedKey } from '../../ledger/commits/staging.js';
import { prefixOfMark } from '../../ledger/erased-users.js';
import type { Ledger } from '../../ledger/ledger.js';
import { commitOfKey } from '../../ledger/row-files/sections.js';
import { filesInFormat, type TableFormat } from '../../publish/format.js';
import { droppedFormats, filesToRead, formatsIn, formatsOf } from '../../publish/formats.js';
import { type Inspection, recordFormats } from '../../publish/inspect.js';
import { warningsOnNumericFolders } from '../../publish/plain.js';
import { changedDays, changedPartitions, expiredBy } from '../../publish/log.js';
import { isoDateOf } from '../../tables/calendar.js';
import type { Schema } from '../../tables/schema.js';
import { songplays } from '../../tables/songplays.js';
import { countOf } from '../../text.js';
import { warningsOnCatalog } from '../catalog.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import type { Rows } from '../rows/update-rows.js';
import { listAbandoned } from '../scrub.js';

export interface Committed {
  /** The last one, if the lake is already what this run would make it. */
  commit: Commit;
  isNew: boolean;
  /** That commit's. */
  ledger: Ledger;
}

const FILES_PER_COUNT = 20;

/** The next commit as a value, which can be judged before it is created. */
export interface DraftCommit {
  commit: Commit;
  ledger: Ledger;
  /** The counts of each day, at the last commit and at this one. */
  before: EarlierDays;
  after: Days;
}

/** What the checks of a run add to its commit. */
export type Audited = Pick<Commit, 'accepted' | 'checks'>;

export async function draftCommit(run: Run, dispatcher: Dispatcher, rows: Rows, parts: Part[]): Promise<DraftCommit> {
  const last = run.inspection.commit;
  const ledger = await rows.ledger.saved(run.staging.number);
  const commit = nextCommit(run, { ...rows, ledger }, parts);
  const before = await daysBefore(last, dispatcher);
  const after = daysOf(parts);
  commit.changes = { days: changedDays(before, after), partitions: changedPartitions(last, commit) };
  return { commit, ledger, before, after };
}

export async function createCommit(run: Run, { commit, ledger }: DraftCommit, audited?: Audited): Promise<Committed> {
  const { lake, inspection, signal, telemetry } = run;
  const last = inspection.commit;
  let next: Commit = { ...commit, ...audited };
  if (run.erasing.length > 0 || run.isOmitting)
    next.removes = [...new Set([...next.removes, ...(await listAbandoned(run))])];
  // Only a commit puts an end to a refusal, and meets a request.
  const isNew = !last || run.refusal !== undefined || Object.keys(run.meets).length > 0 || differsFrom(last, next, run);
  if (isNew) {
    await flushLedger(run, ledger);
    await lake.flush(filesMadeFor(next, next.parts).map((file) => stagedKey(next, file)));
    signal.throwIfAborted();
    next = await new LakeLog(lake).append(next, last);
  }
  const ofFormats = warningsOnNumericFolders(next);
  for (const warning of [...warningsOnLosses(run, next), ...ofFormats, ...warningsOnCatalog(next, last)])
    telemetry.warn(warning);
  return { commit: isNew ? next : last, isNew, ledger };
}

/** A commit of format 1 or 2 does not say, so workers count the plays in its files. */
async function daysBefore(last: Commit | undefined, dispatcher: Dispatcher): Promise<EarlierDays> {
  const counts = daysOf(last?.parts ?? []);
  if (!last?.isUpgraded || counts.size > 0) return counts;
  const units = fillGroups(filesToRead(last, songplays.name), FILES_PER_COUNT);
  const counted = await dispatcher.dispatch('count', units, { describe: (files) => files[0]!.path });
  const plays = counted.reduce<Counts>((total, counts) => addCounts(total, counts.plays), {});
  return new Map(
    Object.keys(plays)
      .sort()
      .map((day) => [day, { plays: plays[day]! }]),
  );
}

/** @param rows With a ledger that is saved. */
function nextCommit(run: Run, rows: Rows, parts: Part[]): Commit {
  const { staging, inspection, schema, tableSettings, retention, cause, restores, undo, meets } = run;
  const last = inspection.commit;
  const formats = formatsIn(tableSettings.formats);
  const recent = { number: staging.number, createdAt: new Date().toISOString(), keepsFromMs: retention.keepsFromMs };
  const met = Object.keys(meets).map((kind) => [kind, staging.number] as const);
  const commit: Commit = {
    format: FORMAT,
    ...staging,
    ...recent,
    cause,
    restores,
    settings: run.remembered,
    schema,
    parts,
    manifests: [...rows.ledger.manifests],
    files: rows.totals.files,
    events: rows.totals.events,
    erasures: erasuresAfter(run),
    ...rows.keys.stored,
    accepted: run.accepted,
    checks: last?.checks ?? [],
    isUnconfirmed: cause === 'run' ? undefined : (rows.isUnconfirmed ?? last?.isUnconfirmed),
    undo: { commits: [...undo.commits, recent], from: Math.max(undo.from, rows.changes.undoFrom) },
    metRequests: { ...last?.metRequests, ...Object.fromEntries(met) },
    removes: [
      ...filesToRemove(inspection, formats, parts),
      ...remainsOfDroppedTables(inspection, schema),
      ...Object.values(meets).flat(),
    ],
  };
  Object.assign(commit, recordFormats(commit, inspection));
  commit.expires = expiredBy(commit, last);
  return commit;
}

/** A repair goes on though ids are lost, and must leave the trace of them by which a run refuses. */
function erasuresAfter({ erased, inspection, cause }: Run): Erasures {
  const before = cause === 'repair' ? inspection.commit?.erasures : undefined;
  return {
    digest: digestOf(erased.marks),
    count: Math.max(erased.marks.length, before?.count ?? 0),
    prefixes: [...new Set([...(before?.prefixes ?? []), ...erased.marks.map(prefixOfMark)])].sort(),
    userIdKeys: [...new Set([...erased.userIdKeys, ...(before?.userIdKeys ?? [])])],
  };
}

/** What must go from the tables' folders when a commit with these formats and parts is published. */
function filesToRemove(
  { commit, found }: Inspection,
  formats: readonly TableFormat[],
  parts: readonly Part[],
): string[] {
  const lastParts = commit?.parts ?? [];
  const stillNamed = new Set(filesOf(without(parts, lastParts)).map(({ path }) => path));
  const leaving = without(lastParts, parts);
  const tables = commit?.schema.tables ?? [];
  return [...found].flatMap(([format, { untracked, remainsIfDropped }]) => {
    // A format with old versions removes a replaced file itself, once none of them needs it.
    const replaced = format.oldVersions ? [] : tables.flatMap(({ name }) => filesInFormat(format, leaving, name));
    const unnamed = [...replaced.map(({ path }) => path), ...untracked].filter((path) => !stillNamed.has(path));
    return [...unnamed, ...(formats.includes(format) ? [] : remainsIfDropped)];
  });
}

/** Their markers and logs. Their data files go as any others that a commit no longer names. */
function remainsOfDroppedTables({ commit, found }: Inspection, next: Schema): string[] {
  return [...found].flatMap(([format, { remainsIfDropped }]) => {
    const folders = droppedTables(commit, next).map(({ name }) => `${format.folderOf(name)}/`);
    return remainsIfDropped.filter((key) => !commitOfFile(key) && folders.some((folder) => key.startsWith(folder)));
  });
}

function digestOfState(state: LakeState): string {
  const { settings, schema, manifests, files, events, erasures, keepsFromMs, knownKeys, accepted, isUnconfirmed } =
    state;
  return digestOf([
    settings,
    schema,
    manifests,
    files,
    events,
    erasures,
    keepsFromMs,
    knownKeys,
    state.pathUses,
    accepted,
    isUnconfirmed,
  ]);
}

function differsFrom(last: Commit, next: Commit, { inspection }: Run): boolean {
  return (
    next.removes.length > 0 ||
    next.parts.length !== last.parts.length ||
    without(next.parts, last.parts).length > 0 ||
    digestOfState(next) !== digestOfState(last) ||
    formatsOf(next).some((format) => inspection.found.get(format)!.needsCommit)
  );
}

/** Makes sure that what a ledger has gained on the way to the next commit survives a loss of power. */
export async function flushLedger({ lake, staging }: Run, ledger: Ledger): Promise<void> {
  for await (const rowFiles of ledger.rowFilesOf(staging.number)) await lake.flush(rowFiles.map(({ key }) => key));
  await lake.flush(ledger.manifests.filter(({ key }) => commitOfKey(key) === staging.number).flatMap(keysOfManifest));
}

/** What the tables' readers will miss. */
function warningsOnLosses({ inspection, settings }: Run, next: Commit): string[] {
  const last = inspection.commit;
  if (!last) return [];
  const warnings = [
    ...droppedFormats(last, next).map(({ title }) => `The formats change, so the ${title} tables are deleted.`),
    ...droppedTables(last, next.schema).map(({ name }) => `The table ${name} is deleted.`),
  ];
  if (changedKeys(last.settings, next.settings).includes('retention.months') && next.keepsFromMs > last.keepsFromMs) {
    warnings.push(
      `Events before ${isoDateOf(next.keepsFromMs)} leave the tables. They stay stored for ${countOf(settings.undo.days, 'day')}, in which a larger --retain-months brings them back.`,
    );
  }
  return warnings;
}

function without(parts: readonly Part[], others: readonly Part[]): Part[] {
  const excluded = new Set(others);
  return parts.filter((part) => !excluded.has(part));
}
