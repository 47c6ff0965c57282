import type { Declarations, DeclaredTable } from '../format.js';
import { glueColumnOf, registerInTrino, sqlText } from '../sql.js';
import { metadataName } from './layout.js';
import { currentMetadataVersion } from './metadata.js';

const currentMetadataName = ({ commit, table }: DeclaredTable): string =>
  metadataName(currentMetadataVersion(commit.iceberg!.tables[table.name]!));

/** A catalogue points to one metadata file. Athena has no statement that registers a table which exists already. */
export const icebergDeclarations: Declarations = {
  trinoCatalog: 'iceberg',
  trino: (declared, catalog) => [
    registerInTrino(declared, catalog, { metadata_file_name: currentMetadataName(declared) }),
  ],
  duckdb: ({ location }) => `iceberg_scan(${sqlText(location)})`,

  // It has no `previous_metadata_location`, as that file can expire with the very commit that replaces it.
  glue: (declared) => ({
    Parameters: {
      table_type: 'ICEBERG',
      metadata_location: `${declared.location}/metadata/${currentMetadataName(declared)}`,
    },
    PartitionKeys: [],
    StorageDescriptor: { Columns: declared.table.columns.map(glueColumnOf) },
  }),

  caveat:
    'An Iceberg table that is registered by a statement stays at this commit, and breaks when that snapshot expires: after iceberg.retainDays, or at once on an erasure. ' +
    'For tables that follow each run, use a catalogue: give the run --glue-database.',
};
