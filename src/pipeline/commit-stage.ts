import { dirname } from 'node:path/posix';
import { Batch } from '../columns/batch.js';
import { digestOf } from '../identity.js';
import { CommitLog } from '../lake/commit-log.js';
import { type Commit, filesOf, type Part, type TableFile } from '../lake/commit.js';
import { TABLES } from '../tables/star.js';
import type { Run } from './context.js';
import { stageEmptyTable } from './table-files.js';

/** Gives each empty table a file, and keeps a published file wherever a reducer has made the very same one again. */
export async function settleFiles({ lake, settings, staging, survey }: Run, reduced: readonly Part[]): Promise<Part[]> {
  const parts = [...reduced];
  for (const table of TABLES.filter(({ name }) => filesOf(reduced, name).length === 0)) {
    const file = await stageEmptyTable(
      { lake, staging, settings: settings.parquet },
      table,
      Batch.empty(table.columns),
    );
    parts.push({ digest: `empty ${table.name}`, files: [file], rowsIn: 0, matched: 0 });
  }
  const contentOf = ({ path, checksum }: TableFile): string => `${dirname(path)} ${checksum}`;
  const inPlace = settings.full
    ? []
    : filesOf(survey.commit?.parts ?? []).filter(({ path }) => survey.intact.has(path));
  const published = new Map(inPlace.map((file) => [contentOf(file), file]));
  return parts.map((part) => ({ ...part, files: part.files.map((file) => published.get(contentOf(file)) ?? file) }));
}

/** Undefined when the lake is already what this run would make it. */
export async function commitResult(
  { lake, settings, staging, survey, signal }: Run,
  parts: Part[],
): Promise<Commit | undefined> {
  const kept = new Set(filesOf(parts).map(({ path }) => path));
  const dropped = filesOf(survey.commit?.parts ?? [])
    .map(({ path }) => path)
    .filter((path) => !kept.has(path));
  const removes = [...dropped, ...survey.strays];
  if (removes.length === 0 && survey.isMarked && digestOf(parts) === digestOf(survey.commit?.parts ?? []))
    return undefined;
  const { songPartitions, partitionColumnsInFiles } = settings.parquet;
  const commit: Commit = {
    ...staging,
    createdAt: new Date().toISOString(),
    layout: { songPartitions, partitionColumnsInFiles },
    parts,
    removes,
  };
  signal.throwIfAborted();
  await new CommitLog<Commit>(lake).create(commit);
  return commit;
}
