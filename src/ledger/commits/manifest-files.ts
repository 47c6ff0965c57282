// A manifest is an immutable, gzipped JSON file that a commit names with its checksum. It is small and much rests on
// it, so it is written twice, and a reader takes whichever copy is whole.

import { gunzipSync, gzipSync } from 'node:zlib';
import { checksumOf, uniqueName } from '../../identity.js';
import { getUnlessArchived, type Store } from '../../store/store.js';
import type { ManifestFile } from './commit.js';
import { FORMAT } from './own-files.js';

const ENDING = '.json.gz';

export const spareKeyOf = (key: string): string => `${key.slice(0, -ENDING.length)}.copy${ENDING}`;

/** Both copies of a manifest. Format 2 wrote only one. */
export const keysOfManifest = ({ key, hasSpare }: ManifestFile): string[] =>
  hasSpare ? [key, spareKeyOf(key)] : [key];

/** The caller flushes it. @param stem The start of its key. */
export async function writeManifestFile(lake: Store, stem: string, content: object): Promise<ManifestFile> {
  const body = gzipSync(JSON.stringify({ format: FORMAT, ...content }), { level: 1 });
  const key = `${stem}-${uniqueName()}${ENDING}`;
  const manifest: ManifestFile = { key, offset: 0, bytes: body.length, checksum: checksumOf(body), hasSpare: true };
  await Promise.all(keysOfManifest(manifest).map((copy) => lake.putFresh(copy, body)));
  return manifest;
}

/** Undefined when no copy is whole. */
export async function readManifestFile<T>(lake: Store, manifest: ManifestFile): Promise<T | undefined> {
  const body = await wholeCopyOf(lake, manifest);
  return body && (JSON.parse(gunzipSync(body).toString()) as T);
}

async function wholeCopyOf(lake: Store, manifest: ManifestFile): Promise<Buffer | undefined> {
  for (const key of keysOfManifest(manifest)) {
    const body = await getUnlessArchived(lake, key);
    if (body && checksumOf(body) === manifest.checksum) return body;
  }
  return undefined;
}
