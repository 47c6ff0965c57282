// Drafts the next commit as a value, so that it can be judged, and then creates it. A run that is refused makes none,
// and stores what it has read in a refusal.
import { addCounts, type Counts, fillGroups, without } from '../collections.js';
import { asRemembered, changedKeys, rememberedValue } from '../config/remembered.js';
import { digestOf } from '../identity.js';
import {
  type Commit,
  type Days,
  daysOf,
  droppedTables,
  type EarlierDays,
  type Erasures,
  filesOf,
  type Part,
} from '../ledger/commits/commit.js';
import { LakeLog } from '../ledger/commits/log.js';
import { FORMAT, keysOfManifest } from '../ledger/commits/own-files.js';
import { commitOfFile, filesMadeFor, stagedKey } from '../ledger/commits/staging.js';
import type { Tag } from '../ledger/commits/tags.js';
import { hashPrefix } from '../ledger/erased-users.js';
import type { Ledger } from '../ledger/ledger.js';
import { spareRowFiles, writeRefusal } from '../ledger/refusal.js';
import { commitOfKey } from '../ledger/row-files/sections.js';
import { restCatalogOf } from '../publish/catalog/catalog.js';
import { warningsOnCatalog } from '../publish/catalog/glue/place.js';
import { filesInFormat, type TableFormat } from '../publish/format.js';
import { droppedFormats, filesToRead, formatsIn, formatsOf } from '../publish/formats.js';
import { recordFormats } from '../publish/inspect.js';
import { changedDays, changedPartitions, expiredBy, findRewrittenDays } from '../publish/log.js';
import { warningsOnNumericFolders } from '../publish/plain.js';
import type { Move } from '../store/store.js';
import { isoDateOf } from '../tables/calendar.js';
import { songplays } from '../tables/songplays.js';
import { countOf, nameSome } from '../text.js';
import type { Round, Run } from './context.js';
import { dispatch, inBatches } from './dispatch.js';
import type { InputKeys } from './input/keys.js';
import type { Rows } from './rows/stored-rows.js';
import { listAbandoned } from './scrub.js';
import type { Built } from './tables/build-parts.js';
import { isByTime } from './tables/planner.js';

const FILES_PER_COUNT = 20;

/** The next commit as a value, and what it was made from. */
export interface DraftCommit {
  commit: Commit;
  /** It is saved. */
  ledger: Ledger;
  rows: Rows;
  built: Built;
  /** The counts of each day, at the last commit and at this one. */
  before: EarlierDays;
  after: Days;
}

/** What the checks of a run add to its commit. */
export type Audited = Pick<Commit, 'accepted' | 'checks'>;

export async function draftCommit(round: Round, rows: Rows, built: Built): Promise<DraftCommit> {
  const last = round.inspection.commit;
  const ledger = await rows.ledger.saved(round.staging.number);
  const commit = nextCommit(round, { ...rows, ledger }, built.parts);
  const before = await daysBefore(round);
  const after = daysOf(built.parts);
  commit.changes = {
    days: changedDays(before, after, findRewrittenDays(last, commit)),
    partitions: changedPartitions(last, commit),
  };
  return { commit, ledger, rows, built, before, after };
}

/** Makes sure that the table files of the next commit survive a loss of power. */
export function flushStagedFiles({ lake, staging }: Run, parts: readonly Part[]): Promise<void> {
  return lake.flush(filesMadeFor(staging, parts).map((file) => stagedKey(staging, file)));
}

/** Its staged files must be flushed. Resolves to the last commit if the lake is already what this one would make it. */
export async function createCommit(run: Run, { commit, ledger }: DraftCommit, audited?: Audited): Promise<Commit> {
  const { lake, inspection, signal, telemetry } = run;
  const last = inspection.commit;
  let next: Commit = { ...commit, ...audited };
  if (run.erasing.length > 0 || run.isOmitting)
    next.removes = [...new Set([...next.removes, ...(await listAbandoned(run))])];
  // Only a commit puts an end to a refusal, and meets a request.
  const isNew = !last || run.refusal !== undefined || Object.keys(run.meets).length > 0 || differsFrom(last, next, run);
  if (isNew) {
    await flushLedger(run, ledger);
    signal.throwIfAborted();
    next = await new LakeLog(lake).append(next, last);
  }
  const ofFormats = warningsOnNumericFolders(next);
  for (const warning of [...warningsOnLosses(run, next), ...ofFormats, ...warningsOnCatalog(next, last)])
    telemetry.warn(warning);
  return isNew ? next : last;
}

