import pMap from 'p-map';
import { groupBy } from '../../collections.js';
import type { InputFile } from '../../input/discover.js';
import { countLostIds } from '../../ledger/erased-users.js';
import { byKey } from '../../store/store.js';
import type { Ledger } from '../../ledger/ledger.js';
import { parserVersionsOf } from '../../ledger/mapping.js';
import { type Count, type FileEntry, recordsIn, type Segment, versionKey } from '../../ledger/segment.js';
import { isDiscarded, isLive, type SpanEditor } from '../../ledger/spans.js';
import { findInInput } from '../../ledger/unread.js';
import type { InputKind } from '../../tables/table.js';
import { inputAccessIn, type Run } from '../../controller/context.js';
import type { Dispatcher, Round } from '../../controller/dispatch.js';
import { mapSlices } from '../../controller/rows/map-stage.js';
import { planSlices } from '../../controller/rows/plan-slices.js';
import { remapInBatches } from '../../controller/rows/remap-stage.js';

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
  hasChanged: boolean;
  losses: Loss[];
}

/** Replaces each damaged segment by one with the records that are whole, and parses again the files that lost some. */
export async function salvageStage(
  run: Run,
  { dispatcher, inventory }: Round,
  ledger: Ledger,
  editor: SpanEditor,
): Promise<Salvaged> {
  const damaged = await ledger.find(inventory.isDamaged);
  if (damaged.length === 0) return { ledger, hasChanged: false, losses: [] };
  const pairs: { old: Segment; made: Segment }[] = [];
  const remappings = damaged.map((segment) => ({ segment, mayBeDamaged: true }));
  for await (const batch of remapInBatches(dispatcher, remappings)) pairs.push(...batch);
  const allLosses = pairs.flatMap(({ old, made }) => lossesIn(old, made));

  const parsed = await parseAgain(run, dispatcher, allLosses);
  for (const segment of [...parsed, ...pairs.map(({ made }) => made)]) inventory.add(segment);
  const isParsed = new Set(parsed.flatMap(({ kind, files }) => files.map((entry) => versionKey(kind, entry))));
  const losses = allLosses.filter(({ kind, entry }) => !isLive(entry) || !isParsed.has(versionKey(kind, entry)));
  const lacking = new Set(losses.map(({ entry }) => entry));

  const replaced = new Map<string, FileEntry>();
  const rest = await ledger.revised((segment) => (damaged.some(({ id }) => id === segment.id) ? undefined : segment));
  const saved = await rest.with(pairs.map(({ made }) => made)).withEntries(({ kind }, entry) => {
    if (lacking.has(entry)) return entry.endedBy ? editor.giveUp(kind, entry) : { ...entry, hasLostRows: true };
    if (!isLive(entry) || !isParsed.has(versionKey(kind, entry))) return entry;
    replaced.set(versionKey(kind, entry), entry);
    return editor.discard(kind, entry);
  });
  const admitted = await ledger
    .empty()
    .with(parsed)
    .withEntries(({ kind }, entry) => {
      const { revision, spans } = replaced.get(versionKey(kind, entry))!;
      return editor.begin({ ...entry, revision }, spans);
    });
  return { ledger: saved.concat(admitted), hasChanged: true, losses };
}

function lossesIn({ kind, isPartial, files }: Segment, saved: Segment): Loss[] {
  const before = files.filter((entry) => !isDiscarded(entry));
  return saved.files.flatMap((entry, index) => {
    const { counts } = before[index]!;
    const lost = (count: Count): number => (counts[count] ?? 0) - (entry.counts[count] ?? 0);
    if (recordsIn(entry.counts) >= recordsIn(counts)) return [];
    return [
      { kind, entry, wasWhole: !isPartial, rows: lost('rows') + lost('rejected'), otherEvents: lost('notPlays') },
    ];
  });
}

/** Parses the files that are still where they were, unchanged, if this machine can reach them. */
async function parseAgain(run: Run, dispatcher: Dispatcher, losses: readonly Loss[]): Promise<Segment[]> {
  const { lake, stores, settings, schema, erased, inspection, remembered } = run;
  const last = inspection.commit;
  // Without its settings or its erased ids, the lake would get other rows from the input.
  if (!last || last.isUnconfirmed || countLostIds(last, erased.marks) > 0) return [];
  stores.reachInputBy(inputAccessIn(remembered));
  const present = losses.filter(({ entry }) => isLive(entry) && !entry.isGone);
  const versions = new Map(present.map((loss) => [versionKey(loss.kind, loss.entry), loss]));
  const find = async ({ kind, entry }: Loss): Promise<{ kind: InputKind; root: string; file: InputFile }[]> => {
    const found = await findInInput(stores, entry);
    return found ? [{ kind, ...found }] : [];
  };
  const found = (await pMap(versions.values(), find, { concurrency: lake.concurrency })).flat();
  const listings = [...groupBy(found, ({ kind, root }) => `${kind} ${root}`).values()].map((group) => ({
    ...group[0]!,
    files: group.map(({ file }) => file).sort(byKey),
  }));
  const slices = planSlices(listings, parserVersionsOf(schema, settings.read), settings.tuning.sliceBytes);
  const parsed: Segment[] = [];
  for await (const mapped of mapSlices(dispatcher, slices)) for (const { segment } of mapped) parsed.push(segment);
  return parsed;
}
