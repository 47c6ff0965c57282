// What follows when a new version of a file takes the place of an old one, or brings rows that a kept file has too.
import { sumOf } from '../../collections/counts.js';
import { fillGroups, groupBy } from '../../collections/groups.js';
import { type KeyRange, overlaps } from '../../collections/ranges.js';
import { type Compared, type Comparison, sectionsNear } from '../../stored-rows/compare.js';
import { otherStream, rowStream } from '../../stored-rows/files/record-streams.js';
import type { Stream } from '../../stored-rows/files/streams.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import { type KeyedRef, keyedRefOf, SectionFinder } from '../../stored-rows/section-finder.js';
import {
  countIn,
  type FileEntry,
  fileKey,
  type HeldEntry,
  type Segment,
  versionKey,
} from '../../stored-rows/segment.js';
import { beginsAt, endsAt, isLive, type SpanEditor, wasLiveAt } from '../../stored-rows/spans.js';
import type { Schema } from '../../tables/schema.js';
import type { InputKind } from '../../tables/table.js';
import type { Remapping } from '../../tasks/tasks.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import { replaceRemapped } from './remap-stage.js';

/** A catalogue that loses this few songs under one name has been corrected. */
const FEW_SONGS = 5;
const SECTIONS_PER_UNIT = 64;

/** How the new version of a file differs from one that it replaces. */
export interface Overwrite extends Compared {
  kind: InputKind;
  name: string;
  /** It looks more like other records under the same name than like a correction. */
  isUnrelated: boolean;
}

const recordStreams = (schema: Schema, kind: InputKind): Stream[] => [
  rowStream(schema, kind),
  otherStream(schema, kind),
];

/** The sections with the records of some entries of one kind. */
async function findRecords(
  { lake, staging, schema }: Run,
  entries: readonly HeldEntry[],
  kind: InputKind,
): Promise<KeyedRef[]> {
  const ofKind = entries.filter(({ segment }) => segment.kind === kind);
  const wanted = new Set(ofKind.map(({ entry }) => entry));
  const segments = [...new Set(ofKind.map(({ segment }) => segment))];
  const finder = new SectionFinder(lake, staging.number);
  return (await finder.ofEntries(segments, recordStreams(schema, kind), (entry) => wanted.has(entry))).map(keyedRefOf);
}

const isCorrectedIn =
  ({ staging }: Run) =>
  (entry: FileEntry): boolean =>
    endsAt(entry, staging.number, 'corrected');

/** Has workers compare each version that this run replaces with the files that arrive. A rotation may have moved it there. */
export async function compareStage(run: Run, dispatcher: Dispatcher, ledger: Ledger): Promise<Overwrite[]> {
  const corrected = await ledger.findEntries(isCorrectedIn(run));
  if (corrected.length === 0) return [];
  const arriving = await ledger.findEntries((entry) => beginsAt(entry, run.staging.number));
  const arrivingByFile = groupBy(arriving, ({ segment, entry }) => fileKey(segment.kind, entry));
  const after: Partial<Record<InputKind, KeyedRef[]>> = {};
  const versions: { pieces: HeldEntry[]; units: Comparison[] }[] = [];
  for (const pieces of groupBy(corrected, ({ segment, entry }) => versionKey(segment.kind, entry)).values()) {
    const { kind } = pieces[0]!.segment;
    const all = (after[kind] ??= await findRecords(run, arriving, kind));
    const groups = fillGroups(await findRecords(run, pieces, kind), SECTIONS_PER_UNIT);
    versions.push({
      pieces,
      units: groups.map((before) => ({ kind, before, after: sectionsNear(kind, all, before) })),
    });
  }
  const units = versions.flatMap((version) => version.units);
  const results = await dispatcher.dispatch('compare', units, { describe: () => 'the records of corrected files' });

  return versions.map(({ pieces, units }) => {
    const own = results.splice(0, units.length);
    const total = (count: keyof Compared): number => sumOf(own, (result) => result[count]);
    const compared = { records: total('records'), missing: total('missing'), changedRows: total('changedRows') };
    const {
      segment: { kind },
      entry,
    } = pieces[0]!;
    const successors = (arrivingByFile.get(fileKey(kind, entry)) ?? []).map((held) => held.entry);
    const old = pieces.map((held) => held.entry);
    return { ...compared, kind, name: entry.name, isUnrelated: isUnrelated(kind, compared, old, successors) };
  });
}

