// Settles the type of a lake's ids before anything is parsed. A first run that is not given one looks at the start of a
// few logs. If that misleads it, nothing is lost: text takes any id, and a lake of numbers refuses text ids.
import { sumOf } from '../../collections.js';
import { isNumberId } from '../../config/lake-settings.js';
import { asRemembered } from '../../config/remembered.js';
import { itemsOf } from '../../config/setting.js';
import { UsageError } from '../../errors.js';
import { toInt64 } from '../../input/fields/values.js';
import type { InputFile } from '../../input/packed-files.js';
import type { Listed } from '../../ledger/listed.js';
import { idTypeOf } from '../../tables/schema.js';
import { ID_COLUMNS } from '../../tables/table.js';
import { makeSetup, type Run, type Setup } from '../context.js';

const SAMPLE = { logs: 5, eventsEach: 200 };

/** Ends the reading of a log that has given enough events. */
class SampleIsFull extends Error {}

/** A log, and how many of the evenly spaced bytes of the input fall into it. */
interface SampledLog {
  root: string;
  file: InputFile;
  weight: number;
}

export async function settleIdType(run: Run, listed: Listed): Promise<Setup> {
  const { remembered, settings, schema, tableSettings } = run;
  if (!run.inspection.commit && !settings.given.includes('idType')) {
    const ofText = makeSetup(settings, asRemembered({ ...remembered, idType: 'string' }), undefined);
    const logs = chooseLogs(listed);
    // The logs of a refused run may have expired since.
    if (logs.length > 0 ? await hasMostlyTextIds(run, ofText, logs) : run.refusal?.idSettings?.idType === 'string') {
      run.log.info("The input's ids are mostly not numbers, so the lake keeps user_id and session_id as text.");
      return ofText;
    }
  }
  refuseWrongExclusions(run);
  return { remembered, settings, schema, tableSettings };
}

function refuseWrongExclusions({ settings, inspection: { commit } }: Run): void {
  if (settings.idType === 'int64' && !itemsOf(settings.excludeUsers).every(isNumberId)) {
    throw new UsageError(
      "Each id of --exclude-user must be a 64-bit whole number in digits, as the lake's ids are numbers. If they are text, give --id-type string.",
    );
  }
  const converts = settings.idType === 'string' && commit && idTypeOf(commit.schema) === 'int64';
  const keepsExclusions = itemsOf(settings.excludeUsers).length > 0 && !settings.given.includes('excludeUsers');
  if (converts && keepsExclusions && commit.erasures.hadPlainIds === false) {
    throw new UsageError(
      "The logs write some ids as 007 is written for 7, and as text an excluded 7 would not cover those. Give --exclude-user too, with each excluded user's id as the logs write it.",
    );
  }
}

/** Either kind of id decides by itself, as a guest has only a session. */
async function hasMostlyTextIds(run: Run, ofText: Setup, logs: readonly SampledLog[]): Promise<boolean> {
  const samples = await Promise.all(logs.map((log) => sampleIds(run, ofText, log)));
  return ID_COLUMNS.some((_, column) => {
    const weigh = (isCounted: (id: string) => boolean): number =>
      sumOf(samples, ({ weight, events }) => {
        const ids = events.flatMap((event) => event[column] ?? []);
        return (weight * ids.filter(isCounted).length) / Math.max(1, events.length);
      });
    return weigh((id) => toInt64(id) === undefined) * 2 > weigh(() => true);
  });
}

function chooseLogs({ listings }: Listed): SampledLog[] {
  const ofLogs = listings.filter(({ kind }) => kind === 'logs');
  let totalBytes = 0;
  for (const { files } of ofLogs) for (const { size } of files) totalBytes += size;
  const pointsUpTo = (bytes: number): number => Math.round((bytes / totalBytes) * SAMPLE.logs);
  const logs: SampledLog[] = [];
  let bytes = 0;
  for (const { root, files } of ofLogs) {
    for (const file of files) {
      const weight = pointsUpTo(bytes + file.size) - pointsUpTo(bytes);
      if (weight > 0) logs.push({ root, file, weight });
      bytes += file.size;
    }
  }
  return logs;
}

/** The ids of the first events of a log, in the order of `ID_COLUMNS`. */
async function sampleIds(
  { stores }: Run,
  { schema, settings }: Setup,
  { root, file, weight }: SampledLog,
): Promise<{ weight: number; events: (string | null)[][] }> {
  const [{ InputReader }, { openInput }] = await Promise.all([
    import('../../input/input-reader.js'),
    import('../../input/files/source-file.js'),
  ]);
  const events: (string | null)[][] = [];
  let records = 0;
  const count = (): false => {
    const { typed } = reader;
    events.push(ID_COLUMNS.map((name) => typed.fields.valueOrNull(typed.findColumn(name)) as string | null));
    return skip();
  };
  const skip = (): false => {
    if (++records === SAMPLE.eventsEach) throw new SampleIsFull();
    return false;
  };
  const ignore = (): undefined => undefined;
  const sink = { row: count, notPlay: count, reject: skip, open: ignore, pause: ignore, nextSurroundings: () => ({}) };
  const reader = new InputReader('logs', { schema, read: settings.read }, sink);
  try {
    await reader.read(await openInput(await stores.openInput(root), file));
  } catch (error) {
    if (!(error instanceof SampleIsFull)) throw error;
  }
  return { weight, events };
}
