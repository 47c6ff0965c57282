import { type Commit, commitOfFile, type History } from '../commits/commit.js';
import { ownKey } from '../commits/own-files.js';
import { DataError } from '../errors/job-error.js';
import { FORMATS, formatsOf } from '../formats/formats.js';
import { digestOf } from '../identity/digests.js';
import { keysOfField, parseFieldMap } from '../input/rows/field-map.js';
import { ERASED, type ErasedUsers, prefixOfMark } from '../lake/erased.js';
import { type ListedReject, type RejectListCodec, scrubRejectList } from '../lake/reject-lists.js';
import { REJECT_LISTS, reportsFolder } from '../lake/reports.js';
import { withoutQuotedValues } from '../migrations/format-1.js';
import { listAll, locate, type Store } from '../store/store.js';
import { ROWS, SPILLS } from '../stored-rows/files/extents.js';
import { schemaOf } from '../tables/schema.js';
import { countOf } from '../text/format.js';
import type { Run } from './context.js';

const REJECT_LINES: RejectListCodec<ListedReject> = {
  parse: (line) => JSON.parse(line) as ListedReject,
  withoutValues: (reject) => `${JSON.stringify({ ...reject, detail: '', text: '' })}\n`,
};

/** Without their ids, the input would bring erased users back. */
export function checkRemembered(run: Pick<Run, 'lake' | 'inspection' | 'erased' | 'settings' | 'telemetry'>): void {
  const { lake, inspection, erased, settings, telemetry } = run;
  const lost = countLostIds(inspection.commit?.history, erased);
  if (lost <= 0) return;
  const fault = `${locate(lake, ERASED)} has lost the ids of ${countOf(lost, 'erased user')}, whom the input could bring back`;
  if (settings.full && settings.allowShrink) return telemetry.warn(`${fault}.`);
  throw new DataError(
    `${fault}, so nothing was published. Restore it, or give the ids again with erase --later. To go on without them, run with --full --allow-shrink.`,
  );
}

function countLostIds(history: History | undefined, { marks }: ErasedUsers): number {
  if (!history) return 0;
  const known = new Set(marks.map(prefixOfMark));
  if (history.erasedPrefixes) return history.erasedPrefixes.filter((prefix) => !known.has(prefix)).length;
  // Format 2 has only their number and a digest of them all.
  const hasOthers = history.erasedUsers === marks.length && history.erased !== digestOf(marks);
  return hasOthers ? 1 : history.erasedUsers - marks.length;
}

/**
 * The input's keys by which an erased user's events are found.
 *
 * @param last Given once users are erased. Its keys then stay, or a change of `--field` would bring them back as guests.
 */
export function userIdKeysOf({ settings, schema }: Pick<Run, 'settings' | 'schema'>, last?: Commit): string[] {
  const current = keysOfField(parseFieldMap(schema, settings.read.fields), 'userId');
  return [...new Set([...(last?.history?.userIdKeys ?? []), ...current])].sort();
}

/**
 * What runs wrote for commits that a restored backup has undone. No run can be on its way to a commit beyond the next,
 * so this is safe to list before that one is created, even for a run that has lost its lock.
 */
export async function listAbandoned({
  lake,
  staging,
  inspection,
}: Pick<Run, 'lake' | 'staging' | 'inspection'>): Promise<string[]> {
  const abandoned: string[] = [];
  for (const folder of [ROWS, SPILLS, ownKey('staging')]) {
    for await (const { key } of lake.list(folder)) {
      if (parseInt(key.slice(folder.length + 1), 10) > staging.number) abandoned.push(key);
    }
  }
  // A format without old versions refuses such files as it inspects its folders.
  for (const format of FORMATS.filter(({ oldVersions }) => oldVersions)) {
    const firstAbandoned = formatsOf(inspection.commit).includes(format) ? staging.number : 0;
    for (const { name } of schemaOf({ events: true }).tables) {
      for await (const { key } of lake.list(format.folderOf(name))) {
        if ((commitOfFile(key) ?? -1) >= firstAbandoned) abandoned.push(key);
      }
    }
  }
  return abandoned;
}

/** Scrubs what earlier runs left beside the rows: lists of rejects, reports and unfinished writes. */
export async function scrubRecords({
  lake,
  erased,
  isOmitting,
  startedAt,
}: Pick<Run, 'lake' | 'erased' | 'isOmitting' | 'startedAt'>): Promise<void> {
  await rewriteEach(lake, REJECT_LISTS, (list) => {
    const scrubbed = scrubRejectList(list, erased, REJECT_LINES).list;
    return isOmitting
      ? scrubbed.replace(/[^\n]+\n/g, (line) => REJECT_LINES.withoutValues(REJECT_LINES.parse(line)))
      : scrubbed;
  });
  await rewriteEach(lake, reportsFolder('run'), withoutQuotedValues);
  await lake.discardUnfinished(Date.parse(startedAt));
}

async function rewriteEach(lake: Store, folder: string, scrub: (text: string) => string): Promise<void> {
  for (const { key } of await listAll(lake, folder)) {
    if (!/\.jsonl?$/.test(key)) continue;
    const text = (await lake.get(key))?.toString() ?? '';
    const scrubbed = scrub(text);
    if (scrubbed === '') await lake.remove([key]);
    else if (scrubbed !== text) await lake.put(key, Buffer.from(scrubbed));
  }
}
