import { addCounts, type Counts } from '../../collections/counts.js';
import { fillGroups } from '../../collections/groups.js';
import {
  type AcceptedDays,
  type Commit,
  commitOfFile,
  droppedTables,
  filesOf,
  type History,
  manifestsOf,
  type Part,
  schemaOfCommit,
  stagedKey,
} from '../../commits/commit.js';
import { LakeLog } from '../../commits/lake-log.js';
import { keysOfManifest } from '../../commits/manifest-files.js';
import { FORMAT } from '../../commits/own-files.js';
import { withCommit } from '../../commits/undo.js';
import { rememberedOf } from '../../config/remembered.js';
import { filesInFormat, type TableFormat } from '../../formats/format.js';
import { filesToRead, formatListOf, formatsIn, formatsOf } from '../../formats/formats.js';
import { digestOf } from '../../identity/digests.js';
import { changedDays, changedPartitions } from '../../lake/changes.js';
import { type Days, daysOf, type EarlierDays } from '../../lake/days.js';
import { prefixOfMark } from '../../lake/erased.js';
import { expiredBy } from '../../lake/expire-commits.js';
import type { Inspection } from '../../lake/inspect.js';
import type { Store } from '../../store/store.js';
import { commitOfKey } from '../../stored-rows/files/extents.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import type { Schema } from '../../tables/schema.js';
import { songplays } from '../../tables/songplays.js';
import { warningsOnCatalog } from '../catalog.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import type { Rows } from '../rows/update-rows.js';
import { listAbandoned } from '../scrub.js';
import { warningsOnSettings } from './setting-warnings.js';

export interface Committed {
  /** The last one, if the lake is already what this run would make it. */
  commit: Commit;
  isNew: boolean;
  /** That commit's. */
  ledger: Ledger;
}

const FILES_PER_COUNT = 20;

type CommitRun = Omit<Run, 'stores' | 'runner'>;

/** The next commit as a value, which can be judged before it is created. */
export interface DraftCommit {
  commit: Commit;
  ledger: Ledger;
  /** The counts of each day, at the last commit and at this one. */
  before: EarlierDays;
  after: Days;
}

export async function draftCommit(
  run: CommitRun,
  dispatcher: Dispatcher,
  rows: Rows,
  parts: Part[],
): Promise<DraftCommit> {
  const last = run.inspection.commit;
  const ledger = await rows.ledger.saved(run.staging.number);
  const commit = nextCommit(run, { ...rows, ledger }, parts);
  const before = await daysBefore(last, dispatcher);
  const after = daysOf(parts);
  commit.changes = { days: changedDays(before, after), partitions: changedPartitions(last, commit) };
  return { commit, ledger, before, after };
}

export async function createCommit(
  run: CommitRun,
  rows: Rows,
  { commit, ledger }: DraftCommit,
  accepted?: AcceptedDays,
): Promise<Committed> {
  const { lake, inspection, signal, telemetry } = run;
  const last = inspection.commit;
  let next: Commit = { ...commit, history: { ...commit.history!, accepted } };
  if (run.isErasing || run.isOmitting) next.removes = [...new Set([...next.removes, ...(await listAbandoned(run))])];
  // Only a commit puts an end to a refusal.
  const isNew = !last || run.refusal !== undefined || differsFrom(last, next, run);
  if (isNew) {
    await flushNewFiles(run, rows.ledger, next);
    signal.throwIfAborted();
    next = await new LakeLog(lake).append(next, last);
  }
  for (const warning of [...warningsOnFormats(lake, next, last), ...warningsOnCatalog(next, last)])
    telemetry.warn(warning);
  for (const warning of last ? warningsOnSettings(next, last) : []) telemetry.warn(warning);
  return { commit: isNew ? next : last, isNew, ledger };
}

