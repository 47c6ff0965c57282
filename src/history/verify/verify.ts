// `verify` checks every file of a lake. With `--repair` it first mends the files that can be mended by themselves, and
// then makes one commit that does without the others.
import { whileLocked } from '../../controller/begin-run.js';
import { letsPass } from '../../controller/checks/checks.js';
import type { RunOptions, Telemetry } from '../../controller/context.js';
import { DataError } from '../../errors.js';
import { LakeLog, noLakeAt } from '../../ledger/commits/log.js';
import { DamagedFileError } from '../../ledger/commits/own-files.js';
import { newestRefusal } from '../../ledger/refusal.js';
import { formatsOf } from '../../publish/formats.js';
import { foreignWorkIn, formatsWithLostCommits, type Inspection } from '../../publish/inspect.js';
import { publishLatest } from '../../publish/publish.js';
import { locate, type Store } from '../../store/store.js';
import { checkCommits, checkLakeFiles, type DamagedFile, inspectEverything } from './find-damage.js';
import { commitRepair } from './repair.js';

export interface Verification {
  lake: string;
  /** The newest commit afterwards. Absent if none can be read. */
  commit?: number;
  /** How many files were read, beside the commits and the formats' metadata. */
  files: number;
  damage: { file: string; problem: string }[];
  isRepaired: boolean;
}

const describe = (lake: Store, damage: readonly DamagedFile[]): Verification['damage'] =>
  damage.map(({ key, problem }) => ({ file: locate(lake, key), problem }));

/** It takes no lock and writes nothing. A run that commits meanwhile makes it start again. */
export async function verifyLake(lake: Store, signal: AbortSignal): Promise<Verification> {
  const log = new LakeLog(lake);
  for (;;) {
    const before = await readState(log);
    const ofCommits = await checkCommits(lake);
    const latest = await log.latest().catch((error: unknown) => {
      if (!(error instanceof DamagedFileError) || ofCommits.length === 0) throw error;
      return undefined;
    });
    const isBlind = !latest && ofCommits.length > 0;
    const checked = isBlind ? undefined : await checkLakeFiles(lake, latest && { lake, ...latest }, signal);
    const damage = describe(lake, [...ofCommits, ...(checked?.damage ?? [])]);
    const files = checked?.files ?? 0;
    const foreign = checked && foreignWorkIn(checked.inspection);
    if ((damage.length > 0 || foreign) && (await readState(log)) !== before) continue;
    if (!latest && damage.length === 0 && (await newestRefusal(lake, undefined)) === 0) throw noLakeAt(lake);
    if (foreign && damage.length === 0) throw new DataError(foreign);
    return { lake: lake.location, commit: latest?.commit.number, files, damage, isRepaired: false };
  }
}

/** Changes whenever a commit is created or published. */
async function readState(log: LakeLog): Promise<string> {
  return `${(await log.list()).at(-1)} ${(await log.store.stat(log.noteKey))?.version}`;
}

export async function repairLake(options: RunOptions, lake: Store): Promise<Verification> {
  await refuseUnlessLake(lake);
  await lake.checkWritable();
  return whileLocked(options, lake, async (options) => {
    const { settings, signal, catalog, telemetry } = options;
    const ofCommits = await checkCommits(lake);
    await mendEach(ofCommits, telemetry);
    // A damaged log entry looks like a foreign writer's, and must not keep the rest from being mended.
    const last = await publishLatest(lake, { catalog, overwrite: true }, signal);
    const snapshot = last && { lake, commit: last, isPublished: true };
    const { files, damage, inspection } = await checkLakeFiles(lake, snapshot, signal);
    await mendEach(damage, telemetry);

    const mended = await reinspect(lake, inspection, damage);
    const foreign = foreignWorkIn(mended);
    if (foreign && !letsPass('foreign_files', settings)) throw new DataError(foreign);
    const needsCommit = foreign !== undefined || damage.some(({ mend, needsCommit }) => needsCommit ?? !mend);
    const commit = needsCommit ? await commitRepair(options, mended, damage) : last;
    if (commit) await catalog.finish(commit);
    for (const { refusal } of damage) if (refusal) throw refusal;
    const found = describe(lake, [...ofCommits, ...damage]);
    return { lake: lake.location, commit: commit?.number, files, damage: found, isRepaired: true };
  });
}

/** Leaves no lock in a place that is not a lake. */
async function refuseUnlessLake(lake: Store): Promise<void> {
  const log = new LakeLog(lake);
  if ((await log.list()).length > 0 || (await lake.stat(log.noteKey)) || (await newestRefusal(lake, undefined))) return;
  if (formatsWithLostCommits(await inspectEverything(lake, undefined)).length === 0) throw noLakeAt(lake);
}

async function mendEach(damage: readonly DamagedFile[], telemetry: Telemetry): Promise<void> {
  for (const { mend, loss } of damage) {
    await mend?.();
    if (loss) telemetry.warn(loss);
  }
}

/** The lake once the damaged metadata is gone. A damaged table file is not intact, and the next commit removes it. */
async function reinspect(lake: Store, before: Inspection, damage: readonly DamagedFile[]): Promise<Inspection> {
  const inspection = await inspectEverything(lake, before.commit);
  const formats = formatsOf(before.commit);
  for (const { key } of damage) {
    if (!inspection.intact.delete(key)) continue;
    const format = formats.find((candidate) => inspection.found.get(candidate)!.intact.includes(key))!;
    inspection.found.get(format)!.untracked.push(key);
  }
  return inspection;
}
