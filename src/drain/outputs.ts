// A drain writes to two locations, raw and clean. An id in both ties them together, and survives moving either. Raw's
// lock and commits cover clean, so a second raw would sweep away what the first has staged there.
import type { Settings } from '../config/schema.js';
import { UsageError } from '../errors.js';
import { uniqueName } from '../identity.js';
import { createOwn, ownKey, readOwn, tryReadOwn } from '../ledger/commits/own-files.js';
import { canonical, isWithin, type Stores } from '../store/location.js';
import type { Store } from '../store/store.js';
import type { Log } from '../telemetry/log.js';

export const OUTPUTS = ['raw', 'clean'] as const;
export type Output = (typeof OUTPUTS)[number];
export type Outputs = Record<Output, Store>;

/** What every command on a drain's locations is given. */
export interface DrainContext {
  settings: Settings;
  stores: Stores;
  log: Log;
  signal: AbortSignal;
}

interface Marker {
  id: string;
  role: Output;
  /** Tells a clean location that a rebuild began from the others that raw has had. The first has none. */
  tag?: string;
}

const MARKER_KEY = ownKey('drain-pair.json');
/** A folder of raw. */
export const REJECTS = ownKey('drain-rejects');

export const isDrainFile = (key: string): boolean => /\/part-\d{8,}-[0-9a-f]{16}-\d+\.(csv|jsonl)$/.test(key);
export const isRejectsFile = (key: string): boolean => key.startsWith(`${REJECTS}/`);

export async function openOutputs({ settings, stores }: DrainContext): Promise<Outputs> {
  if (!settings.drain.raw || !settings.drain.clean) throw new UsageError('Give both --raw and --clean.');
  const raw = canonical(settings.drain.raw);
  const clean = canonical(settings.drain.clean);
  if (isWithin(raw, clean) || isWithin(clean, raw))
    throw new UsageError('--raw and --clean overlap. Give two separate locations.');
  return { raw: await stores.open(raw), clean: await stores.open(clean) };
}

/** Refuses two locations that do not belong together. One that no drain has written to has no marker. */
export async function readMarkers(outputs: Outputs): Promise<Partial<Record<Output, Marker>>> {
  const markers: Partial<Record<Output, Marker>> = {};
  for (const output of OUTPUTS) {
    const marker = await tryReadOwn<Marker>(outputs[output], MARKER_KEY);
    if (marker && marker.role !== output)
      throw new UsageError(`${outputs[output].location} is a ${marker.role} location. Are --raw and --clean swapped?`);
    markers[output] = marker;
  }
  if (markers.clean && markers.clean.id !== markers.raw?.id) {
    const { location } = outputs.clean;
    throw new UsageError(`${location} belongs to another raw location. Give each --raw a --clean of its own.`);
  }
  return markers;
}

/**
 * Gives new locations their markers, and refuses a clean one that may lack messages. Resolves to clean's tag.
 *
 * @param last Raw's newest commit, which has the tag of the clean location that it was made for.
 */
export async function pair(outputs: Outputs, isRebuild: boolean, last?: { cleanTag?: string }): Promise<string> {
  const { raw, clean } = await readMarkers(outputs);
  if (last && !isRebuild && (!clean || (clean.tag ?? '') !== (last.cleanTag ?? ''))) {
    throw new UsageError(
      `${outputs.clean.location} is not the clean location that ${outputs.raw.location} was last drained or rebuilt to, so it may lack messages. Check --clean, or fill it with drain --rebuild.`,
    );
  }
  if (clean) return clean.tag ?? '';
  // Another drain may create either marker first, so each is read back.
  if (!raw) await createOwn(outputs.raw, MARKER_KEY, { role: 'raw', id: uniqueName() });
  const { id } = await readOwn<Marker>(outputs.raw, MARKER_KEY);
  await createOwn(outputs.clean, MARKER_KEY, { role: 'clean', id, tag: last && uniqueName() });
  const { tag = '' } = await readOwn<Marker>(outputs.clean, MARKER_KEY);
  await readMarkers(outputs);
  return tag;
}
