// Each conversion gives null for a missing value, and undefined for one that cannot be its type.

const DECIMAL = /^([-+]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([-+]?\d{1,4}))?$/i;
const ISO_8601 =
  /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:Z|UTC|([-+])([01]\d|2[0-3])(?::?([0-5]\d))?)?)?$/i;
/** songplay_id must fit 64 bits. */
const END_OF_TIME_MS = Date.UTC(2262, 0, 1);
/** From here up a time is in nanoseconds, and must be handed in as the text that it was written as. */
export const SMALLEST_NANOSECONDS = 1e17;

const isMissing = (value: unknown): boolean =>
  value === null || value === undefined || (typeof value === 'string' && value.trim() === '');

export const isPlainMilliseconds = (epoch: number): boolean =>
  epoch >= 1e11 && epoch < END_OF_TIME_MS && Number.isInteger(epoch);

export function toText(value: unknown): string | null | undefined {
  if (typeof value === 'string') return value === '' ? null : value.isWellFormed() ? value : undefined;
  if (typeof value === 'boolean') return String(value);
  return isMissing(value) ? null : undefined;
}

/** A number above 2^53 is already rounded, and must be handed in as the text that it was written as. */
export function toInt64(value: unknown): number | bigint | null | undefined {
  if (typeof value === 'number') return Number.isSafeInteger(value) ? value + 0 : undefined;
  const plain = typeof value === 'string' ? plainDigits(value) : NaN;
  if (plain >= 0) return plain;
  if (isMissing(value)) return null;
  const parts = typeof value === 'string' && value.length < 400 ? DECIMAL.exec(value.trim()) : null;
  if (!parts) return undefined;
  const [, sign = '', whole = '', fraction = '', exponent = '0'] = parts;
  const shift = Number(exponent) - fraction.length;
  const digits = BigInt(sign + whole + fraction);
  const scale = 10n ** BigInt(Math.abs(shift));
  if (shift < 0 && digits % scale !== 0n) return undefined;
  const exact = shift < 0 ? digits / scale : digits * scale;
  if (BigInt.asIntN(64, exact) !== exact) return undefined;
  return Number.isSafeInteger(Number(exact)) ? Number(exact) : exact;
}

/** The value of one to fifteen digits, which is how most ids arrive; NaN for any other text. */
function plainDigits(text: string): number {
  let number = text.length > 0 && text.length <= 15 ? 0 : NaN;
  for (let at = 0; at < text.length && number >= 0; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    number = digit >= 0 && digit <= 9 ? number * 10 + digit : NaN;
  }
  return number;
}

export function toInt32(value: unknown): number | null | undefined {
  const number = toInt64(value);
  return number === null || (typeof number === 'number' && (number | 0) === number) ? number : undefined;
}

export function toDouble(value: unknown): number | null | undefined {
  // Adding 0 turns -0 into 0, which it equals.
  if (typeof value === 'number') return Number.isFinite(value) ? value + 0 : undefined;
  if (isMissing(value)) return null;
  return typeof value === 'string' && DECIMAL.test(value.trim()) ? toDouble(Number(value)) : undefined;
}

/** Milliseconds, from ISO 8601 or from epoch seconds, milliseconds, microseconds or nanoseconds, told apart by their size. */
export function toTimestamp(value: unknown): number | null | undefined {
  const epoch = toDouble(value);
  if (epoch === null) return null;
  let ms: number;
  if (epoch === undefined) ms = typeof value === 'string' ? fromIso(value.trim()) : NaN;
  else if (epoch < 1e11) ms = Math.floor(Math.round(epoch * 1e6) / 1000);
  else if (epoch < SMALLEST_NANOSECONDS) ms = Math.floor(epoch < 1e14 ? epoch : epoch / 1000);
  else ms = fromNanoseconds(toInt64(value));
  return ms >= 0 && ms < END_OF_TIME_MS ? ms : undefined;
}

function fromNanoseconds(nanoseconds: number | bigint | null | undefined): number {
  return nanoseconds === null || nanoseconds === undefined ? NaN : Number(BigInt(nanoseconds) / 1_000_000n);
}

export function toBoolean(value: unknown): 'true' | 'false' | null | undefined {
  if (isMissing(value)) return null;
  const text = typeof value === 'string' ? value.trim() : JSON.stringify(value);
  return /^(true|1)$/i.test(text) ? 'true' : /^(false|0)$/i.test(text) ? 'false' : undefined;
}

/** Date.parse would take a time without an offset as local, and 30 February as 2 March. */
function fromIso(text: string): number {
  const parts = ISO_8601.exec(text);
  if (!parts) return NaN;
  const [, year, month, day, hour = '00', minute = '00', second = '00', fraction = '', sign, hours = 0, minutes = 0] =
    parts;
  const utc = `${year}-${month}-${day}T${hour}:${minute}:${second}.${fraction.padEnd(3, '0').slice(0, 3)}Z`;
  const ms = Date.parse(utc);
  if (Number.isNaN(ms) || new Date(ms).toISOString() !== utc) return NaN;
  return ms - (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
}
