// The step of a commit that takes erased users and omitted fields out of all that lies beside the stored rows: lists of
// rejects, reports, old commits and abandoned files. Compaction does the same for the rows themselves.
import { changedKeys } from '../config/remembered.js';
import { isWholeCommit, LakeLog } from '../ledger/commits/log.js';
import { ownKey } from '../ledger/commits/own-files.js';
import { commitOfFile } from '../ledger/commits/staging.js';
import { TAG_FILES } from '../ledger/commits/tags.js';
import { writeErasureCount } from '../ledger/erased-lists.js';
import { withoutQuotedValues } from '../ledger/older-formats.js';
import { isWholeRejectList, listRejectLists, listReports, rejectListKey } from '../ledger/reports.js';
import { ROWS, SPILLS } from '../ledger/row-files/sections.js';
import { FORMATS, formatsOf } from '../publish/formats.js';
import { unlessArchived } from '../store/store.js';
import { schemaOf } from '../tables/schema.js';
import { type Run, withoutErased } from './context.js';

const WITHHELD = { detail: '', text: '' };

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
  for (const folder of [ROWS, SPILLS, TAG_FILES, ownKey('staging')]) {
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

export async function scrubRecords(run: Run): Promise<void> {
  const { lake, erased, erasing, isOmitting, startedAt, inspection, cause } = run;
  const isCountStale = erased.hashes.length !== inspection.commit?.erasures.count || inspection.commit.isUpgraded;
  if (!erased.isEmpty && isCountStale && cause !== 'repair') await writeErasureCount(lake, erased);
  if (erasing.length === 0 && !isOmitting) return;

  await scrubCommits(run);
  for (const { key } of await listRejectLists(lake)) {
    const list = await lake.get(key);
    // Nobody can tell whose rejects a damaged list has.
    let scrubbed = list && isWholeRejectList(key, list) ? erased.scrubRejectList(list.toString(), WITHHELD).list : '';
    if (isOmitting)
      scrubbed = scrubbed.replace(/[^\n]+/g, (line) => JSON.stringify({ ...JSON.parse(line), ...WITHHELD }));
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

/** The commits that are still whole have the ids of the users that they excluded. */
async function scrubCommits({ lake, erased, inspection: { commit } }: Run): Promise<void> {
  const log = new LakeLog(lake);
  for (let number = commit?.expires?.end ?? 1; number <= (commit?.number ?? 0); number++) {
    const stored = await unlessArchived(log.readStored(number));
    if (!stored || !isWholeCommit(stored)) continue;
    const settings = withoutErased(stored.settings, erased.hashes);
    if (changedKeys(stored.settings, settings).length > 0) await log.replace({ ...stored, settings });
  }
}
