// Trino, the engine of Athena, on loopback. Its catalogues share one S3 server, and all but `rest` one Glue.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import pRetry from 'p-retry';
import { tempFolder, writeFiles } from '../files.js';
import { exec, freePorts, startServer, until } from '../process.js';
import { startProxy } from '../proxy.js';
import { cached, condaFolder, mavenFolder } from '../tools.js';

/** The server starts much sooner without its fifty other connectors. */
const FOLDERS = ['lib', 'plugin/hive', 'plugin/delta-lake', 'plugin/iceberg'];

async function install() {
  const download = await mavenFolder('trino');
  const archive = join(
    download,
    readdirSync(download).find((name) => name.endsWith('.tar.gz')),
  );
  return cached('trino-server', ['test/support/trino/pom.xml'], async (folder) => {
    // The archive's hard links cross from one connector to another, so it has to be unpacked whole.
    const all = tempFolder();
    await exec('tar', ['--extract', '--no-same-owner', '--strip-components=1', '--file', archive, '--directory', all]);
    await exec('cp', ['--recursive', '--parents', ...FOLDERS, folder], { cwd: all });
  });
}

const propertiesOf = (settings) =>
  Object.entries(settings)
    .map(([key, value]) => `${key}=${value}\n`)
    .join('');

function catalogsOf({ s3, glue, rest }) {
  const { AWS_ACCESS_KEY_ID: key, AWS_SECRET_ACCESS_KEY: secret, AWS_REGION: region } = process.env;
  const access = (prefix) => ({
    [`${prefix}.region`]: region,
    [`${prefix}.aws-access-key`]: key,
    [`${prefix}.aws-secret-key`]: secret,
  });
  const shared = {
    ...access('s3'),
    'fs.native-s3.enabled': true,
    's3.endpoint': s3.endpoint,
    's3.path-style-access': true,
  };
  const inGlue = { ...access('hive.metastore.glue'), 'hive.metastore.glue.endpoint-url': glue.endpoint };
  const catalogs = {
    hive: { 'connector.name': 'hive', 'hive.metastore': 'glue', 'hive.partition-projection-enabled': true },
    awsdatacatalog: { 'connector.name': 'hive', 'hive.metastore': 'glue' },
    delta: { 'connector.name': 'delta_lake', 'hive.metastore': 'glue', 'delta.register-table-procedure.enabled': true },
    iceberg: {
      'connector.name': 'iceberg',
      'iceberg.catalog.type': 'glue',
      'iceberg.register-table-procedure.enabled': true,
    },
    rest: { 'connector.name': 'iceberg', 'iceberg.catalog.type': 'rest', 'iceberg.rest-catalog.uri': rest.endpoint },
  };
  return Object.entries(catalogs).map(([name, own]) => [
    `catalog/${name}.properties`,
    propertiesOf({ ...own, ...shared, ...(name !== 'rest' && inGlue) }),
  ]);
}

/** moto lacks Glue's column statistics, which Trino writes when it creates a table. They are taken and forgotten. */
async function withStatistics(glue) {
  const proxy = await startProxy(glue.endpoint);
  proxy.handler = (exchange) =>
    exchange.headers['x-amz-target'].includes('ColumnStatistics')
      ? exchange.reply({ status: 200, body: '{}' })
      : proxy.pass(exchange);
  return proxy;
}

export async function startTrino({ s3, glue, rest }) {
  const [home, java, [port]] = await Promise.all([install(), condaFolder(['openjdk=25.0.2']), freePorts(1)]);
  const url = `http://127.0.0.1:${port}`;
  const proxy = await withStatistics(glue);
  const etc = writeFiles(Object.fromEntries(catalogsOf({ s3, glue: proxy, rest })));
  const config = {
    'node.environment': 'test',
    'node.bind-ip': '127.0.0.1',
    'node.internal-address': '127.0.0.1',
    'http-server.http.port': port,
    'http-server.log.enabled': false,
    'discovery.uri': url,
    'plugin.dir': join(home, 'plugin'),
    'catalog.config-dir': join(etc, 'catalog'),
  };
  writeFiles({ 'config.properties': propertiesOf(config) }, etc);
  const args = [
    ...['-Xmx2G', '-XX:TieredStopAtLevel=1', '-Duser.timezone=UTC', '-Djdk.attach.allowAttachSelf=true'],
    ...['-cp', join(home, 'lib/*'), `-Dconfig=${join(etc, 'config.properties')}`, 'io.trino.server.TrinoServer'],
  ];
  const server = await startServer(join(java, 'bin/java'), args, {
    log: join(etc, 'trino.log'),
    isReady: () => fetch(`${url}/v1/info`),
  });
  // For some seconds after it answers its first query, the server has not yet told itself of its catalogues.
  const query = (sql, session) =>
    pRetry(() => runQuery(url, sql, session), {
      retries: 6,
      shouldRetry: ({ error }) => error.message.includes('No nodes available'),
    });
  await until('Trino to take queries', () => query('SHOW SCHEMAS FROM hive'), 300);
  return { query, stop: () => server.stop().then(() => proxy.stop()) };
}

/** Resolves to rows as objects. Times are text, as Trino writes them. */
async function runQuery(url, sql, { catalog, schema } = {}) {
  const headers = {
    'X-Trino-User': 'test',
    'X-Trino-Time-Zone': 'UTC',
    ...(catalog && { 'X-Trino-Catalog': catalog, 'X-Trino-Schema': schema }),
  };
  const rows = [];
  let response = await fetch(`${url}/v1/statement`, { method: 'POST', headers, body: sql });
  for (;;) {
    // An integer that a double cannot hold becomes text, as `query --format json` gives it.
    const text = (await response.text()).replace(/"(?:[^"\\]|\\.)*"|[-\d.E]+/g, (token) =>
      /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
    );
    const { error, columns, data = [], nextUri } = JSON.parse(text);
    if (error) throw new Error(`Trino refuses ${sql}\n${error.message}`);
    rows.push(...data.map((row) => Object.fromEntries(columns.map(({ name }, index) => [name, row[index]]))));
    if (!nextUri) return rows;
    response = await fetch(nextUri, { headers });
  }
}
