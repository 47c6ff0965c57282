// The formats that keep old versions, for the tests that hold for each of them.
import { readDelta, snapshotOf } from './delta/replay.js';
import { metadataOf, readIceberg } from './iceberg/scan.js';

/** `read` gives every table, and `commitOf` the commit that last wrote a table's metadata. */
export const VERSIONED_FORMATS = {
  delta: { read: readDelta, commitOf: async (lake, table) => (await snapshotOf(lake, table)).txn.version },
  iceberg: {
    read: readIceberg,
    commitOf: (lake, table) => Number(metadataOf(lake, table).properties['sparkify.commit']),
  },
};
