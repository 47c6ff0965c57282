// Rows are stored as they arrived and repaired as they are read, so `repairText` also reaches those that are kept.
import { Batch } from '../../columns/batch.js';
import { TextVector } from '../../columns/vector.js';
import { repairText } from '../../input/repair-text.js';

/** 1 for each row with text that was encoded too often. */
export function findGarbled(batch: Batch): Uint8Array {
  const isGarbled = new Uint8Array(batch.length);
  for (const vector of batch.vectors) {
    if (!(vector instanceof TextVector)) continue;
    const isChanged = Uint8Array.from(vector.dictionary, (text) => Number(text !== null && repairText(text) !== text));
    if (!isChanged.includes(1)) continue;
    for (let row = 0; row < isGarbled.length; row++) isGarbled[row]! |= isChanged[vector.codes[row]!]!;
  }
  return isGarbled;
}

export function repaired({ names, vectors }: Batch): Batch {
  return new Batch(
    names,
    vectors.map((vector) => (vector instanceof TextVector ? vector.map(repairText) : vector)),
  );
}
