import { fillGroups } from '../../collections.js';
import type { Commit } from '../../ledger/commits/commit.js';
import { JobError } from '../../errors.js';
import { placeFiles, type Placer, publish, type Published } from '../../publish/publish.js';
import { locate } from '../../store/store.js';
import type { Run } from '../context.js';
import type { Dispatcher } from '../dispatch.js';

/** Puts the commit's files in their tables. Where that takes a request for each, workers share a large number. */
export function publishResult(
  { lake, settings, signal, catalog }: Pick<Run, 'lake' | 'settings' | 'signal' | 'catalog'>,
  dispatcher: Dispatcher,
  commit: Commit,
): Promise<Published> {
  const { publishFiles } = settings.tuning;
  const place: Placer = async (files) => {
    if (!lake.hasFreeMoves && files.length >= publishFiles) {
      const units = fillGroups(files, Math.ceil(publishFiles / 2)).map((group) => ({ files: group }));
      const placed = await dispatcher.dispatch('publish', units, {
        describe: (unit) => locate(lake, unit.files[0]!.path),
      });
      return placed.flatMap(({ lost }) => lost);
    }
    return placeFiles(lake, commit, files, signal);
  };
  return publish(lake, commit, place, { catalog });
}

export function assertNothingLost({ lake }: Pick<Run, 'lake'>, { lost }: Published): void {
  if (lost.length === 0) return;
  throw new JobError(
    `${locate(lake, lost[0]!)} vanished before it was in place, so its table lacks rows. Run again, which makes it anew.`,
  );
}
