import { type Commit, commitOfFile } from '../commits/commit.js';
import { ownKey } from '../commits/own-files.js';
import { FORMATS, formatsOf } from '../formats/formats.js';
import { keysOfField, parseFieldMap } from '../input/rows/field-map.js';
import { type ListedReject, type RejectListCodec, scrubRejectList } from '../lake/reject-lists.js';
import { isWholeRejectList, listRejectLists, listReports, rejectListKey } from '../lake/reports.js';
import { withoutQuotedValues } from '../migrations/format-1.js';
import { ROWS, SPILLS } from '../stored-rows/files/extents.js';
import { schemaOf } from '../tables/schema.js';
import type { Run } from './context.js';

const REJECT_LINES: RejectListCodec<ListedReject> = {
  parse: (line) => JSON.parse(line) as ListedReject,
  withoutValues: (reject) => `${JSON.stringify({ ...reject, detail: '', text: '' })}\n`,
};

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
  for (const { key } of await listRejectLists(lake)) {
    const list = await lake.get(key);
    // Nobody can tell whose rejects a damaged list has.
    let scrubbed =
      list && isWholeRejectList(key, list) ? scrubRejectList(list.toString(), erased, REJECT_LINES).list : '';
    if (isOmitting)
      scrubbed = scrubbed.replace(/[^\n]+\n/g, (line) => REJECT_LINES.withoutValues(REJECT_LINES.parse(line)));
    if (scrubbed !== '' && scrubbed === list?.toString()) continue;
    if (scrubbed !== '') await lake.put(rejectListKey(key, scrubbed), Buffer.from(scrubbed));
    await lake.remove([key]);
  }
  for (const key of await listReports(lake, 'run')) {
    const report = (await lake.get(key))?.toString() ?? '';
    if (withoutQuotedValues(report) !== report) await lake.put(key, Buffer.from(withoutQuotedValues(report)));
  }
  await lake.discardUnfinished(Date.parse(startedAt));
}
