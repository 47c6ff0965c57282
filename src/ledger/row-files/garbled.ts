// Rows are stored as they arrived and repaired as they are read, so `repairText` also reaches those that are kept.
import { Batch } from '../../columns/batch.js';
import { TextVector, type Vector } from '../../columns/vector.js';
import { mayBeGarbled, repairText } from '../../input/fields/repair-text.js';
import { EXTRA_COLUMN } from '../../tables/events.js';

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

const JSON_STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/gs;

/** One garbled value in an object is repaired even if another is not garbled. */
const repairJson = (json: string): string => (mayBeGarbled(json) ? json.replace(JSON_STRING, repairText) : json);

export function repaired({ names, vectors }: Batch): Batch {
  const repair = (vector: Vector, column: number): Vector =>
    vector instanceof TextVector ? vector.map(names[column] === EXTRA_COLUMN.name ? repairJson : repairText) : vector;
  return new Batch(names, vectors.map(repair));
}
