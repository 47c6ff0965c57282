import pMap from 'p-map';
import { ERASURE_FORMAT, ownKey, putOwn, readOwn } from '../commits/own-files.js';
import { uniqueName } from '../identity/digests.js';
import { listAll, type Store } from '../store/store.js';

const FOLDER = ownKey('forget');

/** A wish that the next run withdraws kept files. Publishing that run's commit removes it. */
export interface ForgetRequest {
  key: string;
  /** Where the files were, or folders above them. */
  places: string[];
}

export async function readForgetRequests(lake: Store): Promise<ForgetRequest[]> {
  const read = async ({ key }: { key: string }): Promise<ForgetRequest> => {
    const { places } = await readOwn<Pick<ForgetRequest, 'places'>>(lake, key);
    return { key, places };
  };
  return pMap(await listAll(lake, FOLDER), read, { concurrency: lake.concurrency });
}

export function requestForgetting(lake: Store, places: string[]): Promise<void> {
  return putOwn(lake, `${FOLDER}/${uniqueName()}.json`, { format: ERASURE_FORMAT, places });
}
