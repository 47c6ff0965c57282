import type { Staging } from '../commits/commit.js';
import type { Store } from '../store/store.js';
import type { Schema } from '../tables/schema.js';

/** What a worker needs to write or read stored rows. */
export interface RowContext {
  lake: Store;
  staging: Staging;
  schema: Schema;
  settings: {
    repairText: boolean;
    /** The marks of erased users. */
    erased: readonly string[];
  };
}
