const MAX_VALUES = 65_536;
/** Above this share of distinct values, the codes cost more than the dictionary saves. */
const MAX_DISTINCT_SHARE = 0.7;

/** The distinct numbers and each one's code, or undefined when they repeat too little. A Map would box every double. */
export function numberDictionary(numbers: Float64Array): { distinct: Float64Array; codes?: Uint32Array } | undefined {
  const distinct = new Float64Array(Math.min(MAX_VALUES, Math.floor(numbers.length * MAX_DISTINCT_SHARE)));
  const shift = Math.clz32(distinct.length) - 1;
  // Each slot holds a code plus one, and at most half of them are ever taken.
  const slots = new Uint32Array(2 ** (32 - shift));
  const halves = new Int32Array(numbers.buffer, numbers.byteOffset, numbers.length * 2);
  const codes = new Uint32Array(numbers.length);
  let count = 0;
  for (let index = 0; index < numbers.length; index++) {
    const number = numbers[index]!;
    let slot = Math.imul(Math.imul(halves[2 * index]!, 0x85ebca6b) ^ halves[2 * index + 1]!, 0x9e3779b1) >>> shift;
    while (slots[slot] !== 0 && distinct[slots[slot]! - 1] !== number) slot = (slot + 1) & (slots.length - 1);
    if (slots[slot] === 0) {
      if (count === distinct.length) return undefined;
      distinct[count] = number;
      slots[slot] = ++count;
    }
    codes[index] = slots[slot]! - 1;
  }
  return { distinct: distinct.subarray(0, count), codes };
}
