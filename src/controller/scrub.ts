import { DataError } from '../errors/job-error.js';
import { ERASED } from '../lake/erased.js';
import { type ListedReject, type RejectListCodec, scrubRejectList } from '../lake/reject-lists.js';
import { REJECT_LISTS, reportsFolder } from '../lake/reports.js';
import { listAll, locate, type Store } from '../store/store.js';
import { warn } from '../telemetry/report.js';
import { countOf } from '../text/format.js';
import type { Run } from './context.js';

/** A report of format 1 quotes a value from the first reject, between its line number and where the rest are. */
const QUOTED_VALUE = /(The first is (?:[^"\\]|\\.)*?, line \d+): (?:[^"\\]|\\.)*(\. All are in )/g;

const REJECT_LINES: RejectListCodec<ListedReject> = {
  parse: (line) => JSON.parse(line) as ListedReject,
  withoutValues: (reject) => `${JSON.stringify({ ...reject, detail: '', text: '' })}\n`,
};

/** Without their ids, the input would bring erased users back. */
export function checkRemembered(run: Run): void {
  const { lake, survey, erased, settings } = run;
  const lost = (survey.commit?.history?.erasedUsers ?? 0) - erased.marks.length;
  if (lost <= 0) return;
  const fault = `${locate(lake, ERASED)} has lost the ids of ${countOf(lost, 'erased user')}, whom the input could bring back`;
  if (settings.full && settings.allowShrink) return warn(run, `${fault}.`);
  throw new DataError(
    `${fault}, so nothing was published. Restore it, or give the ids again with erase --later. To go on without them, run with --full --allow-shrink.`,
  );
}

/** Takes erased users out of what earlier runs left beside the rows: lists of rejects, reports and unfinished writes. */
export async function scrubRecords({ lake, erased, report }: Run): Promise<void> {
  await rewriteEach(lake, REJECT_LISTS, (list) => scrubRejectList(list, erased, REJECT_LINES).list);
  await rewriteEach(lake, reportsFolder('run'), (json) =>
    json.includes('"missingInput":') ? json : json.replace(QUOTED_VALUE, '$1$2'),
  );
  await lake.discardUnfinished(Date.parse(report.startedAt));
}

async function rewriteEach(lake: Store, folder: string, scrub: (text: string) => string): Promise<void> {
  for (const { key } of await listAll(lake, folder)) {
    const text = (await lake.get(key))?.toString() ?? '';
    const scrubbed = scrub(text);
    if (scrubbed === '') await lake.remove([key]);
    else if (scrubbed !== text) await lake.put(key, Buffer.from(scrubbed));
  }
}
