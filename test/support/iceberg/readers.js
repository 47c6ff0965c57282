// Iceberg readers that share no code with the job: pyiceberg, and Spark with Iceberg's own jar.
import { runPythonReader } from '../python-reader.js';
import { mavenJars } from '../tools.js';

const SCRIPT = 'test/support/iceberg/read_iceberg.py';

/**
 * The rows, or `{ error }`, of each `{ path, version, where }` in `reads`.
 * @param reader "pyiceberg", "files" for the files that it would read, or "inspect" for the sizes of its metadata tables.
 * @param catalog pyiceberg's properties of one. Each `path` is then the full name of a table there.
 */
export async function readWithPyiceberg(reads, endpoint, reader = 'pyiceberg', catalog) {
  const storage = { 's3.endpoint': endpoint, 's3.region': process.env.AWS_REGION };
  return (await runPythonReader(SCRIPT, { readers: [reader], reads, storage, catalog }))[reader];
}

export async function readWithSpark(reads) {
  const sparkSettings = {
    'spark.jars': (await mavenJars('iceberg')).join(),
    // Without a catalogue of this name, a read by path would start a Hive metastore.
    'spark.sql.catalog.default_iceberg': 'org.apache.iceberg.spark.SparkCatalog',
    'spark.sql.catalog.default_iceberg.type': 'hadoop',
    'spark.sql.catalog.default_iceberg.warehouse': 'warehouse',
    'spark.ui.enabled': 'false',
    'spark.sql.codegen.wholeStage': 'false',
  };
  const job = { readers: ['spark'], reads, sparkSettings };
  return (await runPythonReader(SCRIPT, job, 'test/support/iceberg/requirements.txt')).spark;
}
