import { fillGroups, sumOf } from '../../collections.js';
import type { Ledger } from '../../ledger/ledger.js';
import { mappingOf } from '../../ledger/row-files/mapping.js';
import { type FileEntry, type Segment, storedBytes } from '../../ledger/segment.js';
import { endsAt, isLive, type SpanEditor } from '../../ledger/spans.js';
import type { Remapping } from '../../runner/tasks/tasks.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import type { InputKeys } from '../input/keys.js';

const FULL_UNIT = { bytes: 16 * 2 ** 20, segments: 64 };

const weightOf = ({ segment }: Remapping): number =>
  Math.max(storedBytes(segment), FULL_UNIT.bytes / FULL_UNIT.segments);

/**
 * Has workers make the rows of the segments again whose mapping has changed, or that have an event whose time has come.
 * Rows that are not in the tables wait until they come back, unless they may hold what must be removed.
 */
export function remapStage(
  run: Run,
  dispatcher: Dispatcher,
  ledger: Ledger,
  editor: SpanEditor,
  keys?: InputKeys,
): Promise<Ledger> {
  const { schema, settings, staging, isOmitting, erasing } = run;
  const mappings = { logs: mappingOf(schema, 'logs', settings.read), songs: mappingOf(schema, 'songs', settings.read) };
  const isNeeded = (entry: FileEntry): boolean =>
    isOmitting ||
    erasing.length > 0 ||
    isLive(entry) ||
    endsAt(entry, staging.number, 'corrected') ||
    endsAt(entry, staging.number, 'dropped');
  const isDue = (entry: FileEntry): boolean =>
    isLive(entry) && (entry.firstFutureMs ?? Infinity) < dispatcher.futureFromMs;
  async function* plan(): AsyncIterable<Remapping> {
    for await (const segment of ledger.segments()) {
      const isStale = segment.mapping !== mappings[segment.kind] && segment.files.some(isNeeded);
      if (isStale || segment.hasOlderLayout || segment.files.some(isDue)) yield { segment };
    }
  }
  return replaceRemapped(dispatcher, ledger, plan(), editor, keys);
}

/** Has workers remap some segments of a ledger. The rows of their live entries count as new. */
export async function replaceRemapped(
  dispatcher: Dispatcher,
  ledger: Ledger,
  remappings: AsyncIterable<Remapping>,
  editor: SpanEditor,
  keys?: InputKeys,
): Promise<Ledger> {
  const replaced = new Set<string>();
  let made = ledger.empty();
  for await (const pairs of remapInBatches(dispatcher, remappings, keys)) {
    for (const { old } of pairs) {
      replaced.add(old.id);
      for (const entry of old.files.filter(isLive)) editor.noteLoss(old.kind, entry);
    }
    const renew = (entry: FileEntry): FileEntry => (isLive(entry) ? editor.begin(entry) : entry);
    made = await made.withBatch(pairs.map((pair) => ({ ...pair.made, files: pair.made.files.map(renew) })));
  }
  if (replaced.size === 0) return ledger;
  return (await ledger.revised((segment) => (replaced.has(segment.id) ? undefined : segment))).concat(made);
}

/** Gives the new segments a batch at a time, with the old ones that they replace. */
export async function* remapInBatches(
  dispatcher: Dispatcher,
  all: Iterable<Remapping> | AsyncIterable<Remapping>,
  keys?: InputKeys,
): AsyncIterable<{ old: Segment; made: Segment }[]> {
  for await (const batch of dispatcher.inBatches(all)) {
    const results = await dispatcher.dispatch('remap', fillGroups(batch, FULL_UNIT.bytes, weightOf), {
      weightOf: (unit) => sumOf(unit, weightOf),
      describe: (unit) => `the records of ${unit[0]!.segment.files[0]!.name}`,
    });
    for (const result of results) keys?.addPaths(result.paths);
    const segments = results.flatMap((result) => result.segments);
    yield segments.flatMap((made, index) => (made ? [{ old: batch[index]!.segment, made }] : []));
  }
}
