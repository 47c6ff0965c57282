import { sumOf } from '../../collections/counts.js';
import type { InputFile } from '../../input/discover.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import type { Listed } from '../../stored-rows/listed.js';
import { policyOf, refuseGone } from '../../stored-rows/policy.js';
import { findGone, type ReconcileRules } from '../../stored-rows/reconcile.js';
import { namedBy, readForgetRequests } from '../../stored-rows/requests.js';
import { countIn, type Segment } from '../../stored-rows/segment.js';
import { findUnread, type Unread } from '../../stored-rows/unread.js';
import { findResumable } from '../../stored-rows/waiting.js';
import type { Mapped, Slice } from '../../tasks/tasks.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import { NewKeyFinder, type InputKeys } from '../input/new-keys.js';
import type { StoredRows } from './open-rows.js';
import { describeSlice, parsersOf, planSlices, weightOfSlice } from './plan-slices.js';

/** What a run's own mappers parsed, without what it took over from a run that failed. */
export interface ParsedCounts {
  files: number;
  slices: number;
}

export interface Parsed {
  rules: ReconcileRules;
  unread: Unread;
  /** One for each slice. */
  segments: Ledger;
  /** The files that a refused run has already parsed. */
  resumable: Set<InputFile>;
  counts: ParsedCounts;
  keys: InputKeys;
  /** The keys of the requests to forget that `rules` meets. */
  requests: string[];
}

/** Compares the input with the ledger, and has mappers parse the files that are new or changed. */
export async function parseInput(
  run: Pick<Run, 'lake' | 'settings' | 'inspection' | 'staging' | 'schema' | 'retention' | 'telemetry' | 'refusal'>,
  dispatcher: Dispatcher,
  { ledger, inventory, waiting }: StoredRows & { waiting: readonly Segment[] },
  listed: Listed,
): Promise<Parsed> {
  const { lake, settings, inspection, staging, telemetry } = run;
  const requests = await readForgetRequests(lake, inspection.commit);
  const rules: ReconcileRules = {
    listed,
    parsers: parsersOf(settings, run.schema, inspection.commit),
    keepsFromMs: run.retention.keepsFromMs,
    isFull: settings.full,
    isDamaged: inventory.isDamaged,
    policy: policyOf(settings, inspection.commit),
    keepsOverwritten: settings.overwrittenInput === 'keep',
    isForgotten: namedBy(requests.forget),
  };
  if (rules.policy === 'refuse') refuseGone(await findGone(ledger, rules));
  const { unread, resumable } = await telemetry.timed('plan', async () =>
    findResumable(waiting, await findUnread(ledger, rules), rules),
  );
  // Only under keep may stored rows replace a file that is archived.
  const needed = rules.policy === 'keep' ? unread : { listings: unread.listings };
  const slices = planSlices(needed, rules.parsers, settings.plan.sliceBytes);
  const keyFinder = new NewKeyFinder(run);
  const counts: ParsedCounts = { files: 0, slices: 0 };
  let segments = ledger.empty();
  await telemetry.timed('map', async () => {
    for await (const mapped of mapSlices(dispatcher, slices)) {
      const own = mapped.filter(({ runId }) => runId === staging.runId);
      counts.files += sumOf(own, ({ segment }) => countIn(segment.files, 'files'));
      counts.slices += own.length;
      for (const { segment, seen } of mapped) keyFinder.add(segment.kind, seen);
      segments = await segments.withBatch(mapped.map(({ segment }) => segment));
    }
  });
  return { rules, unread, resumable, segments, counts, keys: keyFinder.result(), requests: requests.keys };
}

/** Has mappers parse some slices, and gives their results a batch at a time. */
export async function* mapSlices(dispatcher: Dispatcher, slices: Iterable<Slice>): AsyncIterable<Mapped[]> {
  // A mapper counts lines from the start of its own piece of a file.
  let linesBefore = 0;
  for await (const batch of dispatcher.inBatches(slices)) {
    const mapped = await dispatcher.dispatch('map', batch, { weightOf: weightOfSlice, describe: describeSlice });
    for (const { segment, lines } of mapped) {
      if (!segment.piece) continue;
      if (segment.piece.start === 0) linesBefore = 0;
      segment.piece.linesBefore = linesBefore;
      linesBefore += lines;
    }
    yield mapped;
  }
}
