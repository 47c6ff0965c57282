// A sources file for dbt 1.10 or later, with the tables of the lake's first format. It lies apart from `ddl.ts`, which
// every update of Glue loads, as only it needs the YAML library.
import { stringify } from 'yaml';
import type { Commit } from '../../ledger/commits/commit.js';
import { describeTable, partitionColumnsOf, timeColumnOf } from '../../tables/table.js';
import { hiveOptions, sqlText } from '../sql.js';
import { type DeclaredTable, declaredTables } from './catalog.js';
import type { CatalogPlace } from './ddl.js';

/** A nightly lake's newest play is normally a day or a little more old. */
const FRESHNESS = { warn_after: { count: 2, period: 'day' }, error_after: { count: 4, period: 'day' } };

export function dbtSources(commit: Commit, place: CatalogPlace): string {
  const tables = declaredTables(commit, place).filter(({ name, table }) => name === table.name);
  const description = 'The star schema that sparkify-etl publishes. All times are in UTC.';
  const source = { name: 'sparkify', description, schema: place.database, tables: tables.map(dbtTable) };
  // Without YAML 1.1's rules, dbt would read a column that is named "on" or "no" as a boolean.
  return stringify({ version: 2, sources: [source] }, { version: '1.1', aliasDuplicateObjects: false, lineWidth: 0 });
}

function dbtTable({ table, format, location }: DeclaredTable): object {
  const time = timeColumnOf(table);
  const inDuckDb = format.oldVersions
    ? `${format.name}_scan(${sqlText(location)})`
    : `read_parquet(${sqlText(`${location}/**/*.parquet`)}, ${hiveOptions(partitionColumnsOf(table))})`;
  return {
    name: table.name,
    description: describeTable(table),
    config: {
      ...(time && { loaded_at_field: time.name, freshness: FRESHNESS }),
      // Only dbt-duckdb reads this. Its "template" formatter takes $ for a placeholder, and leaves braces alone.
      meta: { external_location: withoutJinja(inDuckDb.replaceAll('$', '$$$$')), formatter: 'template' },
    },
    columns: table.columns.map(({ name, doc }) => ({
      name,
      description: withoutJinja(doc),
      quote: true,
      data_tests: name === table.key ? ['unique', 'not_null'] : undefined,
    })),
  };
}

/** dbt renders each text as a template. A path or a field's name has to stay text. */
const withoutJinja = (text: string): string => text.replace(/\{(?=[{%#])/g, "{{ '{' }}");
