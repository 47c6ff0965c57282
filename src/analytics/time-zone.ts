// Time zones by their IANA names, such as America/Los_Angeles.

export interface UtcOffset {
  seconds: number;
  /** As SQL engines write it after a time: -08, or +05:30. */
  text: string;
}

/** Node takes BST for Bangladesh, IST for India, and EST for a zone without summer time. */
const ABBREVIATION = /^(?!UTC|GMT)[a-z]{3}$/i;

/** The spelling of a zone that every engine knows. Undefined for an abbreviation, or a text that names no zone. */
export function timeZoneNamed(name: string): string | undefined {
  if (!/^[a-z][\w/+-]*$/i.test(name) || ABBREVIATION.test(name)) return undefined;
  try {
    const { timeZone } = new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions();
    // Node gives some zones their former names, such as Asia/Calcutta for Asia/Kolkata.
    return /^[A-Z]\w+\/[A-Z]/.test(name) && name.toLowerCase() !== timeZone.toLowerCase() ? name : timeZone;
  } catch {
    return undefined;
  }
}

/** Gives a zone's offset from UTC at any time. */
export function offsetsIn(timeZone: string): (ms: number) => UtcOffset {
  const format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  return (ms) => {
    const [, sign = '+', offset = '00:00'] = /GMT([-+])([\d:]+)/.exec(format.format(ms)) ?? [];
    const [hours = 0, minutes = 0, seconds = 0] = offset.split(':').map(Number);
    const length = hours * 3600 + minutes * 60 + seconds;
    return { seconds: sign === '-' ? -length : length, text: `${sign}${offset.replace(/:00$/, '')}` };
  };
}
