import { basename, dirname, resolve } from 'node:path';
import { UsageError } from '../errors.js';

export interface S3Address {
  bucket: string;
  /** Without a slash at either end; empty for the whole bucket. */
  prefix: string;
}

export function parseS3(location: string): S3Address | undefined {
  const [, scheme, bucket = '', prefix = ''] = /^([a-z][a-z0-9]+):\/\/([^/]*)\/?(.*?)\/*$/is.exec(location) ?? [];
  if (scheme === undefined) return undefined;
  if (!/^s3[an]?$/i.test(scheme) || !/^[\w.-]+$/.test(bucket)) {
    // The rest is not echoed: it could hold a key and a secret.
    throw new UsageError(`Cannot use a location that starts with ${scheme}://… Give a path or s3://bucket/prefix.`);
  }
  return { bucket, prefix };
}

/** One spelling for each place, which means the same in any working directory. */
export function canonical(location: string): string {
  const s3 = parseS3(location);
  return s3 ? `s3://${s3.bucket}${s3.prefix && '/'}${s3.prefix}` : resolve(location);
}

/** A location as its parent and last part, so that it can name a file as well as a folder. */
export function splitLast(location: string): { parent: string; name: string } {
  const place = canonical(location);
  const s3 = parseS3(place);
  if (!s3) return { parent: dirname(place), name: basename(place) };
  // Keys are literal. A parent cannot end in a slash, so of several in a row the name keeps all but one.
  const [, folder = '', name = ''] = /^(?:(.*[^/])\/)?(.*)$/s.exec(s3.prefix)!;
  return { parent: canonical(`s3://${s3.bucket}/${folder}`), name };
}

export const isWithin = (inner: string, outer: string): boolean => `${inner}/`.startsWith(`${outer}/`);

/** A location as other programs' metadata holds it. pyiceberg would cut a URI short at # or ?, so such a path stays one. */
export const uriOf = (location: string): string =>
  parseS3(location) || /[#?]/.test(location) ? location : `file://${location}`;
