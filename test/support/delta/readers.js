// Delta readers that share no code with the job: deltalake's two engines, polars, and Spark with Delta's own jars.
import { spawn } from 'node:child_process';
import { once } from 'node:events';

import { createInterface } from 'node:readline';

import { runPythonReader } from '../python-reader.js';
import { mavenJars, pythonTool } from '../tools.js';

export const LIGHT_READERS = ['pyarrow', 'datafusion', 'polars'];

async function sparkSettings() {
  return {
    // Spark brings all else that these need.
    'spark.jars': (await mavenJars('delta', ['-DincludeGroupIds=io.delta,io.unitycatalog'])).join(),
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

const FOLLOW = `import deltalake, json, os, sys
table = deltalake.DeltaTable(sys.argv[1])
for _ in sys.stdin:
    table.update_incremental()
    print(json.dumps({"version": table.version(), "rows": table.to_pyarrow_table().num_rows}), flush=True)
os._exit(0)`;

/** Keeps a table open in deltalake, as a notebook does. `refresh` resolves to its version and its number of rows. */
export async function followDelta(path) {
  const child = spawn(await pythonTool('python'), ['-c', FOLLOW, path], { stdio: ['pipe', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  async function refresh() {
    child.stdin.write('\n');
    return JSON.parse((await lines.next()).value ?? '"The reader has failed."');
  }
  await refresh();
  return { refresh, close: () => (child.stdin.end(), closed) };
}
