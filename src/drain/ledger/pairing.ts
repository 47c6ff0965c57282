import { createOwn, ownKey, readOwn, tryReadOwn } from '../../ledger/commits/own-files.js';
import { UsageError } from '../../errors.js';
import { uniqueName } from '../../identity.js';
import type { Store } from '../../store/store.js';
import type { Output } from './files.js';

// An id in both ties one raw location to one clean location, and survives moving either. Raw's lock and commits cover
// clean, so a second raw would sweep away what the first has staged there.

interface Marker {
  id: string;
  role: Output;
  /** Tells a clean location that a rebuild began from the others that raw has had. The first has none. */
  tag?: string;
}

type Pair = Record<Output, Store>;

const KEY = ownKey('drain-pair.json');

interface Occasion {
  isRebuild: boolean;
  /** Raw's newest commit, which has the tag of the clean location that it was made for. */
  last: { cleanTag?: string } | undefined;
}

/** Marks locations that are new, and refuses two that do not belong together. Resolves to clean's tag. */
export async function makePair(stores: Pair, { isRebuild, last }: Occasion): Promise<string> {
  const raw = (await markerIn(stores, 'raw')) ?? (await mark(stores, { role: 'raw', id: uniqueName() }));
  const known = await markerIn(stores, 'clean');
  if (!known && last && !isRebuild) {
    throw new UsageError(
      `${stores.clean.location} is new, but ${stores.raw.location} has been drained to before. Check --clean, or fill it with drain --rebuild.`,
    );
  }
  const clean = known ?? (await mark(stores, { role: 'clean', id: raw.id, tag: last && uniqueName() }));
  refuseOtherPair(stores, raw, clean);
  const tag = clean.tag ?? '';
  if (last && !isRebuild && tag !== (last.cleanTag ?? '')) {
    throw new UsageError(
      `${stores.clean.location} is not the clean location that ${stores.raw.location} was last drained or rebuilt to, so it may lack messages. Check --clean, or fill it with drain --rebuild.`,
    );
  }
  return tag;
}

/** Refuses two locations that do not belong together, and writes nothing. Resolves to the first that is new, if any. */
export async function inspectPair(stores: Pair): Promise<Output | undefined> {
  const raw = await markerIn(stores, 'raw');
  const clean = await markerIn(stores, 'clean');
  if (clean) refuseOtherPair(stores, raw, clean);
  if (!raw) return 'raw';
  return clean ? undefined : 'clean';
}

async function markerIn(stores: Pair, role: Output): Promise<Marker | undefined> {
  const marker = await tryReadOwn<Marker>(stores[role], KEY);
  return marker && inRole(marker, stores[role], role);
}

async function mark(stores: Pair, marker: Marker): Promise<Marker> {
  const store = stores[marker.role];
  await createOwn(store, KEY, marker);
  // Another drain may have been first.
  return inRole(await readOwn<Marker>(store, KEY), store, marker.role);
}

function inRole(marker: Marker, store: Store, role: Output): Marker {
  if (marker.role === role) return marker;
  throw new UsageError(`${store.location} is a ${marker.role} location. Are --raw and --clean swapped?`);
}

function refuseOtherPair(stores: Pair, raw: Marker | undefined, clean: Marker): void {
  if (clean.id === raw?.id) return;
  throw new UsageError(
    `${stores.clean.location} belongs to another raw location. Give each --raw a --clean of its own.`,
  );
}
