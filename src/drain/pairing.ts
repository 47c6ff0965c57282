import { UsageError } from '../errors.js';
import { uniqueName } from '../identity.js';
import { createOwn, ownKey, readOwn, tryReadOwn } from '../lake/own-files.js';
import type { Store } from '../store/store.js';
import type { Output } from './drafts.js';

interface Marker {
  id: string;
  role: Output;
}

const KEY = ownKey('drain-pair.json');

/**
 * Ties one raw location to one clean location by an id in both, which survives moving either. Raw's lock and commits
 * cover clean, so a second raw would sweep away what the first has staged there.
 *
 * @param mayBeNew Whether a clean location that has never been written will end up whole.
 */
export async function checkPair(stores: Record<Output, Store>, mayBeNew: boolean): Promise<void> {
  const { raw, clean } = stores;
  const idIn = async (role: Output, newId: () => string): Promise<string> => {
    const store = stores[role];
    let marked = await tryReadOwn<Marker>(store, KEY);
    if (!marked) {
      await createOwn(store, KEY, { id: newId(), role });
      marked = await readOwn<Marker>(store, KEY); // Another drain may have been first.
    }
    if (marked.role === role) return marked.id;
    throw new UsageError(`${store.location} is a ${marked.role} location. Are --raw and --clean swapped?`);
  };
  const rawId = await idIn('raw', uniqueName);
  const cleanId = await idIn('clean', () => {
    if (mayBeNew) return rawId;
    throw new UsageError(
      `${clean.location} is new, but ${raw.location} has been drained to before. Check --clean, or fill it with drain --rebuild.`,
    );
  });
  if (cleanId !== rawId)
    throw new UsageError(`${clean.location} belongs to another raw location. Give each --raw a --clean of its own.`);
}
