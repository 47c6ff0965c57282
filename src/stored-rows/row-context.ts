import type { Staging } from '../commits/commit.js';
import type { Settings } from '../config/schema.js';
import { ErasedUsers } from '../lake/erased.js';
import type { Store } from '../store/store.js';
import type { Schema } from '../tables/schema.js';
import type { Retention } from './retention.js';

export interface RowSettings extends Pick<Settings, 'read' | 'repairText'>, Retention {
  /** The marks of erased users, and the input's keys that name a user. */
  erased: readonly string[];
  userIdKeys: readonly string[];
}

/** What a worker needs to write or read stored rows. */
export interface RowContext {
  lake: Store;
  staging: Staging;
  schema: Schema;
  settings: RowSettings;
}

export const erasedUsersOf = ({ settings }: RowContext): ErasedUsers =>
  new ErasedUsers(settings.erased, settings.userIdKeys);
