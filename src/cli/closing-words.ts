import { sumOf } from '../collections.js';
import type { LakeErasure } from '../history/erase.js';
import type { DrainErasure, EraseRequest } from '../drain/erase/erase.js';
import { parseS3 } from '../store/location.js';
import { printable } from '../telemetry/log.js';
import { countOf } from '../text.js';

/** What an erasure says about one of the places that it worked on. */
export interface ErasureSummary {
  /** What is gone, or would go, as sentences. */
  gone: string;
  /** Where the users may still be. */
  outOfReach: string[];
  locations: string[];
}

const doubtOf = (found: number): string =>
  found > 0 ? '' : ' None was found: unless this is a repeat, check the ids.';

export function summaryOfDrain({ raw, clean, found }: DrainErasure, { ids, mode }: EraseRequest): ErasureSummary {
  const users = countOf(ids.length, 'user');
  const locations = [raw, clean];
  const outOfReach = [
    'Kafka, or the files given as --from',
    'any clean location that --rebuild has replaced',
    'any lake that was built from raw: use erase --lake',
  ];
  if (!found) {
    const gone = `Recorded ${users} in ${raw}. Nothing is removed yet: the next drain does that.`;
    return { gone, outOfReach, locations };
  }
  const { removed, files, unknownMessages } = found;
  const rows = `${countOf(removed.raw, 'message')} of ${raw}, ${countOf(removed.clean, 'row')} of ${clean} and ${countOf(removed.rejects, 'reject')}`;
  const rewritten = `${countOf(files.rewritten, 'file')} of the ${files.read} read`;
  const gone =
    mode === 'dryRun'
      ? `Erasing ${users} would remove ${rows}, rewriting ${rewritten}. Nothing was changed.`
      : `Erased ${users}: removed ${rows}, rewriting ${rewritten}. No later drain or rebuild brings them back.`;
  if (unknownMessages > 0)
    outOfReach.push(
      `${countOf(unknownMessages, 'message')} in raw whose user cannot be read, such as Avro or broken JSON`,
    );
  if (files.foreign > 0) outOfReach.push(`${countOf(files.foreign, 'file')} in raw and clean that no drain wrote`);
  for (const { file, cause } of files.unreadable) outOfReach.push(`${file}: ${cause}`);
  return { gone: gone + doubtOf(removed.raw), outOfReach, locations };
}

export function summaryOfLake(
  { lake, removed, storedEvents = 0 }: LakeErasure,
  { ids, mode }: EraseRequest,
): ErasureSummary {
  const users = countOf(ids.length, 'user');
  const summary = { locations: [lake], outOfReach: ['the input, which is never changed, and Kafka'] };
  if (parseS3(lake))
    summary.outOfReach.push(`what query has cached on ${mode === 'now' ? 'other machines' : 'any machine'}`);
  if (!removed)
    return { ...summary, gone: `Recorded ${users} in ${lake}. Nothing is removed yet: the next run does that.` };
  const { songplays: plays = 0, ...others } = removed;
  const ofOthers = Object.entries(others).map(([table, count]) => ` and ${countOf(count, 'row')} of ${table}`);
  const stored = storedEvents > 0 ? `stored copy (${countOf(storedEvents, 'event')})` : 'stored copy';
  const rows = `${countOf(plays, 'play')}${ofOthers.join('')} from ${lake}, with their ${stored}, rejects and any old versions of the tables`;
  const gone =
    mode === 'dryRun'
      ? `Erasing ${users} would remove ${rows}. Nothing was changed.`
      : `Erased ${users}: removed ${rows}. No later run brings them back.`;
  return { ...summary, gone: gone + doubtOf(storedEvents + sumOf(Object.values(removed), (count) => count)) };
}

export function outOfReachOf(summaries: ErasureSummary[]): string[] {
  const places = summaries.flatMap(({ outOfReach }) => outOfReach);
  const isOnS3 = summaries.some(({ locations }) => locations.some((location) => parseS3(location)));
  if (isOnS3) places.push('old versions of the files on S3, until a lifecycle rule expires them');
  return [...places, 'backups and copies', 'pod logs'];
}

export function closingWords(summaries: ErasureSummary[]): string {
  const gone = summaries.map((summary) => summary.gone);
  const outOfReach = outOfReachOf(summaries).map((place) => `- ${place}`);
  return [...gone, '', 'It cannot reach:', ...outOfReach].map(printable).join('\n');
}
