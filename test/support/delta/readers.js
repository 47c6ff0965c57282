// Delta readers that share no code with the job: deltalake's two engines, polars, and Spark with Delta's own jars.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { exec, ROOT } from '../process.js';
import { runPythonReader } from '../python-reader.js';
import { cached } from '../tools.js';

export const LIGHT_READERS = ['pyarrow', 'datafusion', 'polars'];

/** Spark brings all else that they need. */
async function deltaJars() {
  const pom = 'test/support/delta/pom.xml';
  const goal = ['dependency:copy-dependencies', '-DincludeGroupIds=io.delta,io.unitycatalog'];
  const folder = await cached('delta', [pom], (folder) =>
    exec('mvn', ['--quiet', '--batch-mode', '--file', join(ROOT, pom), ...goal, `-DoutputDirectory=${folder}`]),
  );
  const jars = readdirSync(folder).filter((name) => name.endsWith('.jar'));
  return jars.map((name) => join(folder, name));
}

async function sparkSettings() {
  return {
    'spark.jars': (await deltaJars()).join(),
    'spark.sql.extensions': 'io.delta.sql.DeltaSparkSessionExtension',
    'spark.sql.catalog.spark_catalog': 'org.apache.spark.sql.delta.catalog.DeltaCatalog',
    'spark.ui.enabled': 'false',
    'spark.sql.shuffle.partitions': '1',
    'spark.databricks.delta.snapshotPartitions': '1',
    'spark.sql.codegen.wholeStage': 'false',
  };
}

/** What deltalake and polars need to reach the tests' S3 server. */
export const storageOptions = (endpoint) => ({
  aws_endpoint_url: endpoint,
  aws_allow_http: 'true',
  aws_region: 'us-east-1',
  aws_access_key_id: process.env.AWS_ACCESS_KEY_ID,
  aws_secret_access_key: process.env.AWS_SECRET_ACCESS_KEY,
});

/** The rows, or `{ error }`, of each `{ path, version, where }` in `reads`, by reader. */
export async function readWith(readers, reads, storage) {
  const job = { readers, reads, storage, sparkSettings: readers.includes('spark') ? await sparkSettings() : {} };
  return runPythonReader('test/support/delta/read_delta.py', job);
}
