import { manifestsOf } from '../../commits/commit.js';
import { DataError } from '../../errors/job-error.js';
import { locate } from '../../store/store.js';
import type { Inventory } from '../../stored-rows/inventory.js';
import { Ledger } from '../../stored-rows/ledger.js';
import { countOf, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';

/** The stored rows as the last commit left them. */
export interface StoredRows {
  ledger: Ledger;
  inventory: Inventory;
  /** There is no ledger to go on from, so this one is empty and the tables, if any, are the only record. */
  isFresh: boolean;
}

export function openStoredRows(
  { lake, inspection, settings, telemetry }: Pick<Run, 'lake' | 'inspection' | 'settings' | 'telemetry'>,
  inventory: Inventory,
  { hasInput }: { hasInput: boolean },
): StoredRows {
  const fresh: StoredRows = { ledger: new Ledger(lake, []), inventory, isFresh: true };
  const history = inspection.commit?.history;
  if (!history || (history.awaitsInput && hasInput)) return fresh;
  const manifests = manifestsOf(inspection.commit);
  const lost = manifests.find((manifest) => !inventory.has(manifest));
  if (!lost) return { ledger: new Ledger(lake, manifests), inventory, isFresh: false };
  const fault = `${locate(lake, lost.key)}, which says where stored rows came from, is damaged or missing`;
  const isAccepted = settings.allowShrink && (settings.full || settings.missingInput === 'drop');
  if (history.kept.files > 0 && !isAccepted) {
    throw new DataError(
      `${fault}. The lake keeps ${countOf(history.kept.files, 'file')} from ${nameSome(history.kept.folders)}, so nothing was published. ` +
        'Restore it from a backup. Failing that, run with --full --allow-shrink, ' +
        'which takes their rows from the tables.',
    );
  }
  telemetry.warn(`${fault}, so they are made again from the input and the tables.`);
  return fresh;
}
