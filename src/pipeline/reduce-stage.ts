import pMap from 'p-map';
import { digestOf } from '../identity.js';
import type { Part } from '../lake/commit.js';
import { stagingFolder } from '../lake/staging.js';
import { listAll } from '../store/store.js';
import type { Run } from './context.js';
import { dispatch, resultAt } from './dispatch.js';
import { describePartition, type Plan, refOf } from './plan-partitions.js';
import { DamagedSpillError } from './spill-reader.js';
import type { Partition, Reduced } from './work.js';

/** Writing a file of its own for nearly every song costs this many times what a play does. */
const SONG_FOLDER_COST = 100;

/** Gets the files of each partition: from the last commit where nothing that they depend on has changed, or else from a reducer. */
export async function reducePartitions(run: Run, { partitions, catalogue }: Plan): Promise<Part[]> {
  const { lake, settings, staging, survey, report } = run;
  const published = settings.full ? [] : (survey.commit?.parts ?? []);
  const reusable = new Map(
    published
      .filter(({ files }) => files.every(({ path }) => survey.intact.has(path)))
      .map((part) => [part.digest, part]),
  );
  const folder = `${stagingFolder(staging.number, staging.runId)}/results`;
  const catalogueSpills = digestOf(catalogue.map(({ key }) => key));
  // The key names the spills too, so that a report of damage is not taken for the result once they are mended.
  const resultKeyOf = ({ digest, sections }: Partition): string =>
    `${folder}/${digestOf([digest, catalogueSpills, sections.map(({ key }) => key)])}.json`;
  const needed = partitions
    .filter(({ digest }) => !reusable.has(digest))
    .map((partition) => ({ ...partition, resultKey: resultKeyOf(partition) }));
  report.tasks.partitions = partitions.length;
  report.tasks.partitionsReused = partitions.length - needed.length;

  const finished = new Set((await listAll(lake, folder)).map(({ key }) => key));
  await dispatch<Partition>(run, {
    stage: 'reduce',
    units: needed.filter(({ resultKey }) => !finished.has(resultKey)),
    weightOf: ({ stream, weight }) =>
      stream === 'songs' && settings.parquet.songPartitions !== 'year' ? weight * SONG_FOLDER_COST : weight,
    describe: describePartition,
    taskOf: (units) => ({
      stage: 'reduce',
      settings: settings.parquet,
      catalogue,
      units: units.map((unit) => ({ ...unit, sections: unit.sections.map(refOf) })),
    }),
  });
  const results = await pMap(needed, ({ resultKey }) => resultAt<Reduced>(run, resultKey), {
    concurrency: lake.concurrency,
  });
  const damaged = results.flatMap((result) => ('damaged' in result ? result.damaged : []));
  if (damaged.length > 0) throw new DamagedSpillError(damaged);
  for (const result of results) if ('part' in result) reusable.set(result.part.digest, result.part);
  return partitions.map(({ digest }) => reusable.get(digest)!);
}
