import { FORMATS } from './formats.js';
import { isWithin } from '../store/location.js';
import { OWN_FOLDER } from '../store/store.js';
import type { Schema } from '../tables/schema.js';

/** Whether a place lies where only the job may write. Both locations are canonical. */
export function isInOwnFolders(place: string, lake: string, { tables }: Schema): boolean {
  const ofTables = FORMATS.flatMap((format) => tables.map(({ name }) => format.folderOf(name)));
  return [...ofTables, OWN_FOLDER].some((folder) => isWithin(place, `${lake}/${folder}`));
}