/** Either each version is mostly not in the other, or the new one has moved on, as a log of the last hours does. */
function isUnrelated(kind: InputKind, { records, missing }: Compared, old: FileEntry[], next: FileEntry[]): boolean {
  if (missing <= (kind === 'songs' ? FEW_SONGS : 0)) return false;
  const newRecords = countIn(next, kind === 'songs' ? 'rows' : 'events');
  if (missing * 2 > records && (records - missing) * 2 < newRecords) return true;
  const before = timesIn(old);
  const now = timesIn(next);
  return now.start > before.start && now.end > before.end;
}

function timesIn(entries: readonly FileEntry[]): KeyRange {
  const ranges = entries.flatMap(({ times }) => times ?? []);
  return { start: Math.min(...ranges.map(({ start }) => start)), end: Math.max(...ranges.map(({ end }) => end)) };
}

/**
 * Takes two kinds of record out of the files that are gone. One is a record of a version that this run corrects, as when a
 * log was renamed or packed first. The other is a partial record that a file of the input now has whole.
 */
export async function withdrawCopies(
  run: Run,
  dispatcher: Dispatcher,
  ledger: Ledger,
  editor: SpanEditor,
): Promise<Ledger> {
  const { number } = run.staging;
  const wasCounted = (entry: FileEntry): boolean => wasLiveAt(entry, number - 1);
  const isKept = (entry: FileEntry): boolean => isLive(entry) && entry.isGone === true && wasCounted(entry);
  // Songs are one by their id anyway, so only those that were taken from a table have to make way.
  const makesWay = ({ kind, isPartial, files }: Segment): boolean =>
    isPartial === true && (kind === 'logs' || files.some(({ isRestored }) => isRestored));
  const corrected = await ledger.findEntries((entry) => isCorrectedIn(run)(entry) && wasCounted(entry));
  const partial = await ledger.find((segment) => makesWay(segment) && segment.files.some(isKept));
  if (corrected.length + partial.length === 0) return ledger;
  const arriving =
    partial.length === 0 ? [] : await ledger.findEntries((entry) => beginsAt(entry, number) && !entry.isGone);

  async function* plan(): AsyncIterable<Remapping> {
    for await (const segment of ledger.filter(({ files }) => files.some(isKept))) {
      const kept = segment.files.filter(isKept);
      const days = new Set(kept.flatMap((entry) => entry.days ?? []));
      const mayShare = ({ entry }: HeldEntry): boolean =>
        segment.kind === 'songs' || !!entry.days?.some((day) => days.has(day));
      const others = [...corrected, ...(makesWay(segment) ? arriving : [])].filter(mayShare);
      const against = await findRecords(run, others, segment.kind);
      const files = [...segment.files.keys()].filter((index) => isKept(segment.files[index]!));
      if (against.length > 0) yield { segment, withdrawal: { files, against } };
    }
  }
  return replaceRemapped(dispatcher, ledger, plan(), editor);
}

/** The new logs that may be corrections of rows which a repair took from the tables, and which so belong to no file. */
export async function findRestoredAgain(
  { staging }: Run,
  ledger: Ledger,
): Promise<{ logs: string[]; tableFiles: string[] }> {
  const wasCounted = (entry: FileEntry): boolean => wasLiveAt(entry, staging.number - 1);
  const restored = await ledger.findEntries((entry) => entry.isRestored === true && isLive(entry) && !!entry.times);
  const logs = new Set<string>();
  const tableFiles = new Set<string>();
  if (restored.length === 0) return { logs: [], tableFiles: [] };
  const damaged = await ledger.findEntries(
    (entry) => !!entry.hasLostRows && endsAt(entry, staging.number, 'corrected'),
  );
  for (const { entry } of damaged) logs.add(entry.name);
  const isNewLog = (entry: FileEntry): boolean =>
    isLive(entry) && !wasCounted(entry) && !entry.revision && !entry.isRestored && !!entry.times;
  for await (const { entry } of ledger.entries(isNewLog)) {
    const overlapping = restored.filter(
      ({ entry: { times, days } }) => overlaps(times!, entry.times!) && days!.some((day) => entry.days!.includes(day)),
    );
    if (overlapping.length > 0) logs.add(entry.name);
    for (const held of overlapping) tableFiles.add(held.entry.name);
  }
  return {
    logs: [...logs],
    tableFiles: damaged.length > 0 ? restored.map(({ entry }) => entry.name) : [...tableFiles],
  };
}
