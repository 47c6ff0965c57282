// Delta readers that share no code with the job: deltalake's two engines, polars, and Spark with Delta's own jars.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempFolder } from '../files.js';
import { exec, ROOT } from '../process.js';
import { cached, pythonTool } from '../tools.js';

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
  const python = await pythonTool('python');
  const job = { readers, reads, storage, sparkSettings: readers.includes('spark') ? await sparkSettings() : {} };
  const printed = await exec(python, [join(ROOT, 'test/support/delta/read_delta.py')], {
    cwd: tempFolder(),
    input: JSON.stringify(job),
    env: {
      TZ: 'UTC',
      SPARK_LOCAL_IP: '127.0.0.1',
      PYSPARK_PYTHON: python,
      PATH: `${dirname(python)}:${process.env.PATH}`,
    },
  });
  return JSON.parse(printed.trim().split('\n').at(-1));
}
