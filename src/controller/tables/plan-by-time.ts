import { groupBy } from '../../collections/groups.js';
import { type KeyRange, overlaps } from '../../collections/ranges.js';
import type { ManifestRef, Part } from '../../commits/commit.js';
import type { Segment } from '../../stored-rows/segment.js';
import type { Partition } from '../../tasks/tasks.js';
import { DAY_MS, monthAround } from '../../tables/calendar.js';
import { cutEvenly } from './cut-ranges.js';
import type { Plan, Planner } from './planner.js';
import { refOf, sectionsIn } from '../../stored-rows/section-finder.js';

/** A part below this share of the limit takes in its new neighbours, so that files grow and a night stays short. */
const SMALL_SHARE = 1 / 4;

const monthOf = (ms: number): number => monthAround(ms).start;

function daysIn({ start, end }: KeyRange): number[] {
  const first = Math.floor(start / DAY_MS);
  return Array.from({ length: Math.ceil(end / DAY_MS) - first }, (_, index) => first + index);
}

/**
 * Plans the stretches of time in which plays came or went, or meet a song that changed. No part spans two months,
 * as no file does.
 *
 * @param reached The parts whose plays may match otherwise than they did.
 */
export async function planPlays(planner: Planner, reached: ReadonlySet<Part>): Promise<Plan> {
  const last = planner.lastParts('plays');
  const days = planner.buildsOnLast ? planner.rows.changes.days : await everyDay(planner);
  const hasChanges = (range: KeyRange): boolean => daysIn(range).some((day) => days.has(day));
  const stale = new Set(last.filter((part) => reached.has(part) || !planner.isIntact(part) || hasChanges(part.range)));
  const months = new Set([...days].map((day) => monthOf(day * DAY_MS)));
  for (const { range } of stale) months.add(monthOf(range.start));

  const partsByMonth = groupBy(last, ({ range }) => monthOf(range.start));
  const stretches: KeyRange[] = [];
  const replaced = new Set<Part>();
  for (const month of [...months].sort((a, b) => a - b)) {
    const parts = partsByMonth.get(month) ?? [];
    const firm = parts.filter((part) => !stale.has(part) && part.rowsIn >= planner.playRows * SMALL_SHARE);
    for (const gap of gapsBetween(firm, monthAround(month))) {
      const inside = parts.filter(({ range }) => overlaps(range, gap));
      if (!hasChanges(gap) && !inside.some((part) => stale.has(part))) continue;
      stretches.push(gap);
      for (const part of inside) replaced.add(part);
    }
  }
  return { standing: last.filter((part) => !replaced.has(part)), partitions: await cutStretches(planner, stretches) };
}

async function everyDay({ rows, finder }: Planner): Promise<Set<number>> {
  const days = new Set<number>();
  for await (const { files } of rows.ledger.segments()) {
    for (const file of files) if (finder.matters(file)) for (const day of file.days ?? []) days.add(day);
  }
  return days;
}

function gapsBetween(sortedParts: readonly Part[], whole: KeyRange): KeyRange[] {
  const starts = [whole.start, ...sortedParts.map(({ range }) => range.end)];
  const gaps = starts.map((start, index) => ({ start, end: sortedParts[index]?.range.start ?? whole.end }));
  return gaps.filter(({ start, end }) => start < end);
}

async function cutStretches(planner: Planner, stretches: readonly KeyRange[]): Promise<Partition[]> {
  if (stretches.length === 0) return [];
  const { finder, rows } = planner;
  const days = new Set(stretches.flatMap(daysIn));
  const hasPlays = ({ files }: Segment): boolean =>
    files.some((file) => finder.matters(file) && file.days?.some((day) => days.has(day)));
  const mayHold = ({ times }: ManifestRef): boolean => !!times && stretches.some((stretch) => overlaps(stretch, times));
  const sections = await finder.live(await rows.ledger.find(hasPlays, mayHold), 'plays');
  const sectionsByMonth = groupBy(sections, ({ min }) => monthOf(min));
  const replacedIn = planner.replacedIn('plays');
  return stretches.flatMap((stretch) => {
    const members = sectionsIn(sectionsByMonth.get(monthOf(stretch.start)) ?? [], stretch);
    if (members.length === 0) return [];
    return cutEvenly(members, stretch, { weight: planner.playRows }).map(({ range, weight }): Partition => ({
      kind: 'plays',
      range,
      weight,
      sections: sectionsIn(members, range).map(refOf),
      replaces: replacedIn(range),
    }));
  });
}
