import type { Part } from '../../ledger/commits/commit.js';
import { folderColumnOf } from '../../ledger/row-files/streams.js';
import type { Partition, Reduced } from '../../runner/tasks/tasks.js';
import { buildersOf } from '../../tables/builders.js';
import type { Schema } from '../../tables/schema.js';
import { CATALOGUE, SONG_FOLDERS } from '../../tables/songs.js';
import { type Column, isDeclared } from '../../tables/table.js';
import type { Run, Telemetry } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import { buildCatalogue, type Catalogue, planSongFolders } from '../join/catalogue-stage.js';
import { findAffectedPlays, withSongs } from '../join/match-stages.js';
import type { Rows } from '../rows/update-rows.js';
import { completeParts } from './complete-parts.js';
import { planByTime } from './plan-by-time.js';
import { planLatestByKey } from './plan-latest-by-key.js';
import { describePartition, isByTime, type Plan, Planner, type PlanningRun } from './planner.js';

/** Writing a file of its own for nearly every song costs this many times what a play does. */
const SONG_FOLDER_COST = 100;

export interface Built {
  /** Every part of the next commit. */
  parts: Part[];
  /** Plays or events, songs and artists that leave with files that are dropped. */
  droppedRows: number;
  /** For the report: how many there are in the reduce stage, and how many of them were reused. */
  partitions: number;
  partitionsReused: number;
}

type BuildRun = PlanningRun & Pick<Run, 'telemetry'>;

/**
 * Builds the parts that the changes to the stored rows invalidate, and reuses the others. The catalogue of songs comes
 * first, since a song that changed invalidates the plays that may match it.
 */
export async function buildParts(run: BuildRun, dispatcher: Dispatcher, rows: Rows): Promise<Built> {
  const { telemetry, schema } = run;
  const planner = new Planner(run, rows);
  const catalogue = await telemetry.timed('dedupe', () => buildCatalogue(planner, dispatcher));
  const affected = await telemetry.timed('match', () => findAffectedPlays(planner, dispatcher, catalogue.changes));
  const plans = await telemetry.timed('plan', () => planBuilders(planner, dispatcher, catalogue, affected));
  const reused = plans.flatMap((plan) => plan.reused);
  const made: Part[] = [];
  const filledColumns = new Set(catalogue.filledColumns);
  let droppedRows = catalogue.droppedRows + (rows.input?.absences.unreadRows ?? 0);

  for await (const planned of timedAsPlanning(telemetry, dispatcher.inBatches(partitionsIn(plans)))) {
    const partitions = await telemetry.timed('match', () => withSongs(planner, dispatcher, catalogue.parts, planned));
    for (const reduced of await telemetry.timed('reduce', () => dispatchReducers(schema, dispatcher, partitions))) {
      made.push(reduced.part);
      droppedRows += reduced.droppedRows;
      for (const column of reduced.filledColumns ?? []) filledColumns.add(column);
    }
  }
  warnOfEmptyColumns(run, filledColumns);

  // The parts of a builder by key cover all keys between them, with rows or without.
  const needed = made.filter(({ kind, rowsIn }) => rowsIn > 0 || !isByTime(schema, kind));
  const parts = await telemetry.timed('check', () => completeParts(run, [...catalogue.parts, ...reused, ...needed]));
  return { parts, droppedRows, partitions: reused.length + made.length, partitionsReused: reused.length };
}

async function* partitionsIn(plans: readonly Plan[]): AsyncIterable<Partition> {
  for (const { partitions } of plans) yield* partitions;
}

/** Each batch is planned as it is asked for. */
async function* timedAsPlanning<T>(telemetry: Telemetry, batches: AsyncIterable<T>): AsyncIterable<T> {
  const iterator = batches[Symbol.asyncIterator]();
  for (;;) {
    const next = await telemetry.timed('plan', () => iterator.next());
    if (next.done) return;
    yield next.value;
  }
}

function dispatchReducers(schema: Schema, dispatcher: Dispatcher, partitions: Partition[]): Promise<Reduced[]> {
  return dispatcher.dispatch('reduce', partitions, {
    weightOf: ({ kind, weight }) =>
      kind === SONG_FOLDERS && folderColumnOf(schema) ? weight * SONG_FOLDER_COST : weight,
    describe: (partition) => describePartition(schema, partition),
  });
}

async function planBuilders(
  planner: Planner,
  dispatcher: Dispatcher,
  catalogue: Catalogue,
  affected: ReadonlySet<Part>,
): Promise<Plan[]> {
  const plans: Plan[] = [];
  for (const builder of buildersOf(planner.schema)) {
    if (builder.kind === 'byTime') plans.push(await planByTime(planner, builder, affected));
    else if (builder.partKind !== CATALOGUE) plans.push(await planLatestByKey(planner, dispatcher, builder));
  }
  if (planner.formats.some(({ hasPartitionFolders }) => hasPartitionFolders)) {
    plans.push(await planSongFolders(planner, catalogue));
  }
  return plans;
}

/** A column that is new makes every part again, so the reducers have seen all its values. */
function warnOfEmptyColumns({ schema, inspection, telemetry }: BuildRun, filled: ReadonlySet<string>): void {
  const declaredIn = ({ tables }: Schema): { name: string; column: Column }[] =>
    tables.flatMap((table) =>
      table.columns.filter(isDeclared).map((column) => ({ name: `${table.name}.${column.name}`, column })),
    );
  const before = inspection.commit ? declaredIn(inspection.commit.schema) : [];
  for (const { name, column } of declaredIn(schema)) {
    const isNew = !before.some((old) => old.name === name && old.column.storedAs === column.storedAs);
    if (!isNew || filled.has(name)) continue;
    telemetry.warn(`The new column ${name} is null in every row.`);
  }
}
