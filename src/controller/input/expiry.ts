import type { Listed } from '../../stored-rows/listed.js';
import { locate } from '../../store/store.js';
import { isoDateOf } from '../../tables/calendar.js';
import { warn } from '../../telemetry/report.js';
import type { Run } from '../context.js';
import type { Rows } from '../rows/update-rows.js';

/** Warns of a lifecycle rule that will cost rows. A rule covers a prefix, so a few objects stand for the rest. */
export async function warnOfExpiry(run: Run, input: Listed, rows: Rows): Promise<void> {
  if (run.report.missingInput.policy === 'keep') await checkStoredRows(run, rows);
  else await checkInputFiles(run, input);
}

async function checkInputFiles(run: Run, { listings }: Listed): Promise<void> {
  const outcome = run.report.missingInput.policy === 'drop' ? 'its rows then leave the lake' : 'runs are then refused';
  for (const { root, files } of listings) {
    const store = await run.stores.openInput(root);
    for (const key of new Set([files[0], files.at(-1)].flatMap((file) => file?.key ?? []))) {
      const expiresAtMs = (await store.stat(key))?.expiresAtMs;
      if (expiresAtMs === undefined) continue;
      warn(
        run,
        `A lifecycle rule will delete ${locate(store, key)} on ${isoDateOf(expiresAtMs)}, and ${outcome}. --missing-input keep keeps them.`,
      );
      break;
    }
  }
}

async function checkStoredRows(run: Run, { ledger }: Rows): Promise<void> {
  const key = ledger.pages[0]?.key ?? ledger.unsaved.flatMap(({ spills }) => spills)[0]?.key;
  const expiresAtMs = key && (await run.lake.stat(key))?.expiresAtMs;
  if (!key || !expiresAtMs) return;
  warn(
    run,
    `A lifecycle rule will delete ${locate(run.lake, key)} on ${isoDateOf(expiresAtMs)}. Kept rows have no other copy: take the lake out of that rule.`,
  );
}
