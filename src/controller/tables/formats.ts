import { DEFAULT_RETAIN_DAYS, hasDelta, hasPlain } from '../../config/format-settings.js';
import { DELTA_FOLDER } from '../../formats/delta/layout.js';
import { type DeltaHistory, nextHistory, type Stamp } from '../../formats/delta/versions.js';
import { deltaFilesOf, deltaTablesOf, filesOf, formatsOf, type History, type Part } from '../../commits/commit.js';
import { locate } from '../../store/store.js';
import { folderValues } from '../../tables/folders.js';
import { songs } from '../../tables/songs.js';
import { folderColumns } from '../../tables/schema.js';
import { warn } from '../../telemetry/report.js';
import type { Run } from '../context.js';

const LIKE_A_NUMBER = /^([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|0x[\da-f]+)$/i;

/** Undefined without Delta tables. */
export function retainDaysOf({ settings, tableSettings, survey }: Run): number | undefined {
  if (!hasDelta(tableSettings.formats)) return undefined;
  const { retainDays } = settings.delta;
  return retainDays === 'auto' ? (survey.commit?.delta?.retainDays ?? DEFAULT_RETAIN_DAYS) : retainDays;
}

/** What the next commit records of its Delta tables, if it has them. */
export function nextDelta(run: Run, stamp: Stamp, parts: readonly Part[], history: History): DeltaHistory | undefined {
  const last = run.survey.commit;
  const retainDays = retainDaysOf(run);
  if (retainDays === undefined) return undefined;
  // Any earlier version may hold a user who is being erased, even one who has left the current version.
  const endsHistory = history.erased !== last?.history?.erased;
  return nextHistory(last && deltaTablesOf(last), { stamp, files: deltaFilesOf(parts), retainDays, endsHistory });
}

/** What would still pass for a current table of a format that the next commit lacks, beside the plain data files. */
export function remainsOfFormats({ survey, tableSettings: { formats } }: Run): string[] {
  return [...(hasPlain(formats) ? [] : survey.successFiles), ...(hasDelta(formats) ? [] : survey.deltaKeys)];
}

/** For what the tables' readers will notice. */
export function warnOfNewShape(run: Run): void {
  const { lake, survey, tableSettings } = run;
  if (!survey.commit) return;
  const before = formatsOf(survey.commit);
  const now = tableSettings.formats;
  const change = `The formats go from ${before} to ${now}, so`;
  if (hasPlain(before) && !hasPlain(now)) warn(run, `${change} the plain Parquet tables are deleted.`);
  if (hasDelta(before) && !hasDelta(now))
    warn(run, `${change} the tables in ${locate(lake, DELTA_FOLDER)} are deleted.`);
  const { layout } = survey.commit;
  const { songPartitions, partitionColumnsInFiles } = tableSettings.parquet;
  const advice = 'The lake does not remember it, so give the same on every run.';
  if (!hasPlain(before) || !hasPlain(now)) return;
  if (layout.songPartitions !== songPartitions)
    warn(
      run,
      `The folders of songs go from ${layout.songPartitions} to ${songPartitions} (--song-partitions). ${advice}`,
    );
  if (layout.partitionColumnsInFiles !== partitionColumnsInFiles)
    warn(run, `The tables' columns change with --partition-columns-in-files. ${advice}`);
}

/** Readers guess the type of a column that is in folder names, and take it for text only if some value needs that. */
export function warnOfNumericFolders(run: Run, parts: readonly Part[]): void {
  const column = folderColumns(songs, run.tableSettings.parquet).find(({ type }) => type === 'string')?.name;
  if (column === undefined || !hasPlain(run.tableSettings.formats)) return;
  let hasValues = false;
  for (const file of filesOf(
    parts.filter(({ kind }) => kind !== 'empty'),
    songs.name,
  )) {
    const value = folderValues(file.path)[column];
    if (value && !LIKE_A_NUMBER.test(value)) return;
    hasValues ||= Boolean(value);
  }
  if (!hasValues) return;
  warn(
    run,
    `Every ${column} in the folder names of songs looks like a number, so pandas, Spark and DuckDB read it as one, and ` +
      'joins on it may find no rows. Give --song-partitions year, which keeps it in the files as text.',
  );
}
