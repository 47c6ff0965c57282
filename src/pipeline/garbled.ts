import { Batch } from '../columns/batch.js';
import { TextVector } from '../columns/vector.js';
import { repairText } from '../input/repair-text.js';

/** Counts the rows with text that was encoded too often, and undoes that if it is wanted. */
export function repairBatch(batch: Batch, isWanted: boolean): { batch: Batch; garbledRows: number } {
  const isGarbled = new Uint8Array(batch.length);
  let garbledRows = 0;
  const vectors = batch.vectors.map((vector) => {
    if (!(vector instanceof TextVector)) return vector;
    const { dictionary, codes } = vector;
    const mended = dictionary.map((text) => text && repairText(text));
    const isChanged = Uint8Array.from(mended, (text, code) => Number(text !== dictionary[code]));
    if (!isChanged.includes(1)) return vector;
    for (let row = 0; row < isGarbled.length; row++) {
      if (isChanged[codes[row]!] === 0 || isGarbled[row] === 1) continue;
      isGarbled[row] = 1;
      garbledRows++;
    }
    if (!isWanted) return vector;
    // Appending merges two values that have become the same.
    const repaired = new TextVector();
    repaired.append(new TextVector(mended, codes), 0, batch.length);
    return repaired;
  });
  return { batch: new Batch(batch.names, vectors), garbledRows };
}
