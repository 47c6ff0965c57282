import { fillGroups } from '../collections/groups.js';
import { ALL_KEYS } from '../collections/ranges.js';
import type { Commit, TableFile } from '../commits/commit.js';
import { filesInFormat, type TableFormat } from '../formats/format.js';
import { formatsOf } from '../formats/formats.js';
import { streamOf } from '../stored-rows/files/streams.js';
import { refOf, refWithTimesOf, type SectionFinder, sectionsIn } from '../stored-rows/section-finder.js';
import type { Segment } from '../stored-rows/segment.js';
import { builderOfTable, mainBuilderOf } from '../tables/builders.js';
import { monthAround } from '../tables/calendar.js';
import type { Schema } from '../tables/schema.js';
import type { Import } from '../tasks/tasks.js';

const UNIT_BYTES = 4 * 2 ** 20;
const FILE_COST_BYTES = 2000;

/** The tables to take rows from. */
export interface ImportSource {
  /** Gives the files that hold each of a table's rows once, with their format. None for a table that is not there. */
  filesOf: (table: string) => { format: TableFormat; files: TableFile[] };
  state: Import['state'];
}

/** The tables of a commit, each in the first format in which it has no damaged file. */
export function sourceOfCommit(commit: Commit, intact: ReadonlySet<string>, state: Import['state']): ImportSource {
  const filesOf: ImportSource['filesOf'] = (table) => {
    const choices = formatsOf(commit).map((format) => ({
      format,
      files: filesInFormat(format, commit.parts, table).filter(({ rows }) => rows > 0),
    }));
    return choices.findLast(({ files }) => files.every(({ path }) => intact.has(path))) ?? choices.at(-1)!;
  };
  return { filesOf, state };
}

/**
 * Plans to store the rows of one table that the lake lacks. They then count as files that are gone, named by the table
 * files that held them.
 *
 * @param known The segments whose live rows need not be imported.
 */
export async function planImport(
  { filesOf, state }: ImportSource,
  table: Import['table'],
  { schema, known, finder }: { schema: Schema; known: readonly Segment[]; finder: SectionFinder },
): Promise<Import[]> {
  const { format, files } = filesOf(table);
  if (files.length === 0) return [];
  if (table === 'songs' || table === 'artists') {
    const parsed = (await finder.live(known, streamOf(builderOfTable(schema, table)))).map(refOf);
    const details = table === 'songs' ? filesOf('artists').files : [];
    const groups = fillGroups(files, UNIT_BYTES, ({ bytes }) => bytes + FILE_COST_BYTES);
    return groups.map((group) => ({ table, state, files: group, details, parsed }));
  }

  const sections =
    table === 'events'
      ? await finder.liveEvents(known, schema)
      : await finder.live(known, streamOf(mainBuilderOf(schema, 'logs')));
  const details = filesOf('users').files;
  return files.map((file) => {
    const { year, month } = format.partitionOf(file);
    const times = year ? monthAround(Date.UTC(Number(year), Number(month) - 1)) : ALL_KEYS;
    const parsed = sectionsIn(sections, times).map(refWithTimesOf);
    return { table, state, files: [file], details, parsed };
  });
}
