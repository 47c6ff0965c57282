// This folder names things: bytes and values by their digests, attempts at random, and the code by its build.
// Checksums are stored in commits, so the way in which they are computed cannot change.
import { hash, randomBytes } from 'node:crypto';

/** 128 bits of SHA-256, in hex. */
export const checksumOf = (bytes: Uint8Array | string): string => hash('sha256', bytes).slice(0, 32);

export const digestOf = (value: unknown): string => checksumOf(JSON.stringify(value));

/** JSON for the values of a row, which may have bigints. */
export const jsonOfRow = (values: readonly unknown[]): string =>
  JSON.stringify(values.map((value) => (typeof value === 'bigint' ? String(value) : value)));

export const uniqueName = (): string => randomBytes(8).toString('hex');
