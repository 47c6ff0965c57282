// A lake that has lost commits has lost the settings in them. Its tables still show their formats, layout and columns.

import { commitOfFile, type TableFile } from '../../commits/commit.js';
import { REMEMBERED_KEYS } from '../../config/remembered.js';
import type { Settings } from '../../config/schema.js';
import { commaItemsOf } from '../../config/setting.js';
import { FORMATS, formatsOf, listOfFormats } from '../../formats/formats.js';
import { formatsAhead, type Inspection } from '../../lake/inspect.js';
import { columnsInFile } from '../../parquet/read.js';
import type { Store } from '../../store/store.js';
import { faultInName } from '../../tables/declared-columns.js';
import { hasAllEvents } from '../../tables/events.js';
import { schemaOf } from '../../tables/schema.js';
import { songs } from '../../tables/songs.js';
import type { Column } from '../../tables/table.js';
import { type Shape, shapeOfCommit, shapeOfRun } from '../context.js';

/** @returns `isGuessed` if the tables have more than the newest commit knows of, so that an operator has to confirm it. */
export async function shapeOfTables(
  given: Settings,
  lake: Store,
  inspection: Inspection,
): Promise<{ shape: Shape; isGuessed: boolean }> {
  const { commit } = inspection;
  const ahead = formatsAhead(inspection);
  const known = commit ? shapeOfCommit(given, commit) : shapeOfRun({ ...given, given: [] }, undefined);
  if (ahead.length === 0) return { shape: known, isGuessed: false };

  const parquet = { ...known.tableSettings.parquet };
  const added = new Map<string, string>();
  let hasEvents = known.settings.events;
  for (const table of schemaOf({ events: true, columns: commaItemsOf(known.settings.columns) }).tables) {
    for (const format of ahead) {
      const files = await format.survey(lake, table.name);
      if (files.length === 0) continue;
      const newest = files.reduce((a, b) => (commitOfFile(b.path)! > commitOfFile(a.path)! ? b : a));
      hasEvents ||= hasAllEvents(table);
      if (!commit && table.name === songs.name && format.hasPartitionFolders)
        parquet.songPartitions = Object.keys(format.partitionOf(newest)).join() as typeof parquet.songPartitions;
      for (const { name, type } of await columnsOf(lake, newest)) {
        if (table.partitionBy.length > 0 && name.startsWith('partition_')) parquet.partitionColumnsInFiles ||= !commit;
        // The file does not say which field a column came from, so its name stands in until the operator does.
        else if (!faultInName(table, name)) added.set(`${table.name}.${name}`, `${table.name}.${name}:${type}=${name}`);
      }
    }
  }

  const formats = FORMATS.filter((format) => ahead.includes(format) || (commit && formatsOf(commit).includes(format)));
  const settings: Settings = {
    ...known.settings,
    given: REMEMBERED_KEYS,
    events: hasEvents,
    columns: [...commaItemsOf(known.settings.columns), ...added.values()],
    formats: listOfFormats(formats),
    repairText: known.tableSettings.repairText,
    parquet,
  };
  const isGuessed = !commit || added.size > 0 || hasEvents !== known.settings.events;
  return { shape: { ...shapeOfRun(settings, commit), retention: known.retention }, isGuessed };
}

/** None for a file that is damaged. */
async function columnsOf(lake: Store, { path }: TableFile): Promise<Pick<Column, 'name' | 'type'>[]> {
  const body = await lake.get(path);
  try {
    return columnsInFile(body!);
  } catch {
    return [];
  }
}
