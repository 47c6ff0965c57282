import { groupBy } from '../../collections/groups.js';
import { type KeyRange, overlaps } from '../../collections/ranges.js';
import type { ManifestRef, Part } from '../../commits/commit.js';
import { streamOf } from '../../stored-rows/files/streams.js';
import { type Located, refOf, sectionsIn } from '../../stored-rows/section-finder.js';
import type { Segment } from '../../stored-rows/segment.js';
import { readsAllEvents, type TimeBuilder } from '../../tables/builders.js';
import { DAY_MS, monthAround } from '../../tables/calendar.js';
import type { Partition } from '../../tasks/tasks.js';
import { cutEvenly } from './cut-ranges.js';
import type { Plan, Planner } from './planner.js';

/** A part below this share of the limit takes in its new neighbours, so that files grow and a run stays short. */
const SMALL_SHARE = 1 / 4;

const monthOf = (ms: number): number => monthAround(ms).start;

function daysIn({ start, end }: KeyRange): number[] {
  const first = Math.floor(start / DAY_MS);
  return Array.from({ length: Math.ceil(end / DAY_MS) - first }, (_, index) => first + index);
}

/**
 * Plans the ranges of time in which rows came or went. No part spans two months, as no file does.
 *
 * @param affected Parts that are invalid for another reason: their plays may match other songs than they did.
 */
export async function planByTime(planner: Planner, builder: TimeBuilder, affected: ReadonlySet<Part>): Promise<Plan> {
  const last = planner.lastParts(builder.partKind);
  const days = planner.isIncremental ? planner.rows.changes.days : await everyDay(planner);
  const hasChanges = (range: KeyRange): boolean => daysIn(range).some((day) => days.has(day));
  const invalid = new Set(
    last.filter((part) => affected.has(part) || !planner.isIntact(part) || hasChanges(part.range)),
  );
  const months = new Set([...days].map((day) => monthOf(day * DAY_MS)));
  for (const { range } of invalid) months.add(monthOf(range.start));

  const partsByMonth = groupBy(last, ({ range }) => monthOf(range.start));
  const isLarge = ({ rowsIn }: Part): boolean => rowsIn >= planner.partitionRows.byTime * SMALL_SHARE;
  const ranges: KeyRange[] = [];
  const replaced = new Set<Part>();
  for (const month of [...months].sort((a, b) => a - b)) {
    const parts = partsByMonth.get(month) ?? [];
    const untouched = parts.filter((part) => !invalid.has(part) && isLarge(part));
    for (const gap of gapsBetween(untouched, monthAround(month))) {
      const inside = parts.filter(({ range }) => overlaps(range, gap));
      if (!hasChanges(gap) && !inside.some((part) => invalid.has(part))) continue;
      ranges.push(gap);
      for (const part of inside) replaced.add(part);
    }
  }
  return {
    reused: last.filter((part) => !replaced.has(part)),
    partitions: await partitionsOf(
      planner,
      builder,
      ranges.filter(({ start }) => start >= planner.keepsFromMs),
    ),
  };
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

async function partitionsOf(planner: Planner, builder: TimeBuilder, ranges: readonly KeyRange[]): Promise<Partition[]> {
  if (ranges.length === 0) return [];
  const { finder, rows } = planner;
  const days = new Set(ranges.flatMap(daysIn));
  const hasRows = ({ files }: Segment): boolean =>
    files.some((file) => finder.matters(file) && file.days?.some((day) => days.has(day)));
  const mayHold = ({ times }: ManifestRef): boolean => !!times && ranges.some((range) => overlaps(range, times));
  const sections = await sectionsOf(planner, builder, await rows.ledger.find(hasRows, mayHold));
  const sectionsByMonth = groupBy(sections, ({ min }) => monthOf(min));
  const replacedIn = planner.replacedIn(builder.partKind);
  return ranges.flatMap((whole) => {
    const members = sectionsIn(sectionsByMonth.get(monthOf(whole.start)) ?? [], whole);
    if (members.length === 0) return [];
    return cutEvenly(members, whole, { weight: planner.partitionRows.byTime }).map(({ range, weight }): Partition => ({
      kind: builder.partKind,
      range,
      weight,
      sections: sectionsIn(members, range).map(refOf),
      replaces: replacedIn(range),
    }));
  });
}

function sectionsOf({ finder, schema }: Planner, builder: TimeBuilder, segments: Segment[]): Promise<Located[]> {
  return readsAllEvents(builder) ? finder.liveEvents(segments, schema) : finder.live(segments, streamOf(builder));
}
