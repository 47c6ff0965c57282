// The steps that every command takes on the stored rows, once it has decided which files count.

import { isInRange, type KeyRange } from '../../collections/ranges.js';
import { keepsFromMsOf } from '../../commits/commit.js';
import { repairAdvice } from '../../commits/own-files.js';
import { DataError } from '../../errors/job-error.js';
import { isLive } from '../../stored-rows/file-states.js';
import type { Inventory } from '../../stored-rows/inventory.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import type { CompactionRules } from '../../stored-rows/plan-compaction.js';
import type { ChangingPlays } from '../../stored-rows/repeats.js';
import type { RowChanges, StateChanger } from '../../stored-rows/row-changes.js';
import type { Segment } from '../../stored-rows/segment.js';
import { addUp, type Totals } from '../../stored-rows/totals.js';
import type { Parser } from '../../stored-rows/unread.js';
import { DAY_MS } from '../../tables/calendar.js';
import type { InputKind } from '../../tables/table.js';
import { nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';
import type { InputKeys } from '../input/new-keys.js';
import { compactStage } from './compact-stage.js';
import { type ImportOutcome, importStage, warnOfImport } from './import-stage.js';
import { openStoredRows, type StoredRows } from './open-rows.js';
import { remapStage } from './remap-stage.js';

/** The stored rows as this run would commit them. */
export interface Rows {
  ledger: Ledger;
  inventory: Inventory;
  changes: RowChanges;
  totals: Totals;
  keeps: boolean;
  awaitsInput: boolean;
  /** A repair has found settings or erased ids lost. */
  isUnconfirmed?: true;
  keys: InputKeys;
  /** The keys of the requests that it meets. */
  requests: string[];
  /** For a run with input: the segments that it has parsed or resumed, and the days on which files came or went. */
  input?: { added: Ledger; days: ReadonlySet<number> };
}

export type RowsRun = Omit<Run, 'stores' | 'runner'>;

export interface RowsUpdate extends Omit<Rows, 'totals'> {
  changing?: CompactionRules['changing'];
  /** For a run with input: how it has parsed. */
  parsers?: Record<InputKind, Parser>;
}

/** Remaps and compacts. */
export async function finishRows(run: RowsRun, dispatcher: Dispatcher, update: RowsUpdate): Promise<Rows> {
  const { telemetry, staging, retention, isOmitting } = run;
  const { changes, changing = new Map<string, ChangingPlays[]>(), parsers } = update;
  const remapped = await telemetry.timed('remap', () => remapStage(run, dispatcher, update.ledger, changes));
  // Whole records have been remapped by now, and what this run has parsed never had the field.
  const mayHoldOmitted = ({ kind, records, parserVersion }: Segment): boolean =>
    isOmitting && !records && parserVersion !== parsers?.[kind].version;
  const { ledger, changedDays } = await telemetry.timed('compact', () =>
    compactStage(run, dispatcher, remapped, { mayHoldOmitted, changing }),
  );
  for (const day of [...changedDays, ...(await daysAtCutoff(run, remapped))]) {
    changes.days.add(day);
    changes.shrunk.add('logs');
  }
  changes.isRewritten ||= isOmitting;
  // A kept file has lost plays to a file that an earlier commit may not have had.
  if (changing.size > 0 && changedDays.length > 0) changes.undoFrom = Math.max(changes.undoFrom, staging.number - 1);
  return { ...update, ledger, totals: await addUp(ledger, staging.number, retention.keepsFromMs) };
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

/** Takes from the tables what `stored` lacks. Earlier commits are then out of a rollback's reach. */
export async function importMissingRows(
  run: RowsRun,
  dispatcher: Dispatcher,
  { stored, parsed, changer }: { stored: StoredRows; parsed: Ledger; changer: StateChanger },
): Promise<ImportOutcome> {
  const { ledger, inventory, sources, reliesOnTables } = stored;
  // Reports have the time of this stage even when it has nothing to do.
  if (sources.length === 0) return run.telemetry.timed('import', () => ({ segments: [], damaged: [] }));
  changer.changes.isRewritten = true;
  changer.endUndoAt(run.staging.number);
  const known = await ledger.find((segment) => !inventory.isDamaged(segment) && segment.files.some(isLive));
  const justParsed = await parsed.find(() => true);
  const imported = await run.telemetry.timed('import', () =>
    importStage(run, dispatcher, sources, [...known, ...justParsed]),
  );
  if (reliesOnTables && imported.damaged.length > 0)
    throw new DataError(`${imported.damaged[0]} is damaged or missing. ${repairAdvice(run.lake)}`);
  return imported;
}

/** For a command without input, in which every file stays as the last run found it unless `changer` has moved it. */
export function withoutInput(
  { inspection, refusal }: RowsRun,
  { ledger, inventory }: Pick<StoredRows, 'ledger' | 'inventory'>,
  { changes }: StateChanger,
  imported: readonly Segment[],
): RowsUpdate {
  const history = inspection.commit?.history;
  return {
    ledger: ledger.with(imported.map((segment) => ({ ...segment, awaitsInput: true }))),
    inventory,
    changes,
    keeps: history?.keeps === true || refusal?.keeps === true,
    awaitsInput: imported.length > 0 || !history || history.awaitsInput === true,
    keys: { known: refusal?.knownKeys ?? history?.knownKeys, fresh: [], isFirstLook: false, isOverLimit: false },
    requests: [],
  };
}

/** The stored rows of the last commit, for a command that has no input to mend damage from. */
export async function rowsAsTheyAre(
  run: RowsRun,
  dispatcher: Dispatcher,
  inventory: Inventory,
  changer: StateChanger,
): Promise<RowsUpdate> {
  const stored = await openStoredRows(run, inventory);
  const damaged = await stored.ledger.find(inventory.isDamaged);
  if (damaged.length > 0) {
    const names = damaged.flatMap(({ files }) => files.map(({ name }) => name));
    const ids = run.cause === 'erase' ? ' The ids are remembered, and the repair erases them.' : '';
    throw new DataError(
      `The stored rows of ${nameSome(names)} are damaged or missing.${ids} ${repairAdvice(run.lake)}`,
    );
  }
  const imported = await importMissingRows(run, dispatcher, { stored, parsed: stored.ledger.empty(), changer });
  warnOfImport(run.telemetry, { ...imported, segments: [] }, 'the stored rows lack');
  return withoutInput(run, stored, changer, imported.segments);
}
