import { lowerBound } from '../columns/order.js';
import type { Settings } from '../config/schema.js';
import { sumOf } from '../counts.js';
import { groupBy } from '../groups.js';
import { buildDigest, digestOf } from '../identity.js';
import { monthAround } from '../tables/calendar.js';
import type { KeyRange, Manifest, Partition, Section, SectionRef, Stream } from './work.js';

export type Located = Section & SectionRef;

const ALL_KEYS: KeyRange = { start: -Number.MAX_VALUE, end: Number.MAX_VALUE };
/** A dimension's rows are mostly distinct text, and cost this many times a play's memory. */
const DIMENSION_ROW_COST = 4;
/** With a folder for each artist the time goes on files, so even a small catalogue is shared out. */
const SONG_FOLDERS = { rowsEach: 2000, mostPartitions: 8 };

export interface Plan {
  partitions: Partition[];
  catalogue: SectionRef[];
}

export const refOf = ({ key, offset, bytes, checksum }: SectionRef): SectionRef => ({ key, offset, bytes, checksum });

/** Gives each section its spill's key in place: a copy of a million sections would double the controller's memory. */
export function sectionsOf(manifests: readonly Manifest[], stream: Section['stream']): Located[] {
  return manifests.flatMap(({ spills }) =>
    spills.flatMap(({ key, sections }) =>
      sections.filter((section) => section.stream === stream).map((section) => Object.assign(section, { key })),
    ),
  );
}

/** Cuts each stream into ranges of keys that one reducer can hold. Plays are also cut at each month, as their files are. */
export function planPartitions(
  manifests: readonly Manifest[],
  { plan, parquet }: Pick<Settings, 'plan' | 'parquet'>,
): Plan {
  const songSections = sectionsOf(manifests, 'songs');
  const catalogueDigest = digestOf(contentOf(songSections));
  const cut = (stream: Stream, sections: Located[], whole: KeyRange, mostWeight: number): Partition[] =>
    assign(sections, cutRange(sections, whole, mostWeight, stream === 'users')).map(({ range, members, weight }) => {
      const readsCatalogue = stream === 'plays' || stream === 'songs';
      const digest = digestOf([
        buildDigest(),
        parquet,
        stream,
        range,
        contentOf(members),
        readsCatalogue && catalogueDigest,
      ]);
      return { digest, stream, range, sections: members, weight };
    });

  const months = groupBy(sectionsOf(manifests, 'plays'), ({ min }) => monthAround(min).start);
  const dimensionRows = plan.partitionRows / DIMENSION_ROW_COST;
  const sharedOut = Math.max(
    SONG_FOLDERS.rowsEach,
    sumOf(songSections, ({ weight }) => weight) / SONG_FOLDERS.mostPartitions,
  );
  const partitions = [
    ...[...months].flatMap(([start, sections]) => cut('plays', sections, monthAround(start), plan.partitionRows)),
    ...cut('users', sectionsOf(manifests, 'users'), ALL_KEYS, dimensionRows),
    ...cut('artists', sectionsOf(manifests, 'artists'), ALL_KEYS, dimensionRows),
    ...cut(
      'songs',
      songSections,
      ALL_KEYS,
      parquet.songPartitions === 'year' ? dimensionRows : Math.min(dimensionRows, sharedOut),
    ),
  ];
  return { partitions, catalogue: songSections.map(refOf) };
}

export function describePartition({ stream, range }: Partition): string {
  const moment = (ms: number): string => new Date(ms).toISOString();
  return stream === 'plays' ? `plays from ${moment(range.start)} to ${moment(range.end)}` : stream;
}

/** Checksums and not names, so a file that was only touched rewrites nothing. */
const contentOf = (sections: readonly SectionRef[]): string[] => sections.map(({ checksum }) => checksum).sort();

interface WeighedRange {
  range: KeyRange;
  weight: number;
}

/**
 * Fills each range in turn from the lowest key, so rows that arrive at the end leave earlier ranges as they were.
 *
 * @param isOnePerKey A reducer keeps one row for each whole-number key, so a narrow range fits however many go in.
 */
function cutRange(sections: Located[], whole: KeyRange, mostWeight: number, isOnePerKey: boolean): WeighedRange[] {
  const keys = Float64Array.from(sections.flatMap(({ samples }) => samples)).sort();
  const weights = new Float64Array(keys.length);
  for (const { samples, weight } of sections)
    for (const key of samples) weights[lowerBound(keys, key)]! += weight / samples.length;
  const ranges: WeighedRange[] = [];
  let [start, lowest, weight] = [whole.start, keys[0]!, 0];
  keys.forEach((key, index) => {
    const isNewKey = key !== keys[index - 1];
    if (isNewKey && weight >= mostWeight && !(isOnePerKey && key - lowest < mostWeight)) {
      ranges.push({ range: { start, end: key }, weight });
      [start, lowest, weight] = [key, key, 0];
    }
    weight += weights[index]!;
  });
  return keys.length === 0 ? [] : [...ranges, { range: { start, end: whole.end }, weight }];
}

function assign(sections: Located[], ranges: WeighedRange[]): (WeighedRange & { members: Located[] })[] {
  const assigned = ranges.map((range) => ({ ...range, members: [] as Located[] }));
  const ends = ranges.map(({ range }) => range.end);
  for (const section of sections) {
    for (let index = lowerBound(ends, section.min); (ranges[index]?.range.start ?? Infinity) <= section.max; index++) {
      if (ends[index]! > section.min) assigned[index]!.members.push(section);
    }
  }
  return assigned;
}
