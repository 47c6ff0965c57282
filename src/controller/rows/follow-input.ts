import { repairAdvice } from '../../commits/own-files.js';
import { DataError } from '../../errors/job-error.js';
import { locate } from '../../store/store.js';
import { ROWS } from '../../stored-rows/files/extents.js';
import { readmittedPlaces } from '../../stored-rows/forget.js';
import type { Ledger } from '../../stored-rows/ledger.js';
import type { Listed } from '../../stored-rows/listed.js';
import { keepsAfter, policyOf, refuseGone } from '../../stored-rows/policy.js';
import { reconcile, type Reconciled } from '../../stored-rows/reconcile.js';
import { resumeWaiting } from '../../stored-rows/resume.js';
import { readmit } from '../../stored-rows/rollback.js';
import { StateChanger } from '../../stored-rows/row-changes.js';
import type { Segment } from '../../stored-rows/segment.js';
import { takeWaiting } from '../../stored-rows/waiting.js';
import { countOf, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import type { Dispatcher, Round } from '../dispatch.js';
import { checkInput } from '../input/check-input.js';
import { findEmptyLocations } from '../input/findings.js';
import { saveRejects } from '../input/rejects.js';
import type { Reporter } from '../reporter.js';
import { findChangingPlays } from './changing-plays.js';
import { compareStage } from './compare-stage.js';
import { warnOfImport } from './import-stage.js';
import { parseInput, type Parsed } from './map-stage.js';
import { openStoredRows, type StoredRows } from './open-rows.js';
import { finishRows, importMissingRows, type Rows } from './update-rows.js';

/** Parses what is new in the input, applies the policy to what is gone, and judges the result. */
export async function followInput(
  run: Run,
  reporter: Reporter,
  input: Listed,
  { dispatcher, inventory }: Round,
): Promise<Rows> {
  const { settings, inspection, staging, undo, telemetry } = run;
  const changer = new StateChanger(staging.number, undo);
  const opened = await openStoredRows(run, inventory);
  const { ledger: published, waiting } = await takeWaiting(opened.ledger);
  const before = await readmitFiles(run, published, changer);
  reporter.policy(policyOf(settings, inspection.commit));
  const own = await parseInput(run, dispatcher, { ...opened, ledger: before, waiting }, input);
  reporter.parsed(own.counts);
  const resumption = await resumeWaiting(before, { ...own, waiting, parsed: own.segments }, changer);
  const parsed = { ...own, segments: own.segments.with(resumption.resumed) };
  const { ledger, added } = await reconcileStage(
    run,
    dispatcher,
    { ...opened, ledger: resumption.ledger },
    parsed,
    changer,
  );
  const changing = await telemetry.timed('plan', () => findChangingPlays(run, { before, after: ledger }, parsed));
  const rows = await finishRows(run, dispatcher, {
    ledger,
    inventory,
    changes: changer.changes,
    keeps: keepsAfter(settings, inspection.commit),
    awaitsInput: false,
    keys: parsed.keys,
    requests: parsed.requests,
    changing,
    parsers: parsed.rules.parsers,
    input: { added, days: new Set(changer.changes.days) },
  });
  rows.changes.findings.push(...findEmptyLocations(settings, input, rows.totals));
  reporter.input(input, rows, settings);
  const rejects = await telemetry.timed('check', () => saveRejects(run, rows));
  reporter.rejects(rejects);
  await telemetry.timed('check', () => checkInput(run, input, rows, rejects));
  return rows;
}

async function readmitFiles({ settings, telemetry }: Run, ledger: Ledger, changer: StateChanger): Promise<Ledger> {
  const places = readmittedPlaces(settings);
  if (places.length === 0) return ledger;
  const readmitted = await readmit(ledger, { places, keepsOverwritten: settings.overwrittenInput === 'keep' }, changer);
  if (readmitted.files === 0)
    telemetry.warn(
      `No file at ${places.join(' or ')} is set aside in its latest version, so --readmit changes nothing.`,
    );
  return readmitted.ledger;
}

async function reconcileStage(
  run: Run,
  dispatcher: Dispatcher,
  stored: StoredRows,
  parsed: Parsed,
  changer: StateChanger,
): Promise<Reconciled> {
  const { lake, telemetry } = run;
  const { changes } = changer;
  const imported = await importMissingRows(run, dispatcher, { stored, parsed: parsed.segments, changer });
  // Under drop, a later warning names the rows that leave.
  const staying = imported.segments.filter(
    ({ files }) => parsed.rules.policy === 'keep' || files[0]!.state === 'pinned',
  );
  if (staying.length > 0 || parsed.rules.policy !== 'drop')
    warnOfImport(telemetry, { ...imported, segments: staying }, 'the input lacks');

  // What was imported is newer than the inventory.
  const isDamaged = (segment: Segment): boolean =>
    !imported.segments.includes(segment) && parsed.rules.isDamaged(segment);
  const reconciled = await telemetry.timed('plan', () =>
    reconcile(stored.ledger.with(imported.segments), { ...parsed, rules: { ...parsed.rules, isDamaged } }, changer),
  );
  refuseGone([...changes.refused]);
  if (changes.lost.size > 0) {
    throw new DataError(
      `The only copy of the stored rows of ${countOf(changes.lost.size, 'kept file')} is damaged, missing or archived, so nothing was published: ` +
        `${nameSome([...changes.lost])}. Restore ${locate(lake, ROWS)} from a backup, put the files back in the input, ` +
        `or take their rows from the tables. ${repairAdvice(lake)}`,
    );
  }
  const versions = { before: stored.ledger, corrected: reconciled.corrected };
  changes.findings.push(...(await telemetry.timed('check', () => compareStage(run, dispatcher, versions, parsed))));
  return reconciled;
}
