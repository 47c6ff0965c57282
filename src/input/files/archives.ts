import { posix } from 'node:path';
import type { ByteRange } from '../../store/store.js';
import type { InputKind } from '../../tables/table.js';
import type { Allowance } from '../formats/allowance.js';
import type { Chunks } from '../formats/chunks.js';
import type { ArchiveEntry } from '../formats/tar.js';
import { claimOf, type NamedForm, usualKindOf } from '../names.js';
import { UnreadableError } from '../reject.js';

/** A zip is read from its end, so one that is itself packed has to be held in memory. */
const MAX_INNER_ZIP_BYTES = 64 * 2 ** 20;

export interface Seekable {
  name: string;
  size: number;
  read: (range?: ByteRange) => Chunks;
}

export interface Member extends ArchiveEntry {
  claim: NamedForm;
}

/** The files in a tar, but for those in the other kind's folder. */
export async function* tarMembers(chunks: Chunks, kind: InputKind, onCutOff: () => void): AsyncIterable<Member> {
  const { tarEntries } = await import('../formats/tar.js');
  for await (const entry of tarEntries(chunks, onCutOff)) {
    if ((kindOfPath(entry.path) ?? kind) === kind) yield { ...entry, claim: 'none' };
  }
}

/** The files in a zip, but for those in the other kind's folder. */
export async function* zipMembers(zip: Seekable, kind: InputKind, allowance: Allowance): AsyncIterable<Member> {
  const { zipEntries } = await import('../formats/zip.js');
  const entries = (): AsyncIterable<ArchiveEntry> => zipEntries(zip.size, zip.read, allowance);
  const isShared = usualKindOf(posix.basename(zip.name)) !== kind && (await holdsOtherKind(entries(), kind));
  for await (const entry of entries()) {
    const owner = kindOfPath(entry.path);
    if (entry.path.endsWith('/') || (owner ?? kind) !== kind) continue;
    // In a zip of both kinds, a file outside their folders may be of either.
    const claim = isShared && owner === undefined ? 'none' : claimOf(entry.path);
    yield { ...entry, claim: claim === 'zip' ? 'none' : claim };
  }
}

export async function holdInMemory(name: string, chunks: Chunks): Promise<Seekable> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    parts.push(chunk);
    size += chunk.length;
    if (size > MAX_INNER_ZIP_BYTES) throw new UnreadableError('it is a zip of over 64 MiB that is packed again');
  }
  const bytes = Buffer.concat(parts);
  return { name, size, read: (range) => [bytes.subarray(range?.start, range?.end)] };
}

async function holdsOtherKind(entries: AsyncIterable<ArchiveEntry>, kind: InputKind): Promise<boolean> {
  for await (const { path } of entries) if ((kindOfPath(path) ?? kind) !== kind) return true;
  return false;
}

const kindOfPath = (path: string): InputKind | undefined => path.split('/').map(usualKindOf).findLast(Boolean);
