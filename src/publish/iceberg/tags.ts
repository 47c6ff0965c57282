// The lake's tags as Iceberg's. Each is a snapshot of its own, outside the table's history, because an erasure changes its
// files while the snapshots before it expire. It is written as if it were a table with just that snapshot.
import { digestOf } from '../../identity.js';
import type { TableFile } from '../../ledger/commits/commit.js';
import { filesOfTags, findTagFile, type Tag, tagAsCommit } from '../../ledger/commits/tags.js';
import { isWithin } from '../../store/location.js';
import { listAll, type Store } from '../../store/store.js';
import type { Table } from '../../tables/table.js';
import { filesBelow, sizeOfFiles } from '../format.js';
import { filesOnlyIn } from '../versions.js';
import { type IcebergSnapshot, type IcebergTable, lastUpdatedMs, listFieldsOfTable } from './history.js';
import { avroName, dataFolder } from './layout.js';
import type { TableAt } from './manifests.js';

/** The ids of a tag's snapshot and schema follow from their content, and lie far above those of the table's history. */
const FIRST_IDS = { snapshot: 2 ** 52, schema: 2 ** 30 };

export interface TagAt extends TableAt {
  name: string;
}

/** The tags that have a table. */
export function tagsAt(current: TableAt): TagAt[] {
  return (current.commit.tags ?? []).flatMap((tag) => {
    const table = tag.schema.tables.find(({ name }) => name === current.table.name);
    if (!table) return [];
    const commit = tagAsCommit(current.commit, tag);
    return { name: tag.name, commit, table, state: makeState(tag, table, current.state), root: current.root };
  });
}

function makeState({ name, written, parts }: Tag, table: Table, current: IcebergTable): IcebergTable {
  const fields = listFieldsOfTable(table);
  const schemaId = FIRST_IDS.schema + parseInt(digestOf(fields).slice(0, 7), 16);
  const digest = digestOf([name, written]).slice(0, 12);
  const total = sizeOfFiles(filesBelow(dataFolder(table.name), parts));
  const snapshot: IcebergSnapshot = {
    ...written,
    tagId: FIRST_IDS.snapshot + parseInt(digest, 16),
    timestampMs: Math.min(Date.parse(written.createdAt), lastUpdatedMs(current)),
    schemaId,
    cause: 'tag',
    added: total,
    deleted: sizeOfFiles([]),
    total,
    replaced: [],
    hasAllMetrics: true,
  };
  return {
    ...current,
    schemas: [{ type: 'struct', 'schema-id': schemaId, fields }],
    snapshots: [snapshot],
    manifests: total.files > 0 ? [{ name: avroName(written, `tag-${digest}`), number: written.number }] : [],
    deletedFiles: [],
  };
}

/** The files of a table's tags that the table itself does not have. */
export function listTaggedFiles({ commit, table }: TableAt): TableFile[] {
  const folder = dataFolder(table.name);
  const tagged = filesOfTags(commit.tags).filter(({ path }) => isWithin(path, folder));
  return tagged.length > 0 ? filesOnlyIn(tagged, filesBelow(folder, commit.parts)) : [];
}

/** Readers of a table may not be allowed into the job's own folder, so they get a copy of each file that it lacks. */
export async function placeTaggedFiles(lake: Store, at: TableAt): Promise<void> {
  const files = listTaggedFiles(at);
  if (files.length === 0) return;
  const sizes = new Map((await listAll(lake, dataFolder(at.table.name))).map(({ key, size }) => [key, size]));
  for (const file of files.filter(({ path, bytes }) => sizes.get(path) !== bytes)) {
    // A tag that has lost a file must not hold up the tables. `verify` names it.
    const body = await findTagFile(lake, file);
    if (body) await lake.put(file.path, body);
  }
}
