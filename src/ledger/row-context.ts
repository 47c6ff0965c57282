import type { Staging } from './commits/commit.js';
import type { Settings } from '../config/schema.js';
import type { Store } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import type { Retention } from './retention.js';

export interface RowSettings extends Pick<Settings, 'read' | 'repairText'>, Retention {
  /** The marks of all erased users, and of those whom this commit erases. */
  erased: readonly string[];
  erasing: readonly string[];
  /** The input's keys by which they were erased. */
  userIdKeys: readonly string[];
  nowMs: number;
  /** Later events are rejected. */
  futureFromMs: number;
}

/** What a worker needs to write or read stored rows. */
export interface RowContext {
  lake: Store;
  staging: Staging;
  schema: Schema;
  settings: RowSettings;
}
