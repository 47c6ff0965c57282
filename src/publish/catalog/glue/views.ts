// The views as Athena and Trino store them in Glue.
import type { TableInput } from '@aws-sdk/client-glue';
import { eventViewsOf, VIEW_COLUMNS } from '../event-views.js';
import type { Commit } from '../../../ledger/commits/commit.js';
import { formatsOf } from '../../formats.js';
import { SQL_TYPES } from '../../sql.js';
import type { ColumnType } from '../../../tables/table.js';
import { TIME_IN_VIEWS } from '../declared-tables.js';
import { type GluePlace, isAmazons } from './place.js';

/** The tables that the views read. */
export const VIEW_SOURCES = ['events', 'songplays'];

const hiveType = (type: ColumnType): string => SQL_TYPES[type].toLowerCase();
const trinoType = (type: ColumnType): string => (type === 'string' ? 'varchar' : hiveType(type));

export function glueViews(commit: Commit, place: GluePlace): TableInput[] {
  // A stored view has to name the one catalogue that it reads. Athena exists only beside Amazon's own Glue.
  const catalog = isAmazons(place) ? 'awsdatacatalog' : formatsOf(commit)[0]!.declare.trinoCatalog;
  const queries = eventViewsOf(commit, { nameOf: (table) => table, time: TIME_IN_VIEWS });
  return Object.entries(queries).map(([Name, originalSql]) => {
    const columns = Object.entries(VIEW_COLUMNS[Name]!);
    const definition = {
      originalSql,
      catalog,
      schema: place.database,
      columns: columns.map(([name, type]) => ({ name, type: trinoType(type) })),
      // A reader needs rights of their own to the tables.
      runAsInvoker: true,
    };
    return {
      Name,
      TableType: 'VIRTUAL_VIEW',
      Parameters: { presto_view: 'true', comment: 'Presto View' },
      ViewOriginalText: `/* Presto View: ${Buffer.from(JSON.stringify(definition)).toString('base64')} */`,
      ViewExpandedText: '/* Presto View */',
      PartitionKeys: [],
      StorageDescriptor: { Columns: columns.map(([Name, type]) => ({ Name, Type: hiveType(type) })), SerdeInfo: {} },
    };
  });
}
