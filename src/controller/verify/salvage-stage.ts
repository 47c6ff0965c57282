import pMap from 'p-map';
import { groupBy } from '../../collections/groups.js';
import { uniqueName } from '../../identity/digests.js';
import type { InputFile, Listing } from '../../input/discover.js';
import { byKey } from '../../store/store.js';
import { isLive } from '../../stored-rows/file-states.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import { REWRITTEN } from '../../stored-rows/mapping.js';
import type { StateChanger } from '../../stored-rows/row-changes.js';
import { emptied, recordsIn, withFiles, type Count, type FileEntry, type Segment } from '../../stored-rows/segment.js';
import { isSameVersion, versionKey } from '../../stored-rows/unread.js';
import type { InputKind } from '../../tables/table.js';
import { countLostIds } from '../check-remembered.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import { mapSlices } from '../rows/map-stage.js';
import type { StoredRows } from '../rows/open-rows.js';
import { parsersOf, planSlices } from '../rows/plan-slices.js';
import { remapInBatches } from '../rows/remap-stage.js';

/** What one entry lacks, once all that can be read of its row files and of its input has been. */
export interface Loss {
  kind: InputKind;
  entry: FileEntry;
  wasWhole: boolean;
  rows: number;
  otherEvents: number;
}

export interface Salvaged {
  ledger: Ledger;
  /** The segments in it that are new. */
  made: Segment[];
  losses: Loss[];
}

/** Replaces each damaged segment by one with the records that are whole, and parses again the files that lost some. */
export async function salvageStage(
  run: Run,
  dispatcher: Dispatcher,
  { ledger, inventory }: StoredRows,
  changer: StateChanger,
): Promise<Salvaged> {
  const damaged = await ledger.find(inventory.isDamaged);
  if (damaged.length === 0) return { ledger, made: [], losses: [] };
  changer.changes.isRewritten = true;
  const whole = damaged.filter(({ records }) => records);
  const remapped: Segment[] = [];
  for await (const batch of remapInBatches(dispatcher, whole, { mayBeDamaged: true })) remapped.push(...batch.segments);
  // Without whole records, the streams of a segment cannot be made to agree again.
  const saved = damaged.map((segment) => remapped[whole.indexOf(segment)] ?? withoutRows(segment));
  const allLosses = damaged.flatMap((segment, index) => lossesIn(segment, saved[index]!));

  const parsed = await parseAgain(run, dispatcher, allLosses);
  const isParsed = new Set(parsed.flatMap((segment) => segment.files.map((entry) => versionKey(segment, entry))));
  const losses = allLosses.filter((loss) => !isLive(loss.entry) || !isParsed.has(versionKey(loss, loss.entry)));
  const lacking = new Set(losses.map(({ entry }) => entry));
  for (const entry of lacking) if (!isLive(entry)) changer.endUndoAt(entry.turns?.at(-1) ?? 0);

  const discarded = new Map<string, FileEntry>();
  const decide = (segment: Segment, entry: FileEntry): FileEntry => {
    if (lacking.has(entry)) return changer.release(segment, entry, true);
    if (!isLive(entry) || !isParsed.has(versionKey(segment, entry))) return entry;
    discarded.set(versionKey(segment, entry), entry);
    return changer.apply(segment, entry, 'discarded');
  };
  const revise = (segment: Segment): Segment | undefined => withFiles(segment, (entry) => decide(segment, entry));
  const rest = await ledger.revised((segment) => (inventory.isDamaged(segment) ? undefined : revise(segment)));
  const made = saved.flatMap((segment) => revise(segment) ?? []);
  for (const segment of parsed) {
    const admit = (entry: FileEntry): FileEntry => {
      const old = discarded.get(versionKey(segment, entry))!;
      return changer.admit({ ...entry, revision: old.revision }, old);
    };
    made.push({ ...segment, files: segment.files.map(admit) });
  }
  return { ledger: rest.with(made), made, losses };
}

function withoutRows(segment: Segment): Segment {
  const files = segment.files.filter(({ state }) => state !== 'void').map(emptied);
  return { ...segment, id: uniqueName(), parserVersion: REWRITTEN, files, rowFiles: [] };
}

function lossesIn({ kind, records, files }: Segment, saved: Segment): Loss[] {
  const before = files.filter(({ state }) => state !== 'void');
  return saved.files.flatMap((entry, index) => {
    const { counts } = before[index]!;
    const lost = (count: Count): number => (counts[count] ?? 0) - (entry.counts[count] ?? 0);
    if (recordsIn(entry.counts) === recordsIn(counts)) return [];
    return [
      {
        kind,
        entry,
        wasWhole: records !== undefined,
        rows: lost('rows') + lost('unfit'),
        otherEvents: lost('notPlays'),
      },
    ];
  });
}

/** Parses the files that are still where they were, unchanged, if this machine can reach them. */
async function parseAgain(run: Run, dispatcher: Dispatcher, losses: readonly Loss[]): Promise<Segment[]> {
  const { stores, settings, schema, erased, inspection } = run;
  const history = inspection.commit?.history;
  // Without its settings or its erased ids, the lake would get other rows from the input.
  if (!history?.read || history.isUnconfirmed || countLostIds(history, erased) > 0) return [];
  const present = new Map(
    losses.filter(({ entry }) => entry.state === 'present').map((loss) => [versionKey(loss, loss.entry), loss]),
  );
  const rootOf = ({ name }: FileEntry): string => /^(s3:\/\/[^/]+)?/.exec(name)![1] ?? '/';
  const listings: Pick<Listing, 'kind' | 'root' | 'files'>[] = [];
  for (const group of groupBy(present.values(), ({ kind, entry }) => `${kind} ${rootOf(entry)}`).values()) {
    const root = rootOf(group[0]!.entry);
    const find = async ({ entry }: Loss): Promise<InputFile[]> => {
      const key = entry.name.slice(root === '/' ? 1 : root.length + 1);
      const found = await stores
        .openInput(root)
        .then((input) => input.stat(key))
        .catch(() => undefined);
      return found && isSameVersion(entry, found) ? [{ key, size: found.size, version: found.version }] : [];
    };
    const files = (await pMap(group, find, { concurrency: run.lake.concurrency })).flat();
    listings.push({ kind: group[0]!.kind, root, files: files.sort(byKey) });
  }
  const slices = planSlices({ listings }, parsersOf(settings, schema, inspection.commit), settings.plan.sliceBytes);
  const parsed: Segment[] = [];
  for await (const mapped of mapSlices(dispatcher, slices)) for (const { segment } of mapped) parsed.push(segment);
  return parsed;
}
