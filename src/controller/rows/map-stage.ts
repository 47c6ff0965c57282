import { sumOf } from '../../collections.js';
import { uniqueName } from '../../identity.js';
import type { Ledger } from '../../ledger/ledger.js';
import { countIn } from '../../ledger/segment.js';
import { type CurrentInput, findUnread } from '../../ledger/unread.js';
import type { Mapped, Slice } from '../../runner/tasks/tasks.js';
import type { Run } from '../context.js';
import type { Dispatcher, Round } from '../dispatch.js';
import { InputKeys } from '../input/keys.js';
import { describeSlice, planSlices, weightOfSlice } from './plan-slices.js';

/** Between two commits. */
const MOST_REFUSALS = 1e6;

export interface ParsedCounts {
  /** What a run's own mappers parsed, without what it took over from a run that failed. */
  files: number;
  slices: number;
  /** With what it took over. */
  segments: number;
}

export interface Parsed {
  /** One for each slice. Their entries are pending. */
  segments: Ledger;
  counts: ParsedCounts;
  keys: InputKeys;
}

/** Compares the input with the ledger, and has mappers parse the files that are new or changed. */
export async function parseInput(
  run: Run,
  { dispatcher, inventory }: Round,
  ledger: Ledger,
  current: CurrentInput,
): Promise<Parsed> {
  const { settings, staging, telemetry } = run;
  const { listings, revisions } = await telemetry.timed('plan', () => findUnread(ledger, current));
  const slices = planSlices(listings, current.parserVersions, settings.tuning.sliceBytes);
  const readOrder = staging.number * MOST_REFUSALS + (run.refusal?.number ?? 0);
  const keys = new InputKeys(run);
  const counts: ParsedCounts = { files: 0, slices: 0, segments: 0 };
  let segments = ledger.empty();
  await telemetry.timed('map', async () => {
    for await (const mapped of mapSlices(dispatcher, slices)) {
      const own = mapped.filter(({ runId }) => runId === staging.runId);
      counts.files += sumOf(own, ({ segment }) => countIn(segment.files, 'files'));
      counts.slices += own.length;
      counts.segments += mapped.length;
      for (const { segment, profile } of mapped) {
        keys.add(segment.kind, profile);
        inventory.add(segment);
        // A refused run may have stored the result that this one has taken over.
        segment.id = uniqueName();
        for (const entry of segment.files) {
          entry.revision = revisions[current.listed.find(segment.kind, entry.name)!.number] || undefined;
          entry.readOrder = readOrder;
        }
      }
      segments = await segments.withBatch(mapped.map(({ segment }) => segment));
    }
  });
  return { segments, counts, keys };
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
