import { DataError } from '../errors/job-error.js';
import { ERASED } from '../lake/erased.js';
import { type ListedReject, type RejectListCodec, scrubRejectList } from '../lake/reject-lists.js';
import { REJECT_LISTS, reportsFolder } from '../lake/reports.js';
import { withoutQuotedValues } from '../migrations/format-1.js';
import { listAll, locate, type Store } from '../store/store.js';
import { countOf } from '../text/format.js';
import type { Run } from './context.js';

const REJECT_LINES: RejectListCodec<ListedReject> = {
  parse: (line) => JSON.parse(line) as ListedReject,
  withoutValues: (reject) => `${JSON.stringify({ ...reject, detail: '', text: '' })}\n`,
};

/** Without their ids, the input would bring erased users back. */
export function checkRemembered(run: Pick<Run, 'lake' | 'inspection' | 'erased' | 'settings' | 'telemetry'>): void {
  const { lake, inspection, erased, settings, telemetry } = run;
  const lost = (inspection.commit?.history?.erasedUsers ?? 0) - erased.marks.length;
  if (lost <= 0) return;
  const fault = `${locate(lake, ERASED)} has lost the ids of ${countOf(lost, 'erased user')}, whom the input could bring back`;
  if (settings.full && settings.allowShrink) return telemetry.warn(`${fault}.`);
  throw new DataError(
    `${fault}, so nothing was published. Restore it, or give the ids again with erase --later. To go on without them, run with --full --allow-shrink.`,
  );
}

/** Takes erased users out of what earlier runs left beside the rows: lists of rejects, reports and unfinished writes. */
export async function scrubRecords({
  lake,
  erased,
  startedAt,
}: Pick<Run, 'lake' | 'erased' | 'startedAt'>): Promise<void> {
  await rewriteEach(lake, REJECT_LISTS, (list) => scrubRejectList(list, erased, REJECT_LINES).list);
  await rewriteEach(lake, reportsFolder('run'), withoutQuotedValues);
  await lake.discardUnfinished(Date.parse(startedAt));
}

async function rewriteEach(lake: Store, folder: string, scrub: (text: string) => string): Promise<void> {
  for (const { key } of await listAll(lake, folder)) {
    const text = (await lake.get(key))?.toString() ?? '';
    const scrubbed = scrub(text);
    if (scrubbed === '') await lake.remove([key]);
    else if (scrubbed !== text) await lake.put(key, Buffer.from(scrubbed));
  }
}
