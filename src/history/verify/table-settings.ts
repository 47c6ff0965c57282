// A lake that has lost commits has lost the settings in them. Its tables still show their formats, layout and columns.

import { asRemembered, mergeSettings, type Remembered, rememberedEntries } from '../../config/remembered.js';
import type { Settings } from '../../config/schema.js';
import type { TableFile } from '../../ledger/commits/commit.js';
import { commitOfFile } from '../../ledger/commits/staging.js';
import { FORMATS, formatsOf, listOfFormats } from '../../publish/formats.js';
import { formatsWithLostCommits, type Inspection } from '../../publish/inspect.js';
import { columnsInFile } from '../../publish/parquet/read.js';
import type { Store } from '../../store/store.js';
import { hasAllEvents } from '../../tables/events.js';
import { faultInName, schemaOf } from '../../tables/schema.js';
import { songs } from '../../tables/songs.js';
import { type Column, USER_ID_COLUMN } from '../../tables/table.js';

/** @returns `isGuessed` if the tables have more than the newest commit knows of, so that an operator has to confirm it. */
export async function inferSettings(
  given: Settings,
  lake: Store,
  inspection: Inspection,
): Promise<{ remembered: Remembered; isGuessed: boolean }> {
  const { commit } = inspection;
  const unrecorded = formatsWithLostCommits(inspection);
  const needed = given.given.filter((key) => key === 'read.playPages' || key.startsWith('catalog.'));
  const known = commit?.settings ?? mergeSettings({}, { ...given, given: needed });
  if (unrecorded.length === 0) return { remembered: known, isGuessed: false };

  const shown: Remembered = {};
  const added = new Map<string, string>();
  for (const table of schemaOf({ events: true, columns: rememberedEntries(known, 'columns') }).tables) {
    for (const format of unrecorded) {
      const files = await format.survey(lake, table.name);
      if (files.length === 0) continue;
      const newest = files.reduce((a, b) => (commitOfFile(b.path)! > commitOfFile(a.path)! ? b : a));
      if (hasAllEvents(table)) shown.events = true;
      if (!commit && table.name === songs.name && format.hasPartitionFolders)
        shown['parquet.songPartitions'] = Object.keys(format.partitionOf(newest)).join();
      for (const { name, type } of await readColumns(lake, newest)) {
        if (name === USER_ID_COLUMN) shown.idType = type;
        else if (table.partitionBy.length > 0 && name.startsWith('partition_'))
          shown['parquet.partitionColumnsInFiles'] = commit ? known['parquet.partitionColumnsInFiles'] : true;
        // The file does not say which field a column came from, so its name stands in until the operator does.
        else if (!faultInName(table, name)) added.set(`${table.name}.${name}`, `${table.name}.${name}:${type}=${name}`);
      }
    }
  }

  const formats = FORMATS.filter(
    (format) => unrecorded.includes(format) || (commit && formatsOf(commit).includes(format)),
  );
  const columns = [...rememberedEntries(known, 'columns'), ...added.values()];
  const remembered = asRemembered({ ...known, ...shown, columns, formats: listOfFormats(formats) });
  return { remembered, isGuessed: !commit || added.size > 0 || remembered.events !== known.events };
}

/** None for a file that is damaged. */
async function readColumns(lake: Store, { path }: TableFile): Promise<Pick<Column, 'name' | 'type'>[]> {
  const body = await lake.get(path);
  try {
    return columnsInFile(body!);
  } catch {
    return [];
  }
}
