import { isInRange, type KeyRange } from '../../collections/ranges.js';
import { DataError } from '../../errors/job-error.js';
import { locate } from '../../store/store.js';
import { ROWS } from '../../stored-rows/files/extents.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import type { CompactionRules } from '../../stored-rows/plan-compaction.js';
import { keepsAfter, refuseGone } from '../../stored-rows/policy.js';
import { noChanges, reconcile, type RowChanges } from '../../stored-rows/reconcile.js';
import { keepsFromMsOf } from '../../stored-rows/retention.js';
import type { Segment } from '../../stored-rows/segment.js';
import { addUp, type Totals } from '../../stored-rows/totals.js';
import { DAY_MS } from '../../tables/calendar.js';
import { countOf, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import type { InputKeys } from '../input/new-keys.js';
import { findChangingPlays } from './changing-plays.js';
import { compactStage } from './compact-stage.js';
import { importStage } from './import-stage.js';
import type { Parsed } from './map-stage.js';
import type { StoredRows } from './open-rows.js';
import { remapStage } from './remap-stage.js';

/** The stored rows as this run would commit them. */
export interface Rows extends StoredRows {
  changes: RowChanges;
  totals: Totals;
  keeps: boolean;
  awaitsInput: boolean;
  keys: InputKeys;
  /** The keys of the requests to forget that it meets. */
  requests: string[];
}

type RowsRun = Omit<Run, 'stores' | 'runner'>;

interface RowsUpdate extends Omit<Rows, 'totals' | 'inventory' | 'isFresh'> {
  changing: CompactionRules['changing'];
}

/**
 * Adds what was parsed to the ledger, applies the policy to what is gone, remaps and compacts.
 *
 * @param parsed Absent for a run without input, in which every file stays as the last run found it.
 */
export async function updateRows(
  run: RowsRun,
  dispatcher: Dispatcher,
  stored: StoredRows,
  parsed?: Parsed,
): Promise<Rows> {
  const { telemetry, staging, retention, isOmitting } = run;
  const imported = stored.isFresh
    ? await telemetry.timed('import', () => importStage(run, dispatcher, parsed?.segments ?? []))
    : [];
  const { changing, ...update } = parsed
    ? await followInput(run, dispatcher, stored, imported, parsed)
    : await withoutInput(run, stored, imported);
  // Whole records have been remapped by now, and what this run has parsed never had the field.
  const mayHoldOmitted = ({ kind, records, parserVersion }: Segment): boolean =>
    isOmitting && !records && parserVersion !== parsed?.rules.parsers[kind].version;
  const { ledger, changedDays } = await telemetry.timed('compact', () =>
    compactStage(run, dispatcher, update.ledger, { mayHoldOmitted, changing }),
  );
  const changes = withChangedDays(update.changes, [...changedDays, ...(await daysAtCutoff(run, update.ledger))]);
  changes.isRewritten ||= isOmitting;
  return { ...stored, ...update, ledger, changes, totals: await addUp(ledger, staging.number, retention.keepsFromMs) };
}

/** The days that expire with this run, or come back because the cutoff has moved the other way. */
async function daysAtCutoff({ retention, inspection }: RowsRun, ledger: Ledger): Promise<number[]> {
  const cutoffs = [retention.keepsFromMs, keepsFromMsOf(inspection.commit)];
  const between: KeyRange = { start: Math.min(...cutoffs), end: Math.max(...cutoffs) };
  if (between.start === between.end) return [];
  const found = new Set<number>();
  for await (const { files } of ledger.segments()) {
    for (const day of files.flatMap(({ days = [] }) => days)) if (isInRange(day * DAY_MS, between)) found.add(day);
  }
  return [...found];
}

async function followInput(
  run: RowsRun,
  dispatcher: Dispatcher,
  stored: StoredRows,
  imported: readonly Segment[],
  parsed: Parsed,
): Promise<RowsUpdate> {
  const { lake, settings, inspection, telemetry } = run;
  const { rules, unread, segments, keys, requests } = parsed;
  // What was imported is newer than the inventory.
  const isDamaged = (segment: Segment): boolean => !imported.includes(segment) && rules.isDamaged(segment);
  const { ledger, changes } = await telemetry.timed('plan', () =>
    reconcile(stored.ledger.with(imported), segments, unread, { ...rules, isDamaged }),
  );
  refuseGone([...changes.refused]);
  if (changes.lost.size > 0) {
    throw new DataError(
      `The only copy of the rows of ${countOf(changes.lost.size, 'kept file')} is damaged, missing or archived, so nothing was published: ` +
        `${nameSome([...changes.lost])}. Restore ${locate(lake, ROWS)} from a backup, put the files back in the input, ` +
        'or give them up with sparkify-etl forget.',
    );
  }
  const changing = await telemetry.timed('plan', () =>
    findChangingPlays(run, { before: stored.ledger, after: ledger }, parsed),
  );
  const { ledger: remapped, ...outcome } = await telemetry.timed('remap', () => remapStage(run, dispatcher, ledger));
  const keeps = keepsAfter(settings, inspection.commit);
  return { ledger: remapped, changes: { ...changes, ...outcome }, changing, keeps, awaitsInput: false, keys, requests };
}

async function withoutInput(
  { inspection }: RowsRun,
  { ledger, inventory, isFresh }: StoredRows,
  imported: readonly Segment[],
): Promise<RowsUpdate> {
  const damaged = await ledger.find(inventory.isDamaged);
  if (damaged.length > 0) {
    const names = damaged.flatMap(({ files }) => files.map(({ name }) => name));
    throw new DataError(
      `The stored rows of ${nameSome(names)} are damaged or missing. The ids are remembered: the next run with input mends what it can, and erases them.`,
    );
  }
  const history = inspection.commit?.history;
  const awaitsInput = isFresh || history?.awaitsInput === true;
  return {
    ledger: ledger.with(imported),
    changes: noChanges(),
    keeps: history?.keeps ?? false,
    awaitsInput,
    changing: new Map(),
    keys: { known: history?.knownKeys, fresh: [], isFirstLook: false, isOverLimit: false },
    requests: [],
  };
}

function withChangedDays(changes: RowChanges, days: readonly number[]): RowChanges {
  if (days.length === 0) return changes;
  return { ...changes, days: new Set([...changes.days, ...days]), shrunk: new Set([...changes.shrunk, 'logs']) };
}
