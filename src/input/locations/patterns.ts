import { canonical, parseS3 } from '../../store/location.js';

const WILDCARD = /[*?[{]/;
/** `s3:`, nothing, and the bucket. */
const BUCKET_PARTS = 3;
const OPTIONS = { dot: true, nonegate: true, noextglob: true, posix: true };

export type Matcher = (path: string) => boolean;
/** Takes a key in a store, and its full name. */
export type Exclusion = (key: string, place: string) => boolean;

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
export async function matcherOf(patterns: readonly string[]): Promise<Matcher> {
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
export async function exclusionOf(patterns: readonly string[]): Promise<Exclusion> {
  if (patterns.length === 0) return () => false;
  const trimmed = patterns.map((pattern) => pattern.replace(/\/+$/, ''));
  const names = trimmed.filter((pattern) => !pattern.includes('/'));
  const paths = trimmed.filter((pattern) => pattern.includes('/'));
  const matchesKey = await matcherOf(names.map((name) => `**/${name}`));
  const matchesPlace = await matcherOf(
    paths.map((path) => (/^(\/|\.\.?\/|\w+:)/.test(path) ? withoutRoot(canonical(path)) : `**/${path}`)),
  );
  return (key, place) => matchesKey(key) || matchesPlace(withoutRoot(place));
}

const withoutRoot = (place: string): string => place.replace(/^(s3:)?\/+/, '');
