import { dirname } from 'node:path/posix';
import { fillGroups } from '../../collections/groups.js';
import { ALL_KEYS } from '../../collections/ranges.js';
import { hasPlain } from '../../config/format-settings.js';
import { JobError } from '../../errors/job-error.js';
import { buildDigest } from '../../identity/build.js';
import { digestOf } from '../../identity/digests.js';
import { CommitLog } from '../../commits/commit-log.js';
import { type Commit, filesOf, type History, type Part, stagedKey, type TableFile } from '../../commits/commit.js';
import { NEWEST_FORMAT } from '../../commits/own-files.js';
import { placeFiles, type Placer, publish } from '../../lake/publish.js';
import { commitOfKey } from '../../stored-rows/files/extents.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import { Stager } from '../../commits/stager.js';
import { stageEmptyTable } from '../../lake/table-files.js';
import { locate } from '../../store/store.js';
import { TABLES } from '../../tables/schema.js';
import type { Run } from '../context.js';
import { runStage } from '../dispatch.js';
import type { Rows } from '../rows/update-rows.js';
import { nextDelta, remainsOfFormats, retainDaysOf, warnOfNewShape, warnOfNumericFolders } from './formats.js';

/** Gives each empty plain table a file, and keeps a published file wherever a reducer has made the very same one again. */
export async function settleFiles(run: Run, made: readonly Part[]): Promise<Part[]> {
  const { survey, settings } = run;
  const isPublished = ({ path }: TableFile): boolean => survey.intact.has(path);
  const last = settings.full ? [] : (survey.commit?.parts ?? []);
  const parts = [...made, ...(await emptyParts(run, made, last))];
  // Reducers were given the files of their own ranges, but parts of format 1 have none.
  if (survey.commit?.history) return parts;
  const contentOf = ({ path, checksum }: TableFile): string => `${dirname(path)} ${checksum}`;
  const paths = new Map(filesOf(last).flatMap((file) => (isPublished(file) ? [[contentOf(file), file.path]] : [])));
  const settled = (file: TableFile): TableFile => ({ ...file, path: paths.get(contentOf(file)) ?? file.path });
  return parts.map((part) => ({ ...part, files: part.files.map(settled) }));
}

async function emptyParts(run: Run, made: readonly Part[], last: readonly Part[]): Promise<Part[]> {
  const { lake, staging, survey, tableSettings } = run;
  if (!hasPlain(tableSettings.formats)) return [];
  const published = last.filter(({ kind, files }) => kind === 'empty' && survey.intact.has(files[0]!.path));
  const stager = new Stager(lake, staging, filesOf(published));
  const parts: Part[] = [];
  for (const table of TABLES) {
    if (made.some((part) => filesOf([part], table.name).length > 0)) continue;
    const file = await stageEmptyTable({ stager, settings: tableSettings.parquet }, table);
    const same = published.find(({ files }) => files.includes(file));
    parts.push(same ?? { kind: 'empty', range: ALL_KEYS, files: [file], rowsIn: 0, matched: 0, spills: [] });
  }
  await stager.finish();
  return parts;
}

/** There is no commit when the lake is already what this run would make it. */
export async function commitResult(run: Run, rows: Rows, parts: Part[]): Promise<{ commit?: Commit; ledger: Ledger }> {
  const { lake, settings, staging, survey, signal, tableSettings } = run;
  warnOfNumericFolders(run, parts);
  const ledger = await rows.ledger.saved(staging.number);
  const history: History = {
    pages: [...ledger.pages],
    keeps: rows.keeps,
    kept: rows.totals.kept,
    held: rows.totals.held,
    erased: digestOf(run.erased.marks),
    erasedUsers: run.erased.marks.length,
    awaitsInput: rows.awaitsInput || undefined,
    build: buildDigest(),
    settings: tableSettings,
  };
  const lastParts = survey.commit?.parts ?? [];
  const newParts = without(parts, lastParts);
  const leavingParts = without(lastParts, parts);
  const stillNamed = new Set(filesOf(newParts).map(({ path }) => path));
  // A Delta file stays for as long as an old version needs it.
  const dropped = filesOf(leavingParts).flatMap(({ path, delta }) => (delta || stillNamed.has(path) ? [] : path));
  const removes = [...dropped, ...survey.strays, ...remainsOfFormats(run), ...rows.requests];
  const isMarked = !hasPlain(tableSettings.formats) || survey.successFiles.length === TABLES.length;
  const hasSameFiles = newParts.length + leavingParts.length + removes.length === 0 && isMarked;
  const hasSameTables = hasSameFiles && retainDaysOf(run) === survey.commit?.delta?.retainDays;
  if (hasSameTables && digestOf(history) === digestOf(survey.commit?.history ?? null)) return { ledger };

  const written = [...ledger.pages, ...rows.ledger.unsaved.flatMap(({ spills }) => spills)];
  await lake.flush(written.map(({ key }) => key).filter((key) => commitOfKey(key) === staging.number));
  if (settings.flushTables) {
    const staged = filesOf(newParts).filter(({ path }) => !survey.intact.has(path));
    await lake.flush(staged.map((file) => stagedKey(staging, file)));
  }
  const { songPartitions, partitionColumnsInFiles } = tableSettings.parquet;
  const stamp = { ...staging, createdAt: new Date().toISOString() };
  const commit: Commit = {
    format: NEWEST_FORMAT,
    ...stamp,
    layout: { songPartitions, partitionColumnsInFiles },
    parts,
    removes,
    history,
    delta: nextDelta(run, stamp, parts, history),
  };
  signal.throwIfAborted();
  await new CommitLog<Commit>(lake).create(commit);
  warnOfNewShape(run);
  return { commit, ledger };
}

function without(parts: readonly Part[], others: readonly Part[]): Part[] {
  const excluded = new Set(others);
  return parts.filter((part) => !excluded.has(part));
}

export async function publishResult(run: Run, commit: Commit): Promise<void> {
  const { lake, report, settings, signal } = run;
  const { publishFiles } = settings.plan;
  const place: Placer = async (of, files) => {
    if (!lake.hasFreeMoves && of === commit && files.length >= publishFiles) {
      const units = fillGroups(files, Math.ceil(publishFiles / 2)).map((group) => ({ files: group }));
      const placed = await runStage(run, 'publish', units, { describe: (unit) => locate(lake, unit.files[0]!.path) });
      return placed.flatMap(({ lost }) => lost);
    }
    const lost = await placeFiles(lake, of, files, signal);
    if (settings.flushTables && of === commit && lost.length === 0) await lake.flush(files.map(({ path }) => path));
    return lost;
  };
  const published = await publish(lake, commit, place);
  report.commit = published.commit.number;
  if (published.lost.length > 0) {
    throw new JobError(
      `${locate(lake, published.lost[0]!)} vanished before it was in place, so its table lacks rows. Run again, which makes it anew.`,
    );
  }
}
