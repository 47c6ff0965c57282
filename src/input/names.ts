// What a file's name says. Names keep files out, and say how much is expected of them; the content decides the rest.
import type { InputKind } from '../tables/table.js';

export const INPUT_KINDS: readonly InputKind[] = ['songs', 'logs'];

const ARCHIVE = /\.(zip|tgz|tar(\.(gz|zst|bz2))?)$/i;
const PACKED = /\.(gz|gzip|zstd?|bz2|deflate|zip|tar|tgz|csv)$/i;
const USUAL_NAME = /^(song|log)[-_]data$/i;
/** A part that starts with a dot, but for `.` and `..`; or with an underscore, but for a folder such as `_dt=1`. */
const HIDDEN = /(^|\/)(\.(?!\.?\/)|_(?![^/=]+=[^/]*\/))/;
/** What editors, patches and unfinished transfers leave behind. `part.0001` and `x.part1` are ordinary names. */
const LEFTOVER =
  /(~|#|\.(bak|backup|old|orig|save)[-_.\d]*|\.(te?mp|part|partial|filepart|inprogress|(cr)?download|sw[op]|rej|_COPYING_))(\.(gz|zst|bz2))?$/i;
const EXTENSION = /\.([a-z][a-z0-9]*|7z)$/i;

export const isHidden = (path: string): boolean => HIDDEN.test(path);

export const isArchiveName = (name: string): boolean => ARCHIVE.test(name);

/** Why a file is left out though it is neither hidden nor empty; undefined for one that is worth opening. */
export const causeToSkip = (path: string): string | undefined =>
  LEFTOVER.test(path) ? 'its name marks a backup or an unfinished copy; rename it to have it read' : undefined;

/** The kind of input that a folder or archive of this name holds by custom. */
export function usualKindOf(name: string): InputKind | undefined {
  const word = USUAL_NAME.exec(name.replace(ARCHIVE, ''))?.[1];
  if (word === undefined) return undefined;
  return word.toLowerCase() === 'song' ? 'songs' : 'logs';
}

/**
 * What a name promises. A file that promises `json` or `zip` must be readable, as must a `csv` or `bare` one (without
 * an extension) once it starts like input. Any other file is read if it can be, and cannot fail a run.
 */
export type NamedForm = 'json' | 'zip' | 'csv' | 'bare' | 'none';

const CLAIMS = new Map<string, NamedForm>([
  ['json', 'json'],
  ['jsonl', 'json'],
  ['ndjson', 'json'],
  ['zip', 'zip'],
  ['csv', 'csv'],
]);

const isBelowOddFolder = (path: string): boolean =>
  (path.includes('./') || path.includes('=')) && /(^|\/)(\.\.?|_[^/]*=[^/]*)\//.test(path);

export function claimOf(path: string): NamedForm {
  if (isBelowOddFolder(path)) return 'none';
  if (path.endsWith('.json')) return 'json';
  const extension = EXTENSION.exec(path.replace(/\.gz$/i, ''))?.[1];
  return extension === undefined ? 'bare' : (CLAIMS.get(extension.toLowerCase()) ?? 'none');
}

/** Whether a file might be read in byte ranges. Its first bytes have the last word. */
export const maySplit = (name: string): boolean => !PACKED.test(name);
