import { UnreadableError } from '../reject.js';

const FREE_EXPANSION_BYTES = 64 * 2 ** 20;

/** How many times a file may be compressed, and how many archives it may lie in. */
export const MAX_LAYERS = 8;

/** What one stored file may still expand to, over all its layers. */
export interface Allowance {
  bytesLeft: number;
}

export const allowanceFor = (size: number, maxRatio: number): Allowance => ({
  bytesLeft: FREE_EXPANSION_BYTES + size * maxRatio,
});

export function spend(allowance: Allowance, bytes: number): void {
  allowance.bytesLeft -= bytes;
  if (allowance.bytesLeft < 0) throw new UnreadableError('it expands more than read.maxExpansionRatio allows');
}

export const tooManyLayers = (): UnreadableError => new UnreadableError(`it is packed over ${MAX_LAYERS} times`);