/**
 * Leaves a refusal, which takes the place of the one before it. So the input may expire while someone decides.
 *
 * @param pending All entries that no commit has.
 */
export async function storePending(run: Run, pending: Ledger, keys: InputKeys): Promise<void> {
  const { lake, inspection, staging, refusal, remembered } = run;
  const ledger = await pending.saved(staging.number);
  await copyPendingRows(run, ledger);
  await flushLedger(run, ledger);
  await writeRefusal(lake, inspection.commit, {
    number: (refusal?.number ?? 0) + 1,
    manifests: [...ledger.manifests],
    idSettings: asRemembered({ idType: remembered.idType, 'read.fields': remembered['read.fields'] }),
    ...keys.stored,
  });
}

/** Has workers write the spare copies that are missing. */
export async function copyPendingRows(run: Run, ledger: Ledger): Promise<void> {
  async function* missingCopies(): AsyncIterable<Move> {
    for await (const segment of ledger.withoutSummarized().segments()) {
      for (const [index, spare] of spareRowFiles(segment).entries())
        if (!run.inventory.has(spare)) yield { from: segment.rowFiles[index]!.key, to: spare.key };
    }
  }
  for await (const copies of inBatches(run, missingCopies())) await dispatch(run, 'copy', copies);
}

/** A commit of format 1 or 2 does not say, so workers count the plays in its files. */
async function daysBefore(run: Run): Promise<EarlierDays> {
  const last = run.inspection.commit;
  const counts = daysOf(last?.parts ?? []);
  if (!last?.isUpgraded || counts.size > 0) return counts;
  const counted = await dispatch(run, 'count', fillGroups(filesToRead(last, songplays.name), FILES_PER_COUNT));
  const plays = counted.reduce<Counts>((total, counts) => addCounts(total, counts.plays), {});
  const days = Object.keys(plays).sort();
  return new Map(days.map((day) => [day, { plays: plays[day]! }]));
}

/** @param rows With a ledger that is saved. */
function nextCommit(run: Round, rows: Rows, parts: Part[]): Commit {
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
    matches: run.matches.length > 0 ? run.matches : undefined,
    parts,
    manifests: [...rows.ledger.manifests],
    files: rows.totals.files,
    events: rows.totals.events,
    erasures: erasuresAfter(run, rows),
    ...rows.keys.stored,
    tags: run.tags,
    accepted: run.accepted,
    checks: last?.checks ?? [],
    isUnconfirmed: cause === 'run' ? undefined : (rows.isUnconfirmed ?? last?.isUnconfirmed),
    undo: { commits: [...undo.commits, recent], from: Math.max(undo.from, run.editor.changes.undoFrom) },
    metRequests: { ...last?.metRequests, ...Object.fromEntries(met) },
    removes: [...filesToRemove(run, formats, parts), ...Object.values(meets).flat()],
  };
  Object.assign(commit, recordFormats(commit, inspection));
  commit.expires = expiredBy(commit, last);
  return commit;
}

/** A repair goes on though ids are lost, and must leave the trace of them by which a run refuses. */
function erasuresAfter({ erased, inspection, cause, settings }: Run, { totals }: Rows): Erasures {
  const hadPlainIds = inspection.commit
    ? inspection.commit.erasures.hadPlainIds
    : (cause === 'run' && erased.isEmpty) || undefined;
  const before = cause === 'repair' ? inspection.commit?.erasures : undefined;
  return {
    digest: digestOf(erased.hashes),
    count: Math.max(erased.hashes.length, before?.count ?? 0),
    prefixes: [...new Set([...(before?.prefixes ?? []), ...erased.hashes.map(hashPrefix)])].sort(),
    userIdKeys: [...new Set([...erased.rules.userIdKeys, ...(before?.userIdKeys ?? [])])],
    hadPlainIds: settings.idType === 'int64' && totals.hasRespelledIds ? false : hadPlainIds,
  };
}

