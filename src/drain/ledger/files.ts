import { ownKey } from '../../ledger/commits/own-files.js';

export const OUTPUTS = ['raw', 'clean'] as const;
export type Output = (typeof OUTPUTS)[number];

/** Keys, by the output that they are in. */
export type Keys = Record<Output, string[]>;

export const noKeys = (): Keys => ({ raw: [], clean: [] });

/** A folder of raw. */
export const REJECTS = ownKey('drain-rejects');

export const isDrainFile = (key: string): boolean => /\/part-\d{8,}-[0-9a-f]{16}-\d+\.(csv|jsonl)$/.test(key);

export const isRejectsFile = (key: string): boolean => key.startsWith(`${REJECTS}/`);
