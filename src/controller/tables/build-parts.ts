// Builds the parts that the changes to the stored rows invalidate, and reuses the others. The catalogue of songs comes
// first, since a song that changed invalidates the plays that may match it.
import { dirname } from 'node:path/posix';
import { ALL_KEYS, groupBy, type KeyRange, overlaps, sumOf } from '../../collections.js';
import { filesOf, type Part, type TableFile } from '../../ledger/commits/commit.js';
import { isMadeFor, Stager } from '../../ledger/commits/staging.js';
import { formatsIn, isReplacedInPlace, measureFolders, sizeOfTable } from '../../publish/formats.js';
import { type Destination, stageEmptyTable } from '../../publish/table-files.js';
import type { Partition, Reduced } from '../../runner/tasks.js';
import { buildersOf } from '../../tables/builders.js';
import { CATALOGUE } from '../../tables/songs.js';
import { EMPTY_TABLE, isDeclared } from '../../tables/table.js';
import { countOf, nameSome } from '../../text.js';
import type { Round, Run } from '../context.js';
import { dispatch, inBatches } from '../dispatch.js';
import { findUnused } from '../input/matches.js';
import type { Rows } from '../rows/stored-rows.js';
import { planByKey } from './plan-by-key.js';
import { planByTime } from './plan-by-time.js';
import {
  buildCatalogue,
  type Catalogue,
  findAffectedPlays,
  findUnknownSongIds,
  planSongFolders,
  withSongs,
} from './plan-join.js';
import { isByTime, type Plan, Planner } from './planner.js';

export interface Built {
  /** Every part of the next commit. */
  parts: Part[];
  /** Plays or events, songs and artists that leave with files that are dropped. */
  droppedRows: number;
  /** For the report: how many there are in the reduce stage, and how many of them were reused. */
  partitions: number;
  partitionsReused: number;
  /** For a run: the ids in `--matches` that the catalogue lacks. */
  unknownSongIds: string[];
}

export async function buildParts(round: Round, rows: Rows): Promise<Built> {
  const planner = new Planner(round, rows.ledger, rows.isRewritten);
  const catalogue = await buildCatalogue(planner);
  const plans = await planTables(planner, catalogue);
  const reused = plans.flatMap((plan) => plan.reused);
  const reduced: Reduced[] = [];
  for await (const partitions of inBatches(round, allPartitions(plans))) {
    for (const result of await dispatch(round, 'reduce', await withSongs(planner, catalogue, partitions)))
      reduced.push(result);
  }
  const results = [...catalogue.results, ...reduced];
  warnOfEmptyColumns(round, results);
  if (rows.input) warnOfUnusedCorrections(round, reduced);

  // The parts of a builder by key cover all keys between them, with rows or without.
  const made = reduced
    .map(({ part }) => part)
    .filter(({ kind, rowsIn }) => rowsIn > 0 || !isByTime(round.schema, kind));
  const withRows = [...catalogue.parts, ...reused, ...made];
  const parts = [...withRows, ...(await stageEmptyTables(planner, withRows))];
  takeOverNames(round, parts);
  return {
    parts,
    droppedRows: sumOf(results, ({ droppedRows }) => droppedRows) + (rows.input?.absences.unreadRows ?? 0),
    partitions: reused.length + reduced.length,
    partitionsReused: reused.length,
    unknownSongIds: rows.input ? await findUnknownSongIds(planner, catalogue) : [],
  };
}

async function planTables(planner: Planner, catalogue: Catalogue): Promise<Plan[]> {
  const { schema, tableSettings } = planner.round;
  const affected = await findAffectedPlays(planner, catalogue);
  const plans: Plan[] = [];
  for (const builder of buildersOf(schema)) {
    if (builder.kind === 'byTime') plans.push(await planByTime(planner, builder, affected));
    else if (builder.partKind !== CATALOGUE) plans.push(await planByKey(planner, builder));
  }
  if (formatsIn(tableSettings.formats).some(({ hasPartitionFolders }) => hasPartitionFolders))
    plans.push(await planSongFolders(planner, catalogue));
  return plans;
}