/** A commit of an older format does not say, so workers count the plays in its files. */
async function daysBefore(last: Commit | undefined, dispatcher: Dispatcher): Promise<EarlierDays> {
  if (!last || last.format === FORMAT) return daysOf(last?.parts ?? []);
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
function nextCommit(run: CommitRun, rows: Rows, parts: Part[]): Commit {
  const { settings, staging, inspection, schema, tableSettings, retention, cause, restores } = run;
  const last = inspection.commit;
  const { songPartitions, partitionColumnsInFiles } = tableSettings.parquet;
  const formats = formatsIn(tableSettings.formats);
  const commit: Commit = {
    format: FORMAT,
    ...staging,
    createdAt: new Date().toISOString(),
    layout: { songPartitions, partitionColumnsInFiles },
    cause,
    restores,
    lastRun: cause === 'run' ? staging.number : last?.lastRun,
    parts,
    removes: [
      ...filesToRemove(inspection, formats, parts),
      ...remainsOfDroppedTables(inspection, schema),
      ...rows.requests,
    ],
    history: {
      pages: [...rows.ledger.manifests],
      keeps: rows.keeps,
      kept: rows.totals.kept,
      held: rows.totals.held,
      setAside: rows.totals.setAside,
      ...erasureHistory(run),
      awaitsInput: rows.awaitsInput || undefined,

      settings: tableSettings,
      schema,
      remembered: rememberedOf(settings),
      read: settings.read,
      keepsFromMs: retention.keepsFromMs,
      isUnconfirmed: cause === 'run' ? undefined : (rows.isUnconfirmed ?? last?.history?.isUnconfirmed),
      events: rows.totals.events,
      knownKeys: rows.keys.known,
    },
  };
  commit.undo = withCommit(run.undo, commit, rows.changes.undoFrom);
  for (const [format, found] of inspection.found) {
    const isUsed = formats.includes(format);
    Object.assign(
      commit,
      isUsed ? format.metadataOf?.(commit, last, { settings, found }) : format.metadataIfUnused?.(last),
    );
  }
  commit.expires = expiredBy(commit, last);
  return commit;
}

/** A repair goes on though ids are lost, and must leave the trace of them by which a run refuses. */
function erasureHistory({
  erased,
  inspection,
  cause,
}: CommitRun): Pick<History, 'erased' | 'erasedUsers' | 'erasedPrefixes' | 'userIdKeys'> {
  const before = cause === 'repair' ? inspection.commit?.history : undefined;
  const prefixes = [...new Set([...(before?.erasedPrefixes ?? []), ...erased.marks.map(prefixOfMark)])].sort();
  return {
    erased: digestOf(erased.marks),
    erasedUsers: Math.max(erased.marks.length, before?.erasedUsers ?? 0),
    erasedPrefixes: prefixes,
    userIdKeys: [...new Set([...(before?.userIdKeys ?? []), ...erased.userIdKeys])].sort(),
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
  const tables = commit ? schemaOfCommit(commit).tables : [];
  return [...found].flatMap(([format, { untracked, remainsIfDropped }]) => {
    // A format with old versions removes a replaced file itself, once none of them needs it.
    const replaced = format.oldVersions ? [] : tables.flatMap(({ name }) => filesInFormat(format, leaving, name));
    const unnamed = replaced.map(({ path }) => path).filter((path) => !stillNamed.has(path));
    return [...unnamed, ...untracked, ...(formats.includes(format) ? [] : remainsIfDropped)];
  });
}

/** Their markers and logs. Their data files go as any others that a commit no longer names. */
function remainsOfDroppedTables({ commit, found }: Inspection, next: Schema): string[] {
  return [...found].flatMap(([format, { remainsIfDropped }]) => {
    const folders = droppedTables(commit, next).map(({ name }) => `${format.folderOf(name)}/`);
    return remainsIfDropped.filter((key) => !commitOfFile(key) && folders.some((folder) => key.startsWith(folder)));
  });
}

function differsFrom(last: Commit, next: Commit, { inspection, settings }: CommitRun): boolean {
  return (
    next.removes.length > 0 ||
    next.parts.length !== last.parts.length ||
    without(next.parts, last.parts).length > 0 ||
    digestOf(next.history) !== digestOf(last.history ?? null) ||
    formatsOf(next).some((format) => format.needsCommit(last, inspection.found.get(format)!, settings))
  );
}

/** Makes sure that what the commit names survives a loss of power. */
async function flushNewFiles(
  { lake, staging, settings, inspection }: CommitRun,
  ledger: Ledger,
  next: Commit,
): Promise<void> {
  for await (const rowFiles of ledger.rowFilesOf(staging.number)) await lake.flush(rowFiles.map(({ key }) => key));
  const manifests = manifestsOf(next).filter(({ key }) => commitOfKey(key) === staging.number);
  await lake.flush(manifests.flatMap(keysOfManifest));
  if (!settings.flushTables) return;
  const staged = filesOf(next.parts).filter(({ path }) => !inspection.intact.has(path));
  await lake.flush(staged.map((file) => stagedKey(staging, file)));
}

/** What the tables' readers will notice. */
function warningsOnFormats(lake: Store, next: Commit, last: Commit | undefined): string[] {
  const before = last ? formatsOf(last) : [];
  const now = formatsOf(next);
  const change = `The formats go from ${formatListOf(last)} to ${formatListOf(next)}`;
  const dropped = before.filter((format) => !now.includes(format));
  return [
    ...dropped.map((format) => `${change}, so ${format.describeTables(lake)} are deleted.`),
    ...now.flatMap((format) => format.warningsOn?.(next, before.includes(format) ? last : undefined) ?? []),
  ];
}

function without(parts: readonly Part[], others: readonly Part[]): Part[] {
  const excluded = new Set(others);
  return parts.filter((part) => !excluded.has(part));
}
