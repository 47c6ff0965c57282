import { Batch } from '../columns/batch.js';
import { TextVector } from '../columns/vector.js';
import { repairText } from '../input/repair-text.js';

/** Counts the rows with text that was encoded too often, and gives the batch with that undone. */
export function repairBatch(batch: Batch): { repaired: Batch; garbledRows: number } {
  const isGarbled = new Uint8Array(batch.length);
  const vectors = batch.vectors.map((vector) => {
    if (!(vector instanceof TextVector)) return vector;
    const { dictionary, codes } = vector;
    const mended = dictionary.map((text) => text && repairText(text));
    if (mended.every((text, code) => text === dictionary[code])) return vector;
    for (let row = 0; row < batch.length; row++)
      if (mended[codes[row]!] !== dictionary[codes[row]!]) isGarbled[row] = 1;
    // Appending merges two values that have become the same.
    const repaired = new TextVector();
    repaired.append(new TextVector(mended, codes), 0, batch.length);
    return repaired;
  });
  return { repaired: new Batch(batch.names, vectors), garbledRows: isGarbled.reduce((total, flag) => total + flag, 0) };
}
