// Plans what `stored-rows/repeats.ts` does.
import { groupBy } from '../../collections/groups.js';
import { isGone, isLive } from '../../stored-rows/file-states.js';
import { streamOf } from '../../stored-rows/files/streams.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import { needsRemapping } from '../../stored-rows/mapping.js';
import type { ChangingPlays } from '../../stored-rows/repeats.js';
import { refWithTimesOf, SectionFinder } from '../../stored-rows/section-finder.js';
import type { FileEntry, Segment } from '../../stored-rows/segment.js';
import { versionKey } from '../../stored-rows/unread.js';
import { mainBuilderOf } from '../../tables/builders.js';
import { DAY_MS } from '../../tables/calendar.js';
import type { Run } from '../context.js';
import type { Parsed } from './map-stage.js';

/**
 * For each segment that has only the plays of some files that are gone: the plays of the same days whose rows change in
 * this run, because their file is parsed anew or remapped.
 *
 * @param ledgers As the last commit left it, and with this run's input.
 */
export async function findChangingPlays(
  { lake, staging, schema, settings }: Pick<Run, 'lake' | 'staging' | 'schema' | 'settings'>,
  ledgers: { before: Ledger; after: Ledger },
  { segments: parsed, rules }: Parsed,
): Promise<Map<string, ChangingPlays[]>> {
  const daysOf = ({ files }: Segment): number[] => files.filter(isGone).flatMap(({ days = [] }) => days);
  const targets = await ledgers.after.find((segment) => !segment.records && daysOf(segment).length > 0);
  if (targets.length === 0) return new Map();
  const days = new Set(targets.flatMap(daysOf));
  const sharesDays = (entry: FileEntry): boolean => isLive(entry) && (entry.days ?? []).some((day) => days.has(day));

  const read = new Set<string>();
  for await (const segment of parsed.segments()) {
    for (const entry of segment.files) if (isLive(entry) && entry.counts.files) read.add(versionKey(segment, entry));
  }
  const isParsedAnew = (segment: Segment, entry: FileEntry): boolean =>
    segment.parserVersion !== rules.parsers.logs.version && read.has(versionKey(segment, entry));
  const isStale = needsRemapping(schema, settings.read);
  const sources = [
    ...(await withOnly(ledgers.before, (segment, entry) => sharesDays(entry) && isParsedAnew(segment, entry))),
    ...(await withOnly(ledgers.after, (segment, entry) => sharesDays(entry) && isStale(segment))),
  ];

  const finder = new SectionFinder(lake, staging.number);
  const undamaged = sources.filter((segment) => !rules.isDamaged(segment));
  const sections = await finder.live(undamaged, streamOf(mainBuilderOf(schema, 'logs')));
  const sectionsByDay = groupBy(sections, ({ min }) => Math.floor(min / DAY_MS));
  const changing = new Map<string, ChangingPlays[]>();
  for (const target of targets) {
    const near = [...new Set(daysOf(target))].flatMap((day) => sectionsByDay.get(day) ?? []);
    const refs = near.map(refWithTimesOf);
    if (refs.length > 0) changing.set(target.id, refs);
  }
  return changing;
}

/** The segments that have some wanted entries, with the others made void, so that a reader skips their rows. */
async function withOnly(ledger: Ledger, isWanted: (segment: Segment, entry: FileEntry) => boolean): Promise<Segment[]> {
  const segments = await ledger.find((segment) => segment.files.some((entry) => isWanted(segment, entry)));
  return segments.map((segment) => ({
    ...segment,
    files: segment.files.map((entry) => (isWanted(segment, entry) ? entry : { ...entry, state: 'void' })),
  }));
}
