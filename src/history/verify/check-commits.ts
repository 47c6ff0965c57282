// Checks the commits, their manifests of parts, and the note of what is published. All else is found through them.

import pMap from 'p-map';
import type { ManifestFile } from '../../ledger/commits/commit.js';
import { isWholeCommit, LakeLog, type LogEntry, type StoredCommit } from '../../ledger/commits/lake-log.js';
import { FORMAT, tryReadOwn } from '../../ledger/commits/own-files.js';
import { readLogEntry } from '../../publish/log-entries.js';
import type { Store } from '../../store/store.js';
import { schemaOf } from '../../tables/schema.js';
import { DAMAGED, damagedCopiesOf, type DamagedFile, removable } from './damage.js';

export async function checkCommits(lake: Store): Promise<DamagedFile[]> {
  const log = new LakeLog(lake);
  const listed = await log.list();
  const note = await tryReadOwn<{ number: number; spare?: StoredCommit }>(lake, log.noteKey);
  const highest = Math.max(listed.at(-1) ?? 0, note?.spare?.number ?? 0);
  const numbers = Array.from({ length: highest }, (_, index) => index + 1);
  const heads = await pMap(numbers, (number) => readHead(log, number), { concurrency: lake.concurrency });
  const newest = Math.max(heads.findLastIndex((head) => head?.isWhole) + 1, note?.spare?.number ?? 0);

  const damage: DamagedFile[] = [];
  const needsNote = highest > 1 || (await lake.stat(log.noteKey)) !== undefined;
  if (note ? note.number > newest : needsNote) damage.push(removable(lake, log.noteKey));
  for (const number of numbers) {
    const key = log.keyOf(number);
    if (number > newest) {
      damage.push(removable(lake, key, { loss: `Commit ${number} is lost, so its rows are taken from the tables.` }));
    } else if (heads[number - 1]) continue;
    else if (number === note?.spare?.number)
      damage.push({ key, problem: DAMAGED, mend: () => log.replace(note.spare!) });
    else damage.push(lostCommit(log, number, heads.slice(number).find(Boolean)?.createdAt ?? note!.spare!.createdAt));
  }

  const copies = new Map<string, DamagedFile[] | undefined>();
  for (const number of numbers.slice(0, newest)) {
    const manifests = heads[number - 1]?.manifests ?? [];
    for (const manifest of manifests)
      if (!copies.has(manifest.key)) copies.set(manifest.key, await damagedCopiesOf(lake, manifest));
    const lost = manifests.find(({ key }) => !copies.get(key));
    if (lost) damage.push({ key: lost.key, problem: DAMAGED, mend: () => dropParts(log, number, number === newest) });
  }
  return [...damage, ...[...copies.values()].flatMap((found) => found ?? [])];
}

/** As much of a commit as these checks need, since a lake has many. */
async function readHead(
  log: LakeLog,
  number: number,
): Promise<{ createdAt: string; isWhole: boolean; manifests: ManifestFile[] } | undefined> {
  const stored = await tryReadOwn<StoredCommit>(log.store, log.keyOf(number));
  return (
    stored && {
      createdAt: stored.createdAt,
      isWhole: isWholeCommit(stored),
      manifests: stored.partList?.manifests ?? [],
    }
  );
}

/** Its number must stay taken, and whoever reads the log must take every table for changed. */
function lostCommit(log: LakeLog, number: number, createdAt: string): DamagedFile {
  const changes = { days: [], partitions: schemaOf({ events: true }).tables.map(({ name }) => name) };
  const entry: LogEntry = { format: FORMAT, number, runId: '', createdAt, cause: 'lost', changes };
  return {
    key: log.keyOf(number),
    problem: DAMAGED,
    mend: () => log.replace(entry),
    loss: `The record of commit ${number} is lost, so neither --at nor rollback can go to it. No row depends on it.`,
  };
}

/** The newest commit keeps its ledger, from which the tables are then built again. */
async function dropParts(log: LakeLog, number: number, isNewest: boolean): Promise<void> {
  const stored = (await log.readStored(number))!;
  await log.replace(isNewest ? { ...stored, partList: { manifests: [], items: [] } } : await readLogEntry(log, number));
}
