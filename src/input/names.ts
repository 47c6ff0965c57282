// What a file's name says, and the patterns that users give for names. Names keep hidden files and leftovers out; the
// content decides the rest.
import { canonical, parseS3 } from '../store/location.js';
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
const WILDCARD = /[*?[{]/;
/** `s3:`, nothing, and the bucket. */
const BUCKET_PARTS = 3;
const OPTIONS = { dot: true, nonegate: true, noextglob: true, posix: true };

export type Matcher = (path: string) => boolean;
/** Takes a key in a store, and its full name. */
export type Exclusion = (key: string, place: string) => boolean;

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

/** A location cut before its first part with a wildcard; undefined if it has none. */
export function splitPattern(location: string): { base: string; pattern: string } | undefined {
  const parts = location.replace(/\/+$/, '').split('/');
  let first = parts.findIndex((part) => WILDCARD.test(part));
  if (first < 0) return undefined;
  // On S3 each slash counts, and a base cannot end in several.
  if (parseS3(location)) while (first > BUCKET_PARTS && parts[first - 1] === '') first--;
  return { base: first === 0 ? '.' : `${parts.slice(0, first).join('/')}/`, pattern: parts.slice(first).join('/') };
}

/** As in Spark, a pattern that matches a folder takes all that is in it. */
export async function createMatcher(patterns: readonly string[]): Promise<Matcher> {
  if (patterns.length === 0) return () => false;
  const { default: picomatch } = await import('picomatch');
  // Brackets of this kind are common in names, and mean nothing to Spark.
  const globs = patterns.map((pattern) => pattern.replace(/[()|]/g, '\\$&'));
  return picomatch([...globs, ...globs.map((glob) => `${glob}/**/*`)], OPTIONS);
}

/**
 * A pattern without a slash matches the name of a file or folder in the input. One with a slash matches the end of a
 * path, or a whole location.
 */
export async function createExclusion(patterns: readonly string[]): Promise<Exclusion> {
  if (patterns.length === 0) return () => false;
  const trimmed = patterns.map((pattern) => pattern.replace(/\/+$/, ''));
  const names = trimmed.filter((pattern) => !pattern.includes('/'));
  const paths = trimmed.filter((pattern) => pattern.includes('/'));
  const matchesKey = await createMatcher(names.map((name) => `**/${name}`));
  const matchesPlace = await createMatcher(
    paths.map((path) => (/^(\/|\.\.?\/|\w+:)/.test(path) ? withoutRoot(canonical(path)) : `**/${path}`)),
  );
  return (key, place) => matchesKey(key) || matchesPlace(withoutRoot(place));
}

const withoutRoot = (place: string): string => place.replace(/^(s3:)?\/+/, '');
