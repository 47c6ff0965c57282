// Everything that a commit is about to name must be there, at its full size.

import { JobError } from '../../errors.js';
import { endOf, type Part } from '../../ledger/commits/commit.js';
import { filesMadeFor, stagedFiles, stagedKey } from '../../ledger/commits/staging.js';
import type { Ledger } from '../../ledger/ledger.js';
import { areaFolder, ROWS } from '../../ledger/row-files/sections.js';
import { TextSet } from '../../ledger/text-set.js';
import { locate, type Store } from '../../store/store.js';
import type { Run } from '../context.js';
import type { Rows } from '../rows/update-rows.js';
import { checkCounts } from './check-counts.js';

type WritingRun = Pick<Run, 'lake' | 'staging'>;

export async function checkStaged(run: Run, { totals, ledger }: Rows, parts: readonly Part[]): Promise<void> {
  checkCounts(run, totals, parts);
  await checkStagedFiles(run, parts);
  await checkRowFiles(run, ledger);
}

async function checkStagedFiles({ lake, staging }: WritingRun, parts: readonly Part[]): Promise<void> {
  /** By key: the least size of each object that has not been seen yet. A pack holds several files. */
  const awaited = new Map<string, number>();
  for (const file of filesMadeFor(staging, parts)) {
    const key = stagedKey(staging, file);
    awaited.set(key, Math.max(awaited.get(key) ?? 0, (file.packedAt ?? 0) + file.bytes));
  }
  if (awaited.size === 0) return;
  for await (const { key, size } of lake.list(stagedFiles(staging)))
    if (size >= (awaited.get(key) ?? 0)) awaited.delete(key);
  const [lost] = awaited.keys();
  if (lost) throw notWrittenError(lake, lost);
}

async function checkRowFiles({ lake, staging }: WritingRun, ledger: Ledger): Promise<void> {
  let listed: TextSet | undefined;
  for await (const rowFiles of ledger.rowFilesOf(staging.number)) {
    for (const index of rowFiles) {
      listed ??= await listWithSizes(lake, areaFolder(ROWS, staging.number));
      if (!listed.has(`${index.key} ${endOf(index)}`)) throw notWrittenError(lake, index.key);
    }
  }
}

async function listWithSizes(lake: Store, folder: string): Promise<TextSet> {
  const listed = new TextSet();
  for await (const { key, size } of lake.list(folder)) listed.add(`${key} ${size}`);
  return listed;
}

const notWrittenError = (lake: Store, key: string): JobError =>
  new JobError(`${locate(lake, key)} is missing or cut short, so nothing was published. Run again.`);
