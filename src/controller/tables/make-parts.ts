import { sumOf } from '../../collections/counts.js';
import { hasPlain } from '../../config/format-settings.js';
import type { Part } from '../../commits/commit.js';
import { countIn, isLive } from '../../stored-rows/segment.js';
import { folderColumn } from '../../stored-rows/files/streams.js';
import type { Partition, Reduced, SongChanges } from '../../tasks/tasks.js';
import { timed } from '../../telemetry/report.js';
import type { Run } from '../context.js';
import { runStage } from '../dispatch.js';
import type { Rows } from '../rows/update-rows.js';
import { assertAddsUp } from './adds-up.js';
import { findReached, withSongs } from '../join/match-stages.js';
import { planContests, planSongs, segmentsWith, winnersStand } from './plan-latest-by-key.js';
import { planPlays } from './plan-by-time.js';
import { describePartition, type Plan, Planner } from './planner.js';

/** Writing a file of its own for nearly every song costs this many times what a play does. */
const SONG_FOLDER_COST = 100;

const NO_PARTS: Plan = { standing: [], partitions: [] };

export interface Made {
  /** Every part of the next commit. */
  parts: Part[];
  /** Plays, songs and artists that leave with files that are dropped. */
  droppedRows: number;
}

interface Catalogue extends Made {
  /** Undefined when any song may have changed. */
  changes: SongChanges | undefined;
}

/** choose the winning songs → find the plays that they reach → match → reduce */
export async function makeParts(run: Run, rows: Rows): Promise<Made> {
  const { report } = run;
  const { formats } = run.tableSettings;
  const { songPartitions } = run.tableSettings.parquet;
  const planner = new Planner(run, rows);
  const catalogue = await timed(report, 'choose', () => chooseSongs(run, planner));
  const reached = await timed(report, 'match', () => findReached(run, planner, catalogue.changes));
  const plays = await timed(report, 'plan', () => planPlays(planner, reached));
  const others = await timed(report, 'plan', async () => [
    await planContests(planner, 'users'),
    await planContests(planner, 'artists'),
    hasPlain(formats) ? await planSongs(planner, songPartitions, catalogue.parts, catalogue.changes) : NO_PARTS,
  ]);
  const joinable = await timed(report, 'match', () => withSongs(run, planner, catalogue.parts, plays.partitions));

  const standing = [plays, ...others].flatMap((plan) => plan.standing);
  const partitions = [...joinable, ...others.flatMap((plan) => plan.partitions)];
  report.tasks.partitions = standing.length + partitions.length;
  report.tasks.partitionsReused = standing.length;
  const weightOf = ({ kind, weight }: Partition): number =>
    kind === 'songs' && folderColumn(songPartitions) ? weight * SONG_FOLDER_COST : weight;
  const reduced = await timed(report, 'reduce', () =>
    runStage(run, 'reduce', partitions, { weightOf, describe: describePartition }),
  );
  // The parts of the other kinds cover all keys between them, with rows or without.
  const made = reduced.map(({ part }) => part).filter(({ kind, rowsIn }) => kind !== 'plays' || rowsIn > 0);
  return { parts: [...catalogue.parts, ...standing, ...made], droppedRows: catalogue.droppedRows + droppedIn(reduced) };
}

async function chooseSongs(run: Run, planner: Planner): Promise<Catalogue> {
  const { standing, partitions } = await planContests(planner, 'catalogue');
  const fanOut = standing.length + partitions.length;
  const units = partitions.map((partition) => ({ ...partition, fanOut }));
  const chosen = await runStage(run, 'choose', units, {
    weightOf: ({ weight }) => weight,
    describe: describePartition,
  });

  const isRead = winnersStand(planner, 'songs') ? planner.finder.isArriving : isLive;
  const segments = await segmentsWith(planner, 'songs', isRead);
  const stored = sumOf(segments, ({ files }) => countIn(files.filter(isRead), 'rows'));
  assertAddsUp(
    'song records',
    stored,
    sumOf(chosen, ({ part }) => part.rowsIn),
  );
  const changes = chosen.map((result) => result.changes).filter((known) => known !== undefined);
  const merged = {
    titles: changes.flatMap(({ titles }) => titles),
    folders: changes.flatMap(({ folders }) => folders),
  };
  return {
    parts: [...standing, ...chosen.map(({ part }) => part)],
    droppedRows: droppedIn(chosen),
    changes: changes.length === chosen.length ? merged : undefined,
  };
}

const droppedIn = (results: readonly Reduced[]): number => sumOf(results, ({ droppedRows }) => droppedRows);
