import { DataError } from '../../errors/job-error.js';
import { locate } from '../../store/store.js';
import { ROWS } from '../../stored-rows/files/extents.js';
import { keepsAfter, refuseGone } from '../../stored-rows/policy.js';
import { noChanges, reconcile, type RowChanges } from '../../stored-rows/reconcile.js';
import type { Segment } from '../../stored-rows/segment.js';
import { addUp, type Totals } from '../../stored-rows/totals.js';
import { countOf, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import { compactStage } from './compact-stage.js';
import { importStage } from './import-stage.js';
import type { Parsed } from './map-stage.js';
import type { StoredRows } from './open-rows.js';

/** The stored rows as this run would commit them. */
export interface Rows extends StoredRows {
  changes: RowChanges;
  totals: Totals;
  keeps: boolean;
  awaitsInput: boolean;
  /** The keys of the requests to forget that it meets. */
  requests: string[];
}

type LedgerUpdate = Omit<Rows, 'totals' | 'inventory' | 'isFresh'>;
type RowsRun = Pick<Run, 'lake' | 'settings' | 'inspection' | 'staging' | 'schema' | 'isErasing' | 'telemetry'>;

/**
 * Adds what was parsed to the ledger, applies the policy to what is gone, and compacts.
 *
 * @param parsed Absent for a run without input, in which every file stays as the last run found it.
 */
export async function updateRows(
  run: RowsRun,
  dispatcher: Dispatcher,
  stored: StoredRows,
  parsed?: Parsed,
): Promise<Rows> {
  const { telemetry, staging } = run;
  const imported = stored.isFresh
    ? await telemetry.timed('import', () => importStage(run, dispatcher, parsed?.segments ?? []))
    : [];
  const update = parsed ? await followInput(run, stored, imported, parsed) : await withoutInput(run, stored, imported);
  const { ledger, erasedDays } = await telemetry.timed('compact', () => compactStage(run, dispatcher, update.ledger));
  const changes = withRemovedPlays(update.changes, erasedDays);
  return { ...stored, ...update, ledger, changes, totals: await addUp(ledger, staging.number) };
}

async function followInput(
  { lake, settings, inspection, telemetry }: RowsRun,
  stored: StoredRows,
  imported: readonly Segment[],
  { rules, unread, segments, requests }: Parsed,
): Promise<LedgerUpdate> {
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
  return { ledger, changes, keeps: keepsAfter(settings, inspection.commit), awaitsInput: false, requests };
}

async function withoutInput(
  { inspection }: RowsRun,
  { ledger, inventory, isFresh }: StoredRows,
  imported: readonly Segment[],
): Promise<LedgerUpdate> {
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
    requests: [],
  };
}

function withRemovedPlays(changes: RowChanges, days: readonly number[]): RowChanges {
  if (days.length === 0) return changes;
  return { ...changes, days: new Set([...changes.days, ...days]), shrunk: new Set([...changes.shrunk, 'logs']) };
}
