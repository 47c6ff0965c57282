import { type Commit, schemaOfCommit } from '../commits/commit.js';
import type { Declaration } from '../formats/format.js';
import { formatsOf } from '../formats/formats.js';
import { locate } from '../store/store.js';

export interface DdlOptions {
  database: string;
  /** Without it, every partitioned table is followed by MSCK REPAIR TABLE. */
  projection: boolean;
}

/** The first of a commit's formats has the tables' own names. Those of any other end with the format's name. */
export function ddlOf(location: string, commit: Commit, { database, projection }: DdlOptions): string[] {
  const statements = [`CREATE DATABASE IF NOT EXISTS \`${database}\``];
  for (const [index, format] of formatsOf(commit).entries()) {
    const suffix = index === 0 ? '' : `_${format.name}`;
    for (const table of schemaOfCommit(commit).tables) {
      const declaration: Declaration = {
        name: `\`${database}\`.\`${table.name}${suffix}\``,
        location: locationClause(location, format.folderOf(table.name)),
        projection,
      };
      statements.push(...format.declare(table, commit, declaration));
    }
  }
  return statements;
}

const locationClause = (location: string, folder: string): string =>
  `LOCATION '${locate({ location }, folder).replace(/['\\]/g, '\\$&')}/'`;
