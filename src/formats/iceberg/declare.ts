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

  glue(declared, before) {
    const metadata = `${declared.location}/metadata/${currentMetadataName(declared)}`;
    const previous =
      before.metadata_location === metadata ? before.previous_metadata_location : before.metadata_location;
    return {
      Parameters: {
        table_type: 'ICEBERG',
        metadata_location: metadata,
        ...(previous && { previous_metadata_location: previous }),
      },
      PartitionKeys: [],
      StorageDescriptor: { Columns: declared.table.columns.map(glueColumnOf) },
    };
  },

  caveat:
    'An Iceberg table that is registered by a statement stays at this commit. To have it follow each run, give the run --glue-database.',
};
