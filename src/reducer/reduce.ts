import { Stager } from '../shuffle/stager.js';
import type { Destination } from '../shuffle/table-files.js';
import type { Partition, Reduced, TaskContext } from '../shuffle/work.js';
import { chooseSongs, reduceSongs } from './catalogue.js';
import { reduceDimension } from './dimensions.js';
import { reducePlays } from './plays.js';

type Reducer = (at: TaskContext, partition: Partition, to: Destination) => Promise<Reduced>;

const REDUCERS: Record<Partition['kind'], Reducer> = {
  catalogue: chooseSongs,
  songs: reduceSongs,
  plays: reducePlays,
  users: (at, partition, to) => reduceDimension(at, 'users', partition, to),
  artists: (at, partition, to) => reduceDimension(at, 'artists', partition, to),
};

/** Turns one partition's stored rows into a part of the next commit. */
export async function reducePartition(at: TaskContext, partition: Partition): Promise<Reduced> {
  const stager = new Stager(at.lake, at.staging, partition.replaces);
  const { parquet, formats } = at.settings;
  const reduced = await REDUCERS[partition.kind](at, partition, { stager, settings: parquet, formats });
  await stager.finish();
  return reduced;
}
