import { ALL_KEYS, fillGroups } from '../../collections.js';
import type { Commit, TableFile } from '../../ledger/commits/commit.js';
import { filesInFormat, type TableFormat } from '../../publish/format.js';
import { formatsOf } from '../../publish/formats.js';
import { otherStream, rowStream } from '../../ledger/row-files/record-streams.js';
import { type Stream, streamOf } from '../../ledger/row-files/streams.js';
import { keyedRefOf, type Located, refOf, type SectionFinder, sectionsIn } from '../../ledger/section-finder.js';
import type { FileEntry, Segment } from '../../ledger/segment.js';
import { isLive, isPending, wasLiveAt } from '../../ledger/spans.js';
import { builderOfTable } from '../../tables/builders.js';
import { monthAround } from '../../tables/calendar.js';
import type { Schema } from '../../tables/schema.js';
import type { Import } from '../../runner/tasks/tasks.js';

const UNIT_BYTES = 4 * 2 ** 20;
const FILE_COST_BYTES = 2000;

/** The tables to take rows from. It gives the files that hold each of a table's rows once, with their format. */
export type ImportSource = (table: string) => { format: TableFormat; files: TableFile[] };

/** The tables of a commit, each in the first format in which it has no damaged file. */
export function sourceOfCommit(commit: Commit, intact: ReadonlySet<string>): ImportSource {
  return (table) => {
    const choices = formatsOf(commit).map((format) => ({
      format,
      files: filesInFormat(format, commit.parts, table).filter(({ rows }) => rows > 0),
    }));
    return choices.findLast(({ files }) => files.every(({ path }) => intact.has(path))) ?? choices.at(-1)!;
  };
}

/**
 * Plans to store the rows of one table that the lake lacks. They then count as files that are gone, named by the table
 * files that held them.
 *
 * @param segments Those whose live and pending rows need not be imported.
 */
export async function planImport(
  filesOf: ImportSource,
  table: Import['table'],
  { schema, segments, finder }: { schema: Schema; segments: readonly Segment[]; finder: SectionFinder },
): Promise<Import[]> {
  const { format, files } = filesOf(table);
  if (files.length === 0) return [];
  const ofKind = segments.filter(({ kind }) => (kind === 'songs') === (table === 'songs' || table === 'artists'));
  const find = (...streams: Stream[]): Promise<Located[]> =>
    finder.ofEntries(ofKind, streams, (entry) => isLive(entry) || isPending(entry));
  if (table === 'users') {
    const wasLive = (entry: FileEntry): boolean => isLive(entry) && wasLiveAt(entry, finder.commitNumber - 1);
    const starts = ofKind.flatMap((segment) =>
      segment.files.filter(wasLive).flatMap(({ times }) => times?.start ?? []),
    );
    if (starts.length === 0) return [];
    const stream = streamOf(builderOfTable(schema, table));
    const known = (await find(stream)).map(keyedRefOf);
    const sections = (await finder.ofEntries(ofKind, [stream], wasLive)).map(refOf);
    const earlier = { sections, oldestMs: starts.reduce((a, b) => Math.min(a, b)) };
    return files.map((file) => ({ table, files: [file], details: [], known, earlier }));
  }
  if (table === 'songs' || table === 'artists') {
    const known = (await find(streamOf(builderOfTable(schema, table)))).map(keyedRefOf);
    const details = table === 'songs' ? filesOf('artists').files : [];
    const groups = fillGroups(files, UNIT_BYTES, ({ bytes }) => bytes + FILE_COST_BYTES);
    return groups.map((group) => ({ table, files: group, details, known }));
  }

  const sections = await find(rowStream(schema, 'logs'), ...(table === 'events' ? [otherStream(schema, 'logs')] : []));
  const details = filesOf('users').files;
  return files.map((file) => {
    const { year, month } = format.partitionOf(file);
    const times = year ? monthAround(Date.UTC(Number(year), Number(month) - 1)) : ALL_KEYS;
    return { table, files: [file], details, known: sectionsIn(sections, times).map(keyedRefOf) };
  });
}
