import { rememberedValue } from '../../config/remembered.js';
import type { Inventory } from '../../ledger/inventory.js';
import type { Ledger } from '../../ledger/ledger.js';
import { Reconciler, type ReconcileRules } from '../../ledger/reconcile.js';
import { parsePlaces, readmit } from '../../ledger/requests.js';
import { parserVersionsOf } from '../../ledger/row-files/mapping.js';
import type { FileEntry, Segment } from '../../ledger/segment.js';
import { isPending, SpanEditor } from '../../ledger/spans.js';
import { findStillThere, type Listed } from '../../ledger/unread.js';
import { countOf, nameSome } from '../../text.js';
import type { Run } from '../context.js';
import type { Round } from '../dispatch.js';
import { findNewFaults, gatherFindings } from '../input/findings.js';
import { saveRejects } from '../input/rejects.js';
import { warnOfInput } from '../input/warnings.js';
import type { Reporter } from '../reporter.js';
import { compareStage, findCorrections, findRestoredAgain, withdrawCopies } from './compare-stage.js';
import { importStage, sourceOfCommit, warnOfImport } from './import-stage.js';
import { type Parsed, parseInput } from './map-stage.js';
import { remapStage } from './remap-stage.js';
import { finishRows, type InputOutcome, openStoredRows, type Rows, type StoredRows } from './update-rows.js';

/** Parses what is new in the input, applies the policy to what is gone, and gathers what the checks need to know. */
export async function followInput(
  run: Run,
  reporter: Reporter,
  listed: Listed,
  round: Round & { onParsed: (parsed: Parsed) => void },
): Promise<Rows> {
  const { settings, staging, undo, telemetry } = run;
  const { dispatcher, inventory } = round;
  const editor = new SpanEditor(staging.number, undo);
  const rules = rulesOf(run, listed, inventory);
  const stored = await openStoredRows(run, inventory);
  const before = await readmitFiles(run, await withoutUnlisted(run, stored.ledger, listed, editor));
  const parsed = await parseInput(run, round, before, rules);
  round.onParsed(parsed);
  reporter.parsed(parsed.counts);

  const reconciler = new Reconciler(rules, editor);
  const reconciled = await reconcileStage(
    run,
    round,
    { ...stored, ledger: before.concat(parsed.segments) },
    { reconciler, editor },
  );
  const days = new Set(editor.changes.days);
  const remapped = await telemetry.timed('remap', () =>
    remapStage(run, dispatcher, reconciled.ledger, editor, parsed.keys),
  );
  const corrections = await findCorrections(run, remapped);
  const overwrites = await telemetry.timed('compare', () => compareStage(run, dispatcher, remapped, corrections));
  const ledger = await telemetry.timed('remap', () =>
    withdrawCopies(run, dispatcher, { ledger: remapped, corrections }, editor),
  );
  const { isRewritten } = reconciled;
  const rows = await finishRows(run, dispatcher, {
    ledger,
    inventory,
    changes: editor.changes,
    isRewritten,
    keys: parsed.keys,
  });

  const input: InputOutcome = {
    listed,
    absences: reconciler.absences,
    days,
    overwrites,
    lostManifest: stored.lostManifest,
    findings: [...parsed.keys.findUnknownPaths(), ...gatherFindings(run, listed, rows.totals, overwrites)],
    faults: await findNewFaults(settings, stored.ledger, rows.totals),
    rejects: await telemetry.timed('check', () => saveRejects(run, rows)),
    // What this very run has taken from the tables is without the rows that the input has.
    restoredAgain: isRewritten ? { logs: [], tableFiles: [] } : await findRestoredAgain(run, rows.ledger),
  };
  reporter.input(rows, input, settings);
  await telemetry.timed('check', () => warnOfInput(run, rows, input));
  return { ...rows, input };
}

function rulesOf(
  { settings, schema, retention, inspection }: Run,
  listed: Listed,
  inventory: Inventory,
): ReconcileRules {
  return {
    listed,
    parserVersions: parserVersionsOf(schema, settings.read),
    keepsFromMs: retention.keepsFromMs,
    isFull: settings.full,
    isDamaged: inventory.isDamaged,
    policy: settings.missingInput,
    isNewPolicy: settings.missingInput !== rememberedValue(inspection.commit?.settings ?? {}, 'missingInput'),
    keepsOverwritten: settings.overwrittenInput === 'keep',
  };
}

/** A file that a refused run has read may be there still, and no longer be input, as after `--exclude` or a wrong `--logs`. */
async function withoutUnlisted(run: Run, ledger: Ledger, listed: Listed, editor: SpanEditor): Promise<Ledger> {
  const { refusal, inspection, stores, telemetry } = run;
  if (!refusal && inspection.commit?.cause === 'run') return ledger;
  const unlisted = (await ledger.findEntries(isPending))
    .filter(({ segment, entry }) => !entry.isGone && !listed.find(segment.kind, entry.name))
    .map(({ entry }) => entry);
  const names = new Set((await findStillThere(stores, unlisted)).map(({ name }) => name));
  if (names.size === 0) return ledger;
  telemetry.warn(
    `Left out ${countOf(names.size, 'file')} that a refused run has read, and that the present settings do not: ${nameSome([...names])}. ` +
      'For undo.days, --readmit brings them back even if they expire.',
  );
  return ledger.withEntries(({ kind }, entry) =>
    isPending(entry) && names.has(entry.name) && !listed.find(kind, entry.name)
      ? editor.end(kind, entry, 'forgotten')
      : entry,
  );
}

async function readmitFiles({ settings, telemetry }: Run, ledger: Ledger): Promise<Ledger> {
  // The setting is empty by default, and only an empty item in a list is a mistake.
  if (settings.readmit === '') return ledger;
  const places = parsePlaces([settings.readmit].flat(), '--readmit');
  const readmitted = await readmit(ledger, { places, keepsOverwritten: settings.overwrittenInput === 'keep' });
  if (readmitted.files === 0)
    telemetry.warn(
      `No file at ${places.join(' or ')} is set aside in its latest version, so --readmit changes nothing.`,
    );
  return readmitted.ledger;
}

/** Decides which entries count, and takes from the tables what neither the input nor the stored rows have. */
async function reconcileStage(
  run: Run,
  round: Round,
  stored: StoredRows,
  { reconciler, editor }: { reconciler: Reconciler; editor: SpanEditor },
): Promise<Pick<Rows, 'ledger' | 'isRewritten'>> {
  const { commit, intact } = run.inspection;
  const ledger = await run.telemetry.timed('plan', () => reconciler.reconcile(stored.ledger));
  const needsTables = commit && reconciler.absences.lost.size > 0 && stored.sources.length === 0;
  const sources = needsTables ? [sourceOfCommit(commit, intact)] : stored.sources;
  const imported = await importStage(run, round, { ledger: stored.ledger, sources }, editor);
  if (run.settings.missingInput === 'keep' || imported.damaged.length > 0)
    warnOfImport(run.telemetry, imported, 'the input lacks');

  // The rows of format 1 come from files that went since its last run, so the policy for those applies.
  const asJustGone = (_: Segment, entry: FileEntry): FileEntry =>
    commit?.lacksLedger ? { ...entry, isGone: undefined } : entry;
  const restored = await ledger.empty().with(imported.segments).withEntries(asJustGone);
  const judged = commit?.lacksLedger ? await reconciler.reconcile(restored) : restored;
  return { ledger: ledger.concat(judged), isRewritten: sources.length > 0 };
}
