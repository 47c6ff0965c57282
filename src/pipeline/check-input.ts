import { addCounts, countOf, formatCount, sumOf } from '../counts.js';
import { DataError } from '../errors.js';
import type { Listing } from '../input/discover.js';
import type { InputKind } from '../input/records.js';
import { locate } from '../store/store.js';
import { warn } from '../telemetry/report.js';
import type { Run } from './context.js';
import type { Mapped } from './map-stage.js';
import { saveRejects } from './rejects.js';
import type { Manifest } from './work.js';

export type Inventory = Omit<Listing, 'files'>[];

export function whereItLooked(inventory: Inventory, kind: InputKind): string {
  const places = inventory.filter((source) => source.kind === kind);
  return places.map(({ root, key }) => locate({ location: root }, key)).join(' and ');
}

/** Accounts for what the mappers read, keeps the rejects, and refuses input that is too broken to publish. */
export async function checkInput(run: Run, inventory: Inventory, mapped: readonly Mapped[]): Promise<void> {
  const { report, settings } = run;
  const total = (count: keyof Manifest['records'], kind?: InputKind): number =>
    sumOf(mapped, ({ slice, manifest }) => (!kind || slice.kind === kind ? manifest.records[count] : 0));
  const reused = mapped.filter(({ manifest }) => manifest.runId !== report.runId);
  const filesIn = (some: readonly Mapped[]): number => sumOf(some, ({ manifest }) => manifest.files);
  report.records = {
    read: total('read'),
    used: total('kept'),
    notPlays: total('notPlays'),
    duplicates: total('duplicates'),
    rejected: total('rejected'),
  };
  report.garbled = { plays: total('garbled', 'logs'), songs: total('garbled', 'songs'), repaired: settings.repairText };
  report.files = {
    read: filesIn(mapped) - filesIn(reused),
    reused: filesIn(reused),
    skipped: sumOf([...inventory, ...mapped.map(({ manifest }) => manifest)], ({ skipped }) => skipped),
    unreadable: mapped.flatMap(({ manifest }) => manifest.unreadable),
  };
  report.tasks = { ...report.tasks, slices: mapped.length, slicesReused: reused.length };
  report.rejects.byReason = mapped.reduce((counts, { manifest }) => addCounts(counts, manifest.rejectsByReason), {});

  const first = await saveRejects(run, mapped);
  for (const kind of ['songs', 'logs'] as const) {
    const [rejected, read] = [total('rejected', kind), total('read', kind)];
    if (rejected === 0) continue;
    const count = `${formatCount(rejected)} of ${countOf(read, 'record')} in the ${kind} ${rejected === 1 ? 'was' : 'were'} rejected`;
    const where = `The first is ${first[kind]}. All are in ${report.rejects.location}`;
    if (rejected / read <= settings.maxRejectRatio) warn(run, `${count}. ${where}.`);
    else
      throw new DataError(
        `${count}, over --max-reject-ratio ${settings.maxRejectRatio}. ${where}; mend them, or raise the ratio.`,
      );
  }
  if (total('kept', 'logs') === 0) {
    const read = `${countOf(total('read', 'logs'), 'event')} read, ${countOf(report.files.skipped, 'file')} skipped`;
    const advice =
      total('read', 'logs') === 0
        ? "Only JSON and the drain's raw CSV are read."
        : 'A play has the page NextSong, or a song and no page.';
    throw new DataError(`Found no plays in ${whereItLooked(inventory, 'logs')} (${read}). ${advice}`);
  }
  for (const { file, cause } of report.files.unreadable) warn(run, `Left out ${file}: ${cause}.`);
  if (total('kept', 'songs') === 0)
    warn(run, 'Found no songs, so no play is matched. Give --songs, or put song_data in the input.');
  if (total('garbled') > 0 && !settings.repairText) {
    warn(
      run,
      `Text that was encoded to UTF-8 too often was seen in ${countOf(total('garbled'), 'record')}. --repair-text undoes it.`,
    );
  }
}
