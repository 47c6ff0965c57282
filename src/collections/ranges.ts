/** From `start` up to, not including, `end`. */
export interface KeyRange {
  start: number;
  end: number;
}

export const ALL_KEYS: KeyRange = { start: -Number.MAX_VALUE, end: Number.MAX_VALUE };

export const overlaps = (a: KeyRange, b: KeyRange): boolean => a.start < b.end && b.start < a.end;

export const isInRange = (key: number, { start, end }: KeyRange): boolean => key >= start && key < end;
