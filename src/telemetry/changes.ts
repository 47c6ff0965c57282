/** The plays of one day, `YYYY-MM-DD` in UTC, before and after a change. */
export interface DayChange {
  day: string;
  before: number;
  after: number;
}

/** What one commit, or one run, changed in the tables. */
export interface Changes {
  /** The days whose number of plays changed, in order. */
  days: DayChange[];
  /** Such as `songplays/year=2018/month=11`, or a table's name for all of it. */
  partitions: string[];
}

/** The two changes as one. */
export function chainChanges(first: Changes, second: Changes): Changes {
  const days = new Map(first.days.map((change) => [change.day, change]));
  for (const { day, before, after } of second.days)
    days.set(day, { day, before: days.get(day)?.before ?? before, after });
  return {
    days: [...days.values()].filter(({ before, after }) => before !== after).sort((a, b) => (a.day < b.day ? -1 : 1)),
    partitions: [...new Set([...first.partitions, ...second.partitions])],
  };
}
