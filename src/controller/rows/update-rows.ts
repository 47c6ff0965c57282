// The steps that every command takes on the stored rows, before and after it has decided which files count.
import { isInRange, type KeyRange } from '../../collections.js';
import { DataError } from '../../errors.js';
import type { ManifestRef } from '../../ledger/commits/commit.js';
import { repairAdvice } from '../../ledger/commits/own-files.js';
import type { Inventory } from '../../ledger/inventory.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Absences } from '../../ledger/reconcile.js';
import { openLedger } from '../../ledger/refusal.js';
import { countIn, type Segment } from '../../ledger/segment.js';
import { type RowChanges, SpanEditor } from '../../ledger/spans.js';
import { addUp, type Totals } from '../../ledger/totals.js';
import type { Listed } from '../../ledger/unread.js';
import { locate } from '../../store/store.js';
import { DAY_MS } from '../../tables/calendar.js';
import type { Finding } from '../../telemetry/findings.js';
import { nameSome } from '../../text.js';
import { letsPass } from '../checks/severity.js';
import type { Run } from '../context.js';
import type { Dispatcher, Round } from '../dispatch.js';
import type { NewFault } from '../input/findings.js';
import { InputKeys } from '../input/keys.js';
import type { SavedRejects } from '../input/rejects.js';
import { compactStage } from './compact-stage.js';
import type { Overwrite } from './compare-stage.js';
import { type ImportSource, importStage, sourceOfCommit, surveyTables, warnOfImport } from './import-stage.js';
import { remapStage } from './remap-stage.js';

/** The stored rows as this run would commit them. */
export interface Rows {
  ledger: Ledger;
  inventory: Inventory;
  changes: RowChanges;
  totals: Totals;
  /** Rows have changed in ways that no span shows, so no part of the last commit can be reused. */
  isRewritten: boolean;
  /** A repair has found settings or erased ids lost. */
  isUnconfirmed?: true;
  keys: InputKeys;
  /** For a run. */
  input?: InputOutcome;
}

/** What a run has found in its input, which its checks judge. */
export interface InputOutcome {
  listed: Listed;
  absences: Absences;
  /** The days on which files came or went. */
  days: ReadonlySet<number>;
  findings: Finding[];
  faults: NewFault[];
  rejects: SavedRejects;
  overwrites: Overwrite[];
  restoredAgain: { logs: string[]; tableFiles: string[] };
  lostManifest?: ManifestRef;
}

/** The stored rows as the last commit and the refused runs after it left them. */
export interface StoredRows {
  ledger: Ledger;
  /** Tables that may have rows which this ledger lacks. */
  sources: ImportSource[];
  lostManifest?: ManifestRef;
}

export async function openStoredRows(run: Run, inventory: Inventory): Promise<StoredRows> {
  const { lake, inspection, settings, cause, refusal, staging } = run;
  const { commit, intact } = inspection;
  const ahead = letsPass('shrink', settings) && cause !== 'repair' ? [] : await surveyTables(run);
  const all = openLedger(
    lake,
    { commit, refusal },
    { commitNumber: staging.number, batchBytes: settings.tuning.batchBytes },
  );
  const lostManifest = all.manifests.find((manifest) => !inventory.hasManifest(manifest));
  const ofCommit = commit && (lostManifest ?? commit.lacksLedger) ? [sourceOfCommit(commit, intact)] : [];
  return { ledger: all.withManifests(inventory.hasManifest), sources: [...ofCommit, ...ahead], lostManifest };
}

/** Compacts, and adds up. */
export async function finishRows(run: Run, dispatcher: Dispatcher, update: Omit<Rows, 'totals'>): Promise<Rows> {
  const { telemetry, staging, retention, erasing } = run;
  const { changes } = update;
  for (const day of await daysAtCutoff(run, update.ledger)) {
    changes.days.add(day);
    changes.shrunk.add('logs');
  }
  const mayHoldErased = ({ kind, files }: Segment): boolean =>
    erasing.length > 0 && (kind === 'logs' || countIn(files, 'rejected') > 0);
  const ledger = await telemetry.timed('compact', () =>
    compactStage(run, dispatcher, update.ledger, { changes, mayHoldErased }),
  );
  return { ...update, ledger, totals: await addUp(ledger, staging.number, retention.keepsFromMs) };
}

/** The days that expire with this run, or come back because the cutoff has moved the other way. */
async function daysAtCutoff({ retention, inspection }: Run, ledger: Ledger): Promise<number[]> {
  const cutoffs = [retention.keepsFromMs, inspection.commit?.keepsFromMs ?? 0];
  const between: KeyRange = { start: Math.min(...cutoffs), end: Math.max(...cutoffs) };
  if (between.start === between.end) return [];
  const found = new Set<number>();
  for await (const { files } of ledger.segments()) {
    for (const day of files.flatMap(({ days = [] }) => days)) if (isInRange(day * DAY_MS, between)) found.add(day);
  }
  return [...found];
}

/** For a command that has no input to mend damage from. */
export async function editRows(
  run: Run,
  round: Round,
  edit: (ledger: Ledger, editor: SpanEditor) => Promise<Ledger>,
): Promise<Rows> {
  const { lake, staging, undo, telemetry } = run;
  const { dispatcher, inventory } = round;
  const editor = new SpanEditor(staging.number, undo);
  const stored = await openStoredRows(run, inventory);
  const damaged = (await stored.ledger.find(inventory.isDamaged)).flatMap(({ files }) => files.map(({ name }) => name));
  if (stored.lostManifest ?? damaged.length > 0) {
    const what = stored.lostManifest
      ? `${locate(lake, stored.lostManifest.key)} is`
      : `The stored rows of ${nameSome(damaged)} are`;
    const ids = run.cause === 'erase' ? ' The ids are remembered, and the repair erases them.' : '';
    throw new DataError(`${what} damaged or missing.${ids} ${repairAdvice(lake)}`);
  }
  const imported = await importStage(run, round, stored, editor);
  warnOfImport(telemetry, { ...imported, segments: [] }, 'the stored rows lack');
  const edited = await edit(stored.ledger.with(imported.segments), editor);
  const keys = new InputKeys(run);
  return finishRows(run, dispatcher, {
    ledger: await telemetry.timed('remap', () => remapStage(run, dispatcher, edited, editor, keys)),
    inventory,
    changes: editor.changes,
    isRewritten: stored.sources.length > 0,
    keys,
  });
}
