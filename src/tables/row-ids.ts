export const MAX_ROWS_PER_MS = 1_000_000;
const ID_STEP = BigInt(MAX_ROWS_PER_MS);

/** Depends only on the rows of one millisecond, so it is unique and survives the arrival of other days. */
export const rowId = (startTime: number, rank: number): bigint => BigInt(startTime) * ID_STEP + BigInt(rank);
