import { sumOf } from '../collections/counts.js';
import { manifestsOf } from '../commits/commit.js';
import { LakeLog } from '../commits/lake-log.js';
import type { Settings } from '../config/schema.js';
import { placeOf, warningsOnLocations } from '../input/discover.js';
import type { ByteRange } from '../store/store.js';
import type { Stores } from '../store/stores.js';
import { isKnown, isWaiting } from '../stored-rows/file-states.js';
import { Inventory } from '../stored-rows/inventory.js';
import { Ledger } from '../stored-rows/ledger.js';
import { policyOf } from '../stored-rows/policy.js';
import { findGone } from '../stored-rows/reconcile.js';
import { readRefusal, withGuardsOf } from '../stored-rows/refusal.js';
import { namedBy, readForgetRequests, readPending, type Pending } from '../stored-rows/requests.js';
import type { Segment } from '../stored-rows/segment.js';
import { addUp } from '../stored-rows/totals.js';
import { findUnread, isCurrent, isSameVersion, type CurrentInput } from '../stored-rows/unread.js';
import { findResumable, takeWaiting, withRefusal } from '../stored-rows/waiting.js';
import type { RunReport } from '../telemetry/run-report.js';
import { shapeOfRun } from './context.js';
import { summarizeFindings } from './input/findings.js';
import { checkLocations, listSources } from './list.js';
import { describeFiles, describeSlice, parsersOf, planSlices } from './rows/plan-slices.js';

const NAMED_FILES = 100;

interface PlannedSlice {
  kind: string;
  input: string;
  bytes: number;
  isReused: boolean;
}

export interface DryRun {
  status: 'planned';
  input: string[];
  output: string;
  files: number;
  skipped: number;
  slices: PlannedSlice[];
  /** As far as names and earlier runs tell: no file is opened. */
  findings: RunReport['findings'];
  /** Files that the last run read and that are gone now. */
  missingInput: { policy: string; files: number; first: string[] };
  /** What `forget` and `rollback --later` have asked of the next run. The slices are those without the rollback. */
  pending: Pending;
  warnings: string[];
}

/** What a run would parse and what it would reuse. Writes nothing. */
export async function planRun(stores: Stores, given: Settings): Promise<DryRun> {
  const sources = await checkLocations(stores, given);
  const lake = await stores.open(given.output);
  const commit = (await new LakeLog(lake).latest())?.commit;
  const inventory = await Inventory.list(lake);
  const refusal = await readRefusal(lake, commit, inventory.refusals);
  const { settings, schema, retention } = shapeOfRun(withGuardsOf(refusal, given), commit);
  const listed = await listSources(stores, settings, sources);
  const committed = new Ledger(lake, manifestsOf(commit).filter(inventory.hasManifest));
  const { ledger, waiting } = await takeWaiting(await withRefusal(committed, refusal));

  const current: CurrentInput = {
    listed,
    parsers: parsersOf(settings, schema, commit),
    keepsFromMs: retention.keepsFromMs,
    isFull: settings.full,
    isDamaged: inventory.isDamaged,
  };
  const reused = await ledger.with(waiting).revised((segment) => reusedPartOf(segment, current));
  const { unread } = findResumable(waiting, await findUnread(ledger, current), current);
  const parsed = [...planSlices(unread, current.parsers, settings.plan.sliceBytes)];
  const isForgotten = namedBy((await readForgetRequests(lake, commit)).forget);
  const gone = await findGone(ledger, { listed, isForgotten });
  const { findings } = await addUp(reused, 0, retention.keepsFromMs);
  return {
    status: 'planned',
    input: sources.map(placeOf),
    output: lake.location,
    files: listed.count,
    skipped: sumOf(listed.listings, ({ skipped }) => skipped),
    slices: [
      ...(await reused.find(() => true)).map(reusedSlice),
      ...parsed.map((slice) => ({
        kind: slice.kind,
        input: describeSlice(slice),
        bytes: bytesOf(slice.files, slice.range),
        isReused: false,
      })),
    ],
    findings: summarizeFindings([...listed.listings.flatMap((listing) => listing.findings), ...findings]),
    missingInput: { policy: policyOf(settings, commit), files: gone.length, first: gone.slice(0, NAMED_FILES) },
    pending: await readPending(lake, commit),
    warnings: warningsOnLocations(listed.listings),
  };
}

function reusedPartOf(segment: Segment, current: CurrentInput): Segment | undefined {
  const files = segment.files.filter((entry) => {
    const found = current.listed.find(segment.kind, entry.name);
    return (
      (isKnown(entry) || isWaiting(entry)) &&
      entry.state !== 'setAside' &&
      found &&
      isSameVersion(entry, found.file) &&
      isCurrent(current, segment, entry)
    );
  });
  return files.length === 0 || current.isDamaged(segment) ? undefined : { ...segment, files };
}

function reusedSlice({ kind, files, piece }: Segment): PlannedSlice {
  const input = describeFiles(files[0]!.name, files.at(-1)!.name, files.length, piece);
  return { kind, input, bytes: bytesOf(files, piece), isReused: true };
}

const bytesOf = (files: readonly { size: number }[], range?: ByteRange): number =>
  range ? range.end - range.start : sumOf(files, ({ size }) => size);
