import { Stager } from '../commits/stager.js';
import type { Destination } from '../lake/table-files.js';
import type { Partition, Reduced, TaskContext } from '../tasks/tasks.js';
import { chooseSongs, reduceSongs } from './join/catalogue.js';
import { reduceDimension } from './latest-by-key.js';
import { reducePlays } from './by-time.js';

type Reducer = (context: TaskContext, partition: Partition, to: Destination) => Promise<Reduced>;

const REDUCERS: Record<Partition['kind'], Reducer> = {
  catalogue: chooseSongs,
  songs: reduceSongs,
  plays: reducePlays,
  users: (context, partition, to) => reduceDimension(context, 'users', partition, to),
  artists: (context, partition, to) => reduceDimension(context, 'artists', partition, to),
};

/** Turns one partition's stored rows into a part of the next commit. */
export async function reducePartition(context: TaskContext, partition: Partition): Promise<Reduced> {
  const stager = new Stager(context.lake, context.staging, partition.replaces);
  const { parquet, formats } = context.settings;
  const reduced = await REDUCERS[partition.kind](context, partition, { stager, settings: parquet, formats });
  await stager.finish();
  return reduced;
}
