import { manifestsOf, type ManifestRef } from '../../commits/commit.js';
import { FORMAT, repairAdvice } from '../../commits/own-files.js';
import { DataError } from '../../errors/job-error.js';
import { sourceOfCommit, type ImportSource } from '../../migrations/plan-import.js';
import { locate } from '../../store/store.js';
import type { Inventory } from '../../stored-rows/inventory.js';
import { Ledger } from '../../stored-rows/ledger.js';
import type { Segment } from '../../stored-rows/segment.js';
import { withRefusal } from '../../stored-rows/waiting.js';
import type { Import } from '../../tasks/tasks.js';
import { countOf, nameSome } from '../../text/format.js';
import type { Run } from '../context.js';
import { surveyTables } from './import-stage.js';

/** The stored rows as the last commit left them. */
export interface StoredRows {
  ledger: Ledger;
  inventory: Inventory;
  /** Tables that may have rows which this ledger lacks. With any, no part of the last commit is reused. */
  sources: ImportSource[];
  /** The ledger is without rows that it had, which those tables are relied on to give again. */
  reliesOnTables?: boolean;
}

type OpeningRun = Pick<Run, 'lake' | 'inspection' | 'settings' | 'telemetry' | 'cause' | 'refusal' | 'staging'>;

export async function openStoredRows(run: OpeningRun, inventory: Inventory): Promise<StoredRows> {
  const { lake, inspection, settings, cause } = run;
  const { commit, intact } = inspection;
  const ahead = settings.allowShrink && cause !== 'repair' ? [] : await surveyTables(run);
  const manifests = manifestsOf(commit);
  const overflow = { commitNumber: run.staging.number, batchBytes: settings.plan.batchBytes };
  const ledger = await withRefusal(new Ledger(lake, manifests.filter(inventory.hasManifest), overflow), run.refusal);
  if (!commit) return { ledger, inventory, sources: ahead };
  const withTables = (state: Import['state']): ImportSource[] => [sourceOfCommit(commit, intact, state), ...ahead];

  const lost = manifests.find((manifest) => !inventory.hasManifest(manifest));
  if (lost && cause !== 'repair') acceptLostManifest(run, lost);
  if (!commit.history) return { ledger, inventory, sources: withTables('present') };
  const state = cause === 'repair' ? 'pinned' : 'present';
  if (!commit.history.awaitsInput || cause !== 'run')
    return { ledger, inventory, sources: lost ? withTables(state) : ahead };

  // These rows are imported again, this time without those that the input has.
  const isAwaiting = (segment: Segment): boolean => segment.awaitsInput ?? commit.format < FORMAT;
  const isPinned = (await ledger.find(isAwaiting)).some(({ files }) => files.some((file) => file.state === 'pinned'));
  return {
    ledger: await ledger.revised((segment) => (isAwaiting(segment) ? undefined : segment)),
    inventory,
    sources: withTables(isPinned ? 'pinned' : 'present'),
    reliesOnTables: true,
  };
}

function acceptLostManifest({ lake, inspection, settings, telemetry }: OpeningRun, lost: ManifestRef): void {
  const { kept, setAside } = inspection.commit!.history!;
  const fault = `${locate(lake, lost.key)}, which says where stored rows came from, is damaged or missing`;
  const isAccepted = settings.allowShrink && (settings.full || settings.missingInput === 'drop');
  const atStake = kept.files > 0 ? kept : setAside;
  if (atStake?.files && !isAccepted) {
    throw new DataError(
      `${fault}. The lake keeps ${countOf(atStake.files, 'file')} from ${nameSome(atStake.folders)}, so nothing was published. ` +
        `Restore it from a backup, or take their rows from the tables. ${repairAdvice(lake)}`,
    );
  }
  telemetry.warn(`${fault}, so they are made again from the input and the tables.`);
}
