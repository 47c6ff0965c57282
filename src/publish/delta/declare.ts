import type { Declarations } from '../format.js';
import { glueColumnOf, hiveLocation, hiveName, registerInTrino, sqlText } from '../sql.js';
import { dataColumns, partitionColumns } from './layout.js';

/** Each engine takes the columns and the partitions from the log. Glue has them only to show them. */
export const deltaDeclarations: Declarations = {
  athena: (declared) => [
    `CREATE EXTERNAL TABLE IF NOT EXISTS ${hiveName(declared)}\n${hiveLocation(declared)}\nTBLPROPERTIES ('table_type' = 'DELTA')`,
  ],
  trinoCatalog: 'delta',
  trino: (declared, catalog) => [registerInTrino(declared, catalog)],
  duckdb: ({ location }) => `delta_scan(${sqlText(location)})`,
  glue: ({ table, location }) => ({
    // Athena goes by the first parameter, and Trino and Spark by the second together with the SerDe's path.
    Parameters: { table_type: 'DELTA', 'spark.sql.sources.provider': 'delta' },
    PartitionKeys: partitionColumns(table).map(glueColumnOf),
    StorageDescriptor: {
      Columns: dataColumns(table).map(glueColumnOf),
      // Spark registers a Delta table with these classes. Unlike Parquet's, they let no reader take old files for rows.
      InputFormat: 'org.apache.hadoop.mapred.SequenceFileInputFormat',
      OutputFormat: 'org.apache.hadoop.hive.ql.io.HiveSequenceFileOutputFormat',
      SerdeInfo: {
        SerializationLibrary: 'org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe',
        Parameters: { path: location },
      },
    },
  }),
};
