import { deltaFolder } from '../formats/delta/layout.js';
import { isWithin } from '../store/location.js';
import { OWN_FOLDER } from '../store/store.js';
import { TABLE_NAMES } from '../tables/schema.js';

/** Whether a place lies where only the job may write. Both locations are canonical. */
export const isInOwnFolders = (place: string, lake: string): boolean =>
  [...TABLE_NAMES, ...TABLE_NAMES.map(deltaFolder), OWN_FOLDER].some((folder) => isWithin(place, `${lake}/${folder}`));