async function* allPartitions(plans: readonly Plan[]): AsyncIterable<Partition> {
  for (const { partitions } of plans) yield* partitions;
}

/** A column that is new makes every part again, so the reducers have seen all its values. */
function warnOfEmptyColumns({ schema, inspection, telemetry }: Run, results: readonly Reduced[]): void {
  const filled = new Set(results.flatMap(({ filledColumns = [] }) => filledColumns));
  for (const table of schema.tables) {
    const before = inspection.commit?.schema.tables.find(({ name }) => name === table.name)?.columns ?? [];
    for (const { name, storedAs } of table.columns.filter(isDeclared)) {
      const isNew = !before.some((old) => old.name === name && old.storedAs === storedAs);
      const fullName = `${table.name}.${name}`;
      if (isNew && !filled.has(fullName)) telemetry.warn(`The new column ${fullName} is null in every row.`);
    }
  }
}

/** A spreadsheet may have changed a title, as when it takes 1-1 for a date. */
function warnOfUnusedCorrections({ inspection, matches, settings, telemetry }: Run, results: readonly Reduced[]): void {
  const usedKeys = new Set(results.flatMap(({ correctedKeys = [] }) => correctedKeys));
  const unused = findUnused(inspection.commit?.matches ?? [], matches, usedKeys);
  if (unused.length === 0) return;
  const names = unused.map(([title, artistName]) => `${JSON.stringify(title)} by ${JSON.stringify(artistName)}`);
  telemetry.warn(
    `In ${settings.matches}, no play yet has the title and artist name of ${countOf(unused.length, 'new row')}: ${nameSome(names)}.`,
  );
}

/** Resolves to a part for each file that a format needs so that readers can open a table without rows. */
async function stageEmptyTables(planner: Planner, made: readonly Part[]): Promise<Part[]> {
  const { lake, staging, schema, settings, tableSettings } = planner.round;
  const published = settings.full ? [] : planner.publishedParts(EMPTY_TABLE).filter(planner.isIntact);
  const stager = new Stager(lake, staging, filesOf(published));
  const to: Destination = { stager, settings: tableSettings.parquet, formats: formatsIn(tableSettings.formats) };
  const sizes = measureFolders(made);
  const parts: Part[] = [];
  for (const table of schema.tables) {
    if (sizeOfTable(sizes, table.name).files > 0) continue;
    for (const file of await stageEmptyTable(to, table)) {
      const same = published.find(({ files }) => files.includes(file));
      parts.push(same ?? { kind: EMPTY_TABLE, range: ALL_KEYS, files: [file], rowsIn: 0, spills: [] });
    }
  }
  await stager.finish();
  return parts;
}

/**
 * Gives each new plain file the name of the one that had its keys, so that one move exchanges them. Where a range was
 * cut, the old rows are in the first piece that overlaps it.
 */
function takeOverNames({ inspection, staging }: Run, parts: readonly Part[]): void {
  const lastParts = inspection.commit?.parts ?? [];
  const made = filesOnlyOf(parts, lastParts);
  const stillNamed = new Set(made.map(({ file }) => file.path));
  const leaving = filesOnlyOf(lastParts, parts).filter(({ file }) => !stillNamed.has(file.path));
  const leavingByFolder = groupBy(leaving, ({ file }) => dirname(file.path));
  for (const { file, range } of made) {
    // Publishing never overwrites a file from a pack.
    if (!isMadeFor(staging, file) || file.packedAt !== undefined) continue;
    const candidates = leavingByFolder.get(dirname(file.path)) ?? [];
    const index = candidates.findIndex((old) => overlaps(old.range, range));
    if (index < 0) continue;
    file.madeAs = file.path;
    file.path = candidates.splice(index, 1)[0]!.file.path;
  }
}

/** The plain files of those parts that are not among the others, in the order of their ranges. */
function filesOnlyOf(parts: readonly Part[], others: readonly Part[]): { file: TableFile; range: KeyRange }[] {
  const shared = new Set(others);
  const own = parts.filter((part) => !shared.has(part)).sort((a, b) => a.range.start - b.range.start);
  return own.flatMap(({ files, range }) => files.filter(isReplacedInPlace).map((file) => ({ file, range })));
}