/** What must go from the tables' folders when a commit with these formats and parts is published. */
function filesToRemove({ inspection, schema }: Run, formats: readonly TableFormat[], parts: Part[]): string[] {
  const { commit, found } = inspection;
  const lastParts = commit?.parts ?? [];
  const stillNamed = new Set(filesOf(without(parts, lastParts)).map(({ path }) => path));
  const leaving = without(lastParts, parts);
  const tables = commit?.schema.tables ?? [];
  return [...found].flatMap(([format, { untracked, remainsIfDropped }]) => {
    // A format with old versions removes a replaced file itself, once none of them needs it.
    const replaced = format.oldVersions ? [] : tables.flatMap(({ name }) => filesInFormat(format, leaving, name));
    const unnamed = [...replaced.map(({ path }) => path), ...untracked].filter((path) => !stillNamed.has(path));
    if (!formats.includes(format)) return [...unnamed, ...remainsIfDropped];
    // A dropped table loses its markers and logs here. Its data files go as any others that a commit no longer names.
    const folders = droppedTables(commit, schema).map(({ name }) => `${format.folderOf(name)}/`);
    const isOfDropped = (key: string): boolean =>
      !commitOfFile(key) && folders.some((folder) => key.startsWith(folder));
    return [...unnamed, ...remainsIfDropped.filter(isOfDropped)];
  });
}

/** A change in one of these is worth a commit, even if no table changes. */
const STATE_FIELDS = [
  'settings',
  'schema',
  'matches',
  'manifests',
  'files',
  'events',
  'erasures',
  'keepsFromMs',
  'knownKeys',
  'pathUses',
  'accepted',
  'isUnconfirmed',
] as const;

function differsFrom(last: Commit, next: Commit, { inspection }: Run): boolean {
  return (
    next.removes.length > 0 ||
    next.tags !== last.tags ||
    next.parts.length !== last.parts.length ||
    without(next.parts, last.parts).length > 0 ||
    STATE_FIELDS.some((field) => digestOf([next[field]]) !== digestOf([last[field]])) ||
    formatsOf(next).some((format) => inspection.found.get(format)!.needsCommit)
  );
}

/** Makes sure that what a ledger has gained on the way to the next commit survives a loss of power. */
async function flushLedger({ lake, staging }: Run, ledger: Ledger): Promise<void> {
  for await (const rowFiles of ledger.rowFilesOf(staging.number)) await lake.flush(rowFiles.map(({ key }) => key));
  await lake.flush(ledger.manifests.filter(({ key }) => commitOfKey(key) === staging.number).flatMap(keysOfManifest));
}

/** What the tables' readers will miss. */
function warningsOnLosses({ inspection, settings, lake }: Run, next: Commit): string[] {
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
  const restChanges = changedKeys(last.settings, next.settings).filter((key) => key.startsWith('catalog.rest.'));
  if (restCatalogOf(last) && restChanges.length > 0) {
    const namespace: string = rememberedValue(last.settings, 'catalog.rest.namespace');
    warnings.push(
      `The lake no longer updates the namespace ${namespace} of the REST catalogue at ${restCatalogOf(last)}. ` +
        `Any table there whose property sparkify.lake is ${lake.location} breaks as its files expire: drop it without a purge.`,
    );
  }
  const hasExpiredEvents = ({ schema, parts }: Tag): boolean =>
    parts.some(({ kind, range }) => isByTime(schema, kind) && range.start < next.keepsFromMs);
  const keeping = next.keepsFromMs > last.keepsFromMs ? (next.tags ?? []).filter(hasExpiredEvents) : [];
  if (keeping.length > 0) {
    warnings.push(
      `These tags keep events from before ${isoDateOf(next.keepsFromMs)} until you delete them: ${nameSome(keeping.map(({ name }) => name))}.`,
    );
  }
  return warnings;
}
