import { sumOf } from '../../collections/counts.js';
import { fillGroups } from '../../collections/groups.js';
import { overlaps } from '../../collections/ranges.js';
import { isLive } from '../../stored-rows/file-states.js';
import { streamOf } from '../../stored-rows/files/streams.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import type { Comparison, PlaysOfFiles } from '../../stored-rows/missing-plays.js';
import { refWithTimesOf, SectionFinder } from '../../stored-rows/section-finder.js';
import type { FileEntry, Segment } from '../../stored-rows/segment.js';
import { versionKey } from '../../stored-rows/unread.js';
import { mainBuilderOf } from '../../tables/builders.js';
import type { Finding } from '../../telemetry/findings.js';
import { countOf } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import type { Parsed } from './map-stage.js';

const SECTIONS_PER_UNIT = 64;

/**
 * Has workers compare each corrected log with its new version, and gives a finding for each that has lost plays.
 *
 * @param before The ledger that the run started from.
 */
export async function compareStage(
  { lake, staging, schema, undo }: Pick<Run, 'lake' | 'staging' | 'schema' | 'undo'>,
  dispatcher: Dispatcher,
  { before, corrected }: { before: Ledger; corrected: ReadonlySet<string> },
  { segments: parsed, rules }: Parsed,
): Promise<Finding[]> {
  if (corrected.size === 0) return [];
  const isCorrected = (segment: Segment, entry: FileEntry): boolean =>
    isLive(entry) && corrected.has(versionKey(segment, entry));
  const old = await before.find(
    (segment) => !rules.isDamaged(segment) && segment.files.some((entry) => isCorrected(segment, entry)),
  );
  const names = [
    ...new Set(old.flatMap((one) => one.files.filter((file) => isCorrected(one, file)).map(({ name }) => name))),
  ];
  const placeOf = new Map(names.map((name, place) => [name, place]));

  const finder = new SectionFinder(lake, staging.number);
  const playsOf = async (segment: Segment, isWanted: (entry: FileEntry) => boolean): Promise<PlaysOfFiles[]> => {
    const wanted = [...segment.files.entries()].filter(([, entry]) => placeOf.has(entry.name) && isWanted(entry));
    if (wanted.length === 0) return [];
    const files = Object.fromEntries(wanted.map(([index, { name }]) => [index, placeOf.get(name)!]));
    const sections = await finder.live([segment], streamOf(mainBuilderOf(schema, 'logs')));
    return sections.map((section) => ({ ...refWithTimesOf(section), files }));
  };
  const oldPlays: PlaysOfFiles[] = [];
  const newPlays: PlaysOfFiles[] = [];
  for (const segment of old) oldPlays.push(...(await playsOf(segment, (entry) => isCorrected(segment, entry))));
  for await (const segment of parsed.segments()) newPlays.push(...(await playsOf(segment, () => true)));

  const units = fillGroups(oldPlays, SECTIONS_PER_UNIT).map((sections): Comparison => {
    const after = newPlays.filter((later) => sections.some(({ times }) => overlaps(times, later.times)));
    return { names, before: sections, after };
  });
  const results = await dispatcher.dispatch('compare', units, { describe: () => 'the plays of corrected logs' });
  return names.flatMap((file, place) => {
    const missing = sumOf(results, (result) => result.missing[place]!);
    const cause =
      `its new version lacks ${countOf(missing, 'play')} that the old one had. A rollback can bring the old one back for ` +
      `${countOf(undo.days, 'day')}. If logs are rotated under this name, give --overwritten-input keep`;
    return missing > 0 ? [{ kind: 'missing_plays', file, cause }] : [];
  });
}
