import type { Settings } from '../../config/schema.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Listed } from '../../ledger/unread.js';
import { locate } from '../../store/store.js';
import { isoDateOf } from '../../tables/calendar.js';
import type { Run } from '../context.js';

/** Warns of a lifecycle rule that will cost rows. A rule covers a prefix, so a few objects are a fair sample. */
export async function warnOfExpiry(run: Run, input: Listed, ledger: Ledger): Promise<void> {
  const policy = run.settings.missingInput;
  if (policy === 'keep') await checkStoredRows(run, ledger);
  else await checkInputFiles(run, input, policy);
}

async function checkInputFiles(run: Run, { listings }: Listed, policy: Settings['missingInput']): Promise<void> {
  const outcome = policy === 'drop' ? 'its rows then leave the lake' : 'runs are then refused';
  for (const { root, files } of listings) {
    const store = await run.stores.openInput(root);
    for (const key of new Set([files[0], files.at(-1)].flatMap((file) => file?.key ?? []))) {
      const expiresAtMs = (await store.stat(key))?.expiresAtMs;
      if (expiresAtMs === undefined) continue;
      run.telemetry.warn(
        `A lifecycle rule will delete ${locate(store, key)} on ${isoDateOf(expiresAtMs)}, and ${outcome}. --missing-input keep keeps them.`,
      );
      break;
    }
  }
}

async function checkStoredRows(run: Run, ledger: Ledger): Promise<void> {
  const key = ledger.manifests[0]?.key ?? ledger.unsaved.flatMap(({ rowFiles }) => rowFiles)[0]?.key;
  const expiresAtMs = key && (await run.lake.stat(key))?.expiresAtMs;
  if (!key || !expiresAtMs) return;
  run.telemetry.warn(
    `A lifecycle rule will delete ${locate(run.lake, key)} on ${isoDateOf(expiresAtMs)}. Kept rows have no other copy: take the lake out of that rule.`,
  );
}
