import { groupBy, sumOf } from '../collections.js';
import type { FileList, WaitingRequests } from '../ledger/requests.js';
import type { Changes, DayChange } from '../telemetry/changes.js';
import { printable } from '../telemetry/log.js';
import { countOf, formatCount } from '../text.js';

const SHOWN = { days: 5, partitionsOfTable: 2 };

const signed = (count: number): string => `${count < 0 ? '-' : '+'}${formatCount(Math.abs(count))}`;

export const playsChangedBy = ({ days }: Changes): string => signed(sumOf(days, ({ before, after }) => after - before));

export function partitionsIn({ partitions }: Changes): string {
  const byTable = groupBy(partitions, (partition) => partition.split('/')[0]!);
  return [...byTable]
    .flatMap(([table, own]) =>
      own.length > SHOWN.partitionsOfTable ? `${table} (${countOf(own.length, 'partition')})` : own,
    )
    .join(', ');
}

/** The lines that say what a command changed. Of many days, it shows those that lost plays and then the latest. */
export function describeChanges(changes: Changes): string[] {
  const { days, partitions } = changes;
  if (partitions.length === 0) return ['No table changed.'];
  const hasLost = ({ before, after }: DayChange): number => Number(after < before);
  const shown = new Set(days.toSorted((a, b) => hasLost(a) - hasLost(b)).slice(-SHOWN.days));
  const others = days.length - shown.size;
  return [
    days.length > 0
      ? `Plays    ${playsChangedBy(changes)} on ${countOf(days.length, 'day')}`
      : 'Plays    as many as before on every day',
    ...days
      .filter((day) => shown.has(day))
      .map(({ day, before, after }) => `         ${day}  ${formatCount(before)} to ${formatCount(after)}`),
    ...(others > 0 ? [`         and ${countOf(others, 'other day')}`] : []),
    `Changed  ${printable(partitionsIn(changes))}`,
  ];
}

export function listFiles({ files, first }: FileList): string[] {
  const more = files - first.length;
  return [...first.map((name) => `  ${printable(name)}`), ...(more > 0 ? [`  and ${formatCount(more)} more`] : [])];
}

export function describePending({ forget, rollback }: WaitingRequests): string[] {
  const lines = forget.map(({ places, files, rows }) => {
    const what = files === undefined ? 'the kept files' : `${countOf(files, 'file')} with ${countOf(rows!, 'record')}`;
    return `The next run will forget ${what} at ${places.join(', ')}.`;
  });
  const limit = rollback?.places.length ? `, for the files at ${rollback.places.join(', ')}` : '';
  if (rollback) lines.unshift(`The next run will first roll back to commit ${rollback.to}${limit}.`);
  return lines.map(printable);
}
