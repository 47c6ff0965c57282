// Row files never change, so a change to stored rows has workers write new segments in place of old ones. Remapping
// makes rows again from their records. Compaction merges small segments, and clears them of what must go.
import { fillGroups, sumOf, without } from '../../collections.js';
import { MIB } from '../../config/setting.js';
import type { Ledger } from '../../ledger/ledger.js';
import { planCompaction } from '../../ledger/plan-compaction.js';
import { mappingOf } from '../../ledger/row-files/mapping.js';
import { countIn, type FileEntry, type Segment, storedBytes } from '../../ledger/segment.js';
import { endsAt, isLive, type SpanEditor } from '../../ledger/spans.js';
import type { Remapping } from '../../runner/tasks.js';
import type { Round, Run } from '../context.js';
import { dispatch, inBatches } from '../dispatch.js';
import type { InputKeys } from '../input/keys.js';

/** How much one unit of work takes. */
const UNIT_BYTES = { remap: 16 * MIB, compact: 64 * MIB };
const UNIT_SEGMENTS = 64;

interface Replacement {
  old: Segment[];
  made: Segment;
}

/**
 * Makes the rows of the segments again whose mapping has changed, or that have an event whose time has come. Rows that
 * are not in the tables wait until they come back, unless they may hold what must be removed. This also anonymizes
 * users, and leaves it to compaction to erase the others.
 */
export function remapOutdated(round: Round, ledger: Ledger, keys?: InputKeys): Promise<Ledger> {
  const { schema, settings, staging, isOmitting, erasing, erased, futureFromMs } = round;
  const isAnonymizing = without(erasing, erased.rules.anonymized ?? []).length < erasing.length;
  const mappings = { logs: mappingOf(schema, 'logs', settings.read), songs: mappingOf(schema, 'songs', settings.read) };
  const isNeeded = (entry: FileEntry): boolean =>
    isOmitting ||
    erasing.length > 0 ||
    isLive(entry) ||
    endsAt(entry, staging.number, 'corrected') ||
    endsAt(entry, staging.number, 'dropped');
  const isDue = (entry: FileEntry): boolean => isLive(entry) && (entry.firstFutureMs ?? Infinity) < futureFromMs;
  async function* plan(): AsyncIterable<Remapping> {
    for await (const segment of ledger.unsettled().segments()) {
      const isStale = segment.mapping !== mappings[segment.kind] && segment.files.some(isNeeded);
      if (isStale || segment.hasOlderLayout || segment.files.some(isDue)) yield { segment };
      else if (isAnonymizing && segment.kind === 'logs') yield { segment, isOnlyForErasure: true };
    }
  }
  return remapLedger(round, ledger, plan(), keys);
}

/** Remaps some segments of a ledger. The rows of their live entries count as new. */
export function remapLedger(
  round: Round,
  ledger: Ledger,
  remappings: AsyncIterable<Remapping>,
  keys?: InputKeys,
): Promise<Ledger> {
  const { editor } = round;
  return replaceSegments(round, ledger, remappings, async (batch) => {
    const pairs = await remapBatch(round, batch, keys);
    return pairs.map(({ old, made }) => {
      for (const entry of old.files.filter(isLive)) editor.noteLoss(old.kind, entry);
      const files = made.files.map((entry) => (isLive(entry) ? editor.begin(entry) : entry));
      return { old: [old], made: { ...made, files } };
    });
  });
}

/** Resolves to the new segments, each with the old one that it replaces. */
export async function remapBatch(
  run: Run,
  batch: readonly Remapping[],
  keys?: InputKeys,
): Promise<{ old: Segment; made: Segment }[]> {
  const units = fillUnits(batch, UNIT_BYTES.remap, ({ segment }) => storedBytes(segment));
  const results = await dispatch(run, 'remap', units);
  for (const result of results) keys?.addPaths(result.paths);
  const segments = results.flatMap((result) => result.segments);
  return segments.flatMap((made, index) => (made ? [{ old: batch[index]!.segment, made }] : []));
}

export function compactLedger(round: Round, ledger: Ledger): Promise<Ledger> {
  const { staging, retention, erasing, editor } = round;
  const mayHoldErased = ({ kind, files }: Segment): boolean =>
    erasing.length > 0 && (kind === 'logs' || countIn(files, 'rejected') > 0);
  const rules = {
    storesFromMs: retention.storesFromMs,
    commitNumber: staging.number,
    hasChanges: ledger.unsaved.length > 0,
    mayHoldErased,
  };
  return replaceSegments(round, ledger, planCompaction(ledger.unsettled().segments(), rules), async (batch) => {
    const units = fillUnits(batch, UNIT_BYTES.compact, ({ segments }) => sumOf(segments, storedBytes));
    const results = await dispatch(round, 'compact', units);
    for (const { changedDays } of results) noteLostDays(editor, changedDays);
    const segments = results.flatMap((result) => result.segments);
    return segments.flatMap((made, index) => (made ? [{ old: batch[index]!.segments, made }] : []));
  });
}

/** For events that leave the tables while their entry's span goes on. */
export function noteLostDays({ changes }: SpanEditor, days: readonly number[]): void {
  for (const day of days) changes.days.add(day);
  if (days.length > 0) changes.shrunk.add('logs');
}

function fillUnits<T>(items: readonly T[], unitBytes: number, weigh: (item: T) => number): T[][] {
  return fillGroups(items, unitBytes, (item) => Math.max(weigh(item), unitBytes / UNIT_SEGMENTS));
}

async function replaceSegments<T>(
  run: Run,
  ledger: Ledger,
  planned: AsyncIterable<T>,
  rewrite: (batch: T[]) => Promise<Replacement[]>,
): Promise<Ledger> {
  const replaced = new Set<string>();
  let added = ledger.empty();
  for await (const batch of inBatches(run, planned)) {
    const replacements = await rewrite(batch);
    for (const { id } of replacements.flatMap(({ old }) => old)) replaced.add(id);
    added = await added.withBatch(replacements.map(({ made }) => made));
  }
  if (replaced.size === 0) return ledger;
  return (await ledger.without(replaced)).concat(added);
}
