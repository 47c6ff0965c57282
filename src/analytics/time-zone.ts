// Time zones by their IANA names, such as America/Los_Angeles.

export interface UtcOffset {
  seconds: number;
  /** As SQL engines write it after a time: -08, or +05:30. */
  text: string;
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
