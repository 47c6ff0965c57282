// What a file's name says. Names keep hidden files and leftovers out; the content decides the rest.
import type { InputKind } from '../tables/table.js';

export const INPUT_KINDS: readonly InputKind[] = ['songs', 'logs'];

const ARCHIVE = /\.(zip|tgz|tar(\.(gz|zst|bz2))?)$/i;
const PACKED = /\.(gz|gzip|zstd?|bz2|deflate|zip|tar|tgz|csv)$/i;
const USUAL_NAME = /^(song|log)[-_]data$/i;
/** The path up to a part that starts with a dot, but for `.` and `..`; or with an underscore, but for a folder `_dt=1`. */
const HIDDEN = /^(?:[^/]*\/)*?(?:\.(?!\.?\/)|_(?![^/=]+=[^/]*\/))[^/]*/;
/** The hidden files and folders that well-known programs keep beside data. */
const MARKERS = [
  /_(SUCCESS|started|committed)[^/]*|_(temporary|delta_log|sparkify|\$folder\$|(common_|spark_)?metadata)/,
  /\.(spark|hive)-staging[^/]*|\.[^/]*\.(crc|sw[op]|inprogress[^/]*)/,
  /\.(DS_Store|_[^/]*|Trash[^/]*|nfs[^/]*|snapshots?|zfs)|__MACOSX/,
  /\.(git[^/]*|hg|svn|dvc|keep|idea|vscode|venv|ipynb_checkpoints)|__pycache__/,
];
const MARKER = new RegExp(`(^|/)(${MARKERS.map(({ source }) => source).join('|')})(/|$)`);
/** What editors, patches and unfinished transfers leave behind. `part.0001` and `x.part1` are ordinary names. */
const LEFTOVER =
  /(~|#|\.(bak|backup|old|orig|save)[-_.\d]*|\.(te?mp|part|partial|filepart|inprogress|(cr)?download|sw[op]|rej|_COPYING_))(\.(gz|zst|bz2))?$/i;

export const isHidden = (path: string): boolean => HIDDEN.test(path);

/** The outermost hidden folder of a path, or the path itself if only its file is hidden. */
export const findHiddenPart = (path: string): string | undefined => HIDDEN.exec(path)?.[0];

/** Whether a path is hidden and known to hold no input, so that no finding names it. */
export const isMarker = (path: string): boolean => MARKER.test(path);

export const isArchiveName = (name: string): boolean => ARCHIVE.test(name);

/** Why its name keeps a file out; undefined for one that is worth opening. */
export function causeToSkip(path: string): string | undefined {
  if (isHidden(path)) return 'a name that starts with . or _ hides it; rename it to have it read';
  return LEFTOVER.test(path) ? 'its name marks a backup or an unfinished copy; rename it to have it read' : undefined;
}

/** The kind of input that a folder or archive of this name holds by custom. */
export function usualKindOf(name: string): InputKind | undefined {
  const word = USUAL_NAME.exec(name.replace(ARCHIVE, ''))?.[1];
  if (word === undefined) return undefined;
  return word.toLowerCase() === 'song' ? 'songs' : 'logs';
}

/** Whether a file might be read in byte ranges. Its first bytes have the last word. */
export const maySplit = (name: string): boolean => !PACKED.test(name);

export const isJsonName = (name: string): boolean => /\.(json|jsonl|ndjson)(\.(gz|zst|bz2))?$/i.test(name);
