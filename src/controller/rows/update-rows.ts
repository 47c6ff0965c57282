import { DataError } from '../../errors/job-error.js';
import { readForgetRequests } from '../../stored-rows/forget-requests.js';
import { ROWS } from '../../stored-rows/files/extents.js';
import { Ledger } from '../../stored-rows/ledger.js';
import type { Listed } from '../../stored-rows/listed.js';
import { type Changes, findGone, noChanges, reconcile, type Rules } from '../../stored-rows/reconcile.js';
import { addUp, type Totals } from '../../stored-rows/totals.js';
import { findUnread } from '../../stored-rows/unread.js';
import { locate } from '../../store/store.js';
import { timed, warn } from '../../telemetry/report.js';
import { countOf, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import { mapSlices } from './map-stage.js';
import { planSlices, parserVersionsOf } from './plan-slices.js';
import { importTables } from './import-stage.js';
import { keepsAfter, policyOf } from '../../stored-rows/policy.js';
import { rewriteSegments } from './compact-stage.js';
import { Inventory } from '../../stored-rows/inventory.js';

/** The stored rows as this run would commit them. */
export interface Rows {
  ledger: Ledger;
  changes: Changes;
  totals: Totals;
  inventory: Inventory;
  /** The ledger does not follow on from the last commit's, so neither can any part. */
  isFresh: boolean;
  keeps: boolean;
  awaitsInput: boolean;
  /** The keys of the requests to forget that it meets. */
  requests: string[];
}

type Update = Omit<Rows, 'totals' | 'inventory' | 'isFresh'>;

/** Parses what is new, applies the policy to what is gone, and rewrites what is small, stale or erased. */
export async function updateRows(run: Run, input: Listed | undefined): Promise<Rows> {
  const inventory = await timed(run.report, 'survey', () => Inventory.list(run.lake, run.damaged));
  const last = lastLedger(run, inventory, input);
  const update = input ? await followInput(run, last, inventory, input) : await standStill(run, last, inventory);
  const ledger = await timed(run.report, 'rewrite', () => rewriteSegments(run, update.ledger, update.changes));
  const totals = await addUp(ledger, run.staging.number);
  return { ...update, ledger, totals, inventory, isFresh: last === undefined };
}

/** Undefined when there is none to go on from, so that the tables are the only record. */
function lastLedger(run: Run, inventory: Inventory, input: Listed | undefined): Ledger | undefined {
  const { lake, survey, settings } = run;
  const history = survey.commit?.history;
  if (!history || (history.awaitsInput && input)) return undefined;
  const lost = history.pages.find((page) => !inventory.has(page));
  if (!lost) return new Ledger(lake, history.pages);
  const fault = `${locate(lake, lost.key)}, which says where stored rows came from, is damaged or missing`;
  const isAccepted = settings.allowShrink && (settings.full || settings.missingInput === 'drop');
  if (history.kept.files > 0 && !isAccepted) {
    throw new DataError(
      `${fault}. The lake keeps ${countOf(history.kept.files, 'file')} from ${nameSome(history.kept.folders)}, so nothing was published. ` +
        'Restore it from a backup. Failing that, run with --full --allow-shrink, ' +
        'which takes their rows from the tables.',
    );
  }
  warn(run, `${fault}, so they are made again from the input and the tables.`);
  return undefined;
}

async function followInput(run: Run, last: Ledger | undefined, inventory: Inventory, listed: Listed): Promise<Update> {
  const { lake, settings, survey, staging, report } = run;
  const requests = await readForgetRequests(lake);
  const rules: Rules = {
    listed,
    parserVersions: parserVersionsOf(settings),
    isFull: settings.full,
    isDamaged: inventory.lacks,
    policy: policyOf(settings, survey.commit),
    forgotten: requests.flatMap(({ places }) => places),
    commitNumber: staging.number,
    nowMs: Date.now(),
  };
  report.missingInput.policy = rules.policy;
  const before = last ?? new Ledger(lake, []);
  if (rules.policy === 'refuse') refuseGone(await findGone(before, listed, rules.forgotten));
  const unread = await timed(report, 'plan', () => findUnread(before, rules));
  // Only under keep may stored rows stand in for a file that is archived.
  const needed = rules.policy === 'keep' ? unread : { listings: unread.listings };
  const slices = planSlices(needed, rules.parserVersions, settings.plan.sliceBytes);
  const parsed = await timed(report, 'map', () => mapSlices(run, slices, inventory));
  const imported = last ? [] : await timed(report, 'import', () => importTables(run, parsed));
  // What was imported is newer than the listing of the inventory.
  const isDamaged: Rules['isDamaged'] = (segment) => !imported.includes(segment) && inventory.lacks(segment);
  const { ledger, changes } = await timed(report, 'plan', () =>
    reconcile(before.with(imported), parsed, unread, { ...rules, isDamaged }),
  );
  refuseGone([...changes.refused]);
  if (changes.lost.size > 0) {
    throw new DataError(
      `The only copy of the rows of ${countOf(changes.lost.size, 'kept file')} is damaged, missing or archived, so nothing was published: ` +
        `${nameSome([...changes.lost])}. Restore ${locate(lake, ROWS)} from a backup, put the files back in the input, ` +
        'or give them up with sparkify-etl forget.',
    );
  }
  const keeps = keepsAfter(settings, survey.commit);
  return { ledger, changes, keeps, awaitsInput: false, requests: requests.map(({ key }) => key) };
}

/** Without input, every file stays as the last run found it. */
async function standStill(run: Run, last: Ledger | undefined, inventory: Inventory): Promise<Update> {
  const { lake, survey, report } = run;
  const damaged = (await last?.find(inventory.lacks)) ?? [];
  if (damaged.length > 0) {
    const names = damaged.flatMap(({ files }) => files.map(({ name }) => name));
    throw new DataError(
      `The stored rows of ${nameSome(names)} are damaged or missing. The ids are remembered: the next run with input mends what it can, and erases them.`,
    );
  }
  const ledger = last ?? new Ledger(lake, [], await timed(report, 'import', () => importTables(run, [])));
  const history = survey.commit?.history;
  const awaitsInput = last === undefined || history?.awaitsInput === true;
  return { ledger, changes: noChanges(), keeps: history?.keeps ?? false, awaitsInput, requests: [] };
}

function refuseGone(names: readonly string[]): void {
  if (names.length === 0) return;
  throw new DataError(
    `The input has lost ${countOf(names.length, 'file')} that the lake was made from, so nothing was published: ${nameSome(names)}. ` +
      'Put them back, or give --missing-input keep or drop.',
  );
}
