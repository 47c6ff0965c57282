// A run must not go on once the lake has lost its erased ids or its settings, as the input would bring users back.

import type { History } from '../commits/commit.js';
import { repairAdvice } from '../commits/own-files.js';
import { DataError } from '../errors/job-error.js';
import { digestOf } from '../identity/digests.js';
import { ERASED, type ErasedUsers, prefixOfMark, readErasureCount } from '../lake/erased.js';
import { formatsAhead } from '../lake/inspect.js';
import { locate } from '../store/store.js';
import { countOf } from '../text/format.js';
import type { Run } from './context.js';

type RememberingRun = Pick<Run, 'lake' | 'inspection' | 'erased' | 'settings' | 'telemetry' | 'cause'>;

export async function checkRemembered(run: RememberingRun): Promise<void> {
  await checkErasedIds(run);
  const { lake, inspection, settings, cause } = run;
  const isLost = inspection.commit ? inspection.commit.history?.isUnconfirmed : formatsAhead(inspection).length > 0;
  const givesUpTables = !inspection.commit && settings.allowShrink;
  if (cause !== 'run' || !isLost || givesUpTables || settings.confirmSettings) return;
  throw new DataError(
    `${lake.location} has lost its remembered settings or some erased ids, so nothing was published. ` +
      (inspection.commit ? '' : `${repairAdvice(lake)} first. `) +
      'Give any erased ids again with erase --later. Then run once with --confirm-settings and all the settings that the lake should have, ' +
      'such as --missing-input, --field, --omit-field and --column. If there were none, --confirm-settings alone will do.',
  );
}

async function checkErasedIds({ lake, inspection, erased, settings, telemetry, cause }: RememberingRun): Promise<void> {
  const history = inspection.commit?.history;
  const isOldBackup = history !== undefined && formatsAhead(inspection).length > 0;
  const mayLackLaterIds =
    isOldBackup || (cause === 'run' && (!history || history.isUnconfirmed) && settings.confirmSettings);
  const lostSince = mayLackLaterIds ? (await readErasureCount(lake)) - erased.marks.length : 0;
  // A repair parses no input while ids are lost, and the stored rows are without those users.
  const lost = Math.max(lostSince, cause === 'repair' ? 0 : countLostIds(history, erased));
  if (lost <= 0) return;
  const fault = `${locate(lake, ERASED)} has lost the ids of ${countOf(lost, 'erased user')}, whom the input could bring back`;
  if (settings.full && settings.allowShrink) return telemetry.warn(`${fault}.`);
  throw new DataError(
    `${fault}, so nothing was published. Restore it, or give the ids again with erase --later. To go on without them, run with --full --allow-shrink.`,
  );
}

export function countLostIds(history: History | undefined, { marks }: ErasedUsers): number {
  if (!history) return 0;
  const known = new Set(marks.map(prefixOfMark));
  if (history.erasedPrefixes) return history.erasedPrefixes.filter((prefix) => !known.has(prefix)).length;
  // Format 2 has only their number and a digest of them all.
  const hasOthers = history.erasedUsers === marks.length && history.erased !== digestOf(marks);
  return hasOthers ? 1 : history.erasedUsers - marks.length;
}
