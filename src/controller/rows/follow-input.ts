// How a run decides which stored rows count. It parses what is new in the input, applies the policy to what is gone,
// and gathers what the checks need to know.
import { rememberedValue } from '../../config/remembered.js';
import type { Ledger } from '../../ledger/ledger.js';
import { Reconciler, type ReconcileRules } from '../../ledger/reconcile.js';
import { parsePlaces, readmit } from '../../ledger/requests.js';
import { parserVersionsOf } from '../../ledger/row-files/mapping.js';
import { isPending } from '../../ledger/spans.js';
import { findStillThere, type Listed } from '../../ledger/unread.js';
import { countOf, nameSome } from '../../text.js';
import type { Round, Run } from '../context.js';
import { gatherFindings, warnOfInput } from '../input/findings.js';
import { findNewFaults, saveRejects } from '../input/rejects.js';
import { reportInput } from '../report.js';
import { compareCorrections, findCorrections, withdrawCopies } from './corrections.js';
import { applyPolicyToImported, importStage, sourceOfCommit, warnOfImport } from './import-stage.js';
import { type Parsed, parseInput } from './parse-input.js';
import { remapOutdated } from './rewrite.js';
import { finishRows, type InputOutcome, openStoredRows, type Rows, type StoredRows } from './stored-rows.js';

/** @param onParsed Is told of what the mappers have stored, before any later step can refuse the run. */
export async function followInput(round: Round, listed: Listed, onParsed: (parsed: Parsed) => void): Promise<Rows> {
  const { settings, editor, report } = round;
  const rules = reconcileRules(round, listed);
  const stored = await openStoredRows(round);
  const before = await readmitFiles(round, await withoutUnlisted(round, stored.ledger, listed));
  const parsed = await parseInput(round, before, rules);
  const { keys, counts } = parsed;
  onParsed(parsed);
  report.files.read = counts.files;
  report.tasks.slices = counts.slices;

  const reconciler = new Reconciler(rules, editor);
  const reconciled = await reconcile(round, reconciler, { ...stored, ledger: before.concat(parsed.segments) });
  const days = new Set(editor.changes.days);
  const remapped = await remapOutdated(round, reconciled.ledger, keys);
  const corrections = await findCorrections(round, remapped);
  const overwrites = await compareCorrections(round, remapped, corrections);
  const ledger = await withdrawCopies(round, remapped, corrections);
  const rows = await finishRows(round, { ledger, isRewritten: reconciled.isRewritten, keys });

  const input: InputOutcome = {
    listed,
    absences: reconciler.absences,
    days,
    overwrites,
    lostManifest: stored.lostManifest,
    findings: [...keys.findUnknownPaths(), ...gatherFindings(round, listed, rows.totals, overwrites)],
    faults: await findNewFaults(settings, stored.ledger, rows.totals),
    rejects: await saveRejects(round, rows),
  };
  reportInput(round, rows.totals, input, counts);
  await warnOfInput(round, rows, input);
  return { ...rows, input };
}

function reconcileRules({ settings, schema, retention, inspection, inventory }: Run, listed: Listed): ReconcileRules {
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
async function withoutUnlisted(round: Round, ledger: Ledger, listed: Listed): Promise<Ledger> {
  const { refusal, inspection, stores, telemetry, editor } = round;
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
async function reconcile(
  round: Round,
  reconciler: Reconciler,
  stored: StoredRows,
): Promise<Pick<Rows, 'ledger' | 'isRewritten'>> {
  const { commit, intact } = round.inspection;
  const ledger = await reconciler.reconcile(stored.ledger);
  const needsTables = commit && reconciler.absences.lost.size > 0 && stored.sources.length === 0;
  const sources = needsTables ? [sourceOfCommit(commit, intact)] : stored.sources;
  const imported = await importStage(round, { ledger: stored.ledger, sources });
  if (round.settings.missingInput === 'keep' || imported.damaged.length > 0)
    warnOfImport(round.telemetry, imported, 'the input lacks');
  const restored = await applyPolicyToImported(round, ledger.empty().with(imported.segments), reconciler);
  return { ledger: ledger.concat(restored), isRewritten: sources.length > 0 };
}
