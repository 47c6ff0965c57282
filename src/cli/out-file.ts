// The file that `--out` names, on disk or on S3.
import { UsageError } from '../errors/job-error.js';
import { isInOwnFolders } from '../lake/own-folders.js';
import { canonical, splitLast } from '../store/location.js';
import type { Store } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import { schemaOf } from '../tables/schema.js';

export interface OutFile {
  location: string;
  write(content: Buffer): Promise<void>;
}

export function outFileAt(given: string, lake: Store, stores: Stores): OutFile {
  const location = canonical(given);
  if (isInOwnFolders(location, lake.location, schemaOf({ events: true })))
    throw new UsageError(`${location} is inside the lake's own folders. Choose another --out.`);
  const { parent, name } = splitLast(location);
  return { location, write: async (content) => (await stores.open(parent)).putFresh(name, content) };
}
