// node bench/s3.js [--input FOLDER | --events N] [--runs N] [--only sparkify-etl,DuckDB,0ms,20ms]: a first run on S3,
// with and without 20 ms added to every request.
import '../test/support/environment.js';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { formatCounts } from '#src/text.js';
import { filesIn } from '../test/support/files.js';
import { startS3 } from '../test/support/s3-server.js';
import { condaFolder } from '../test/support/tools.js';
import { lakeSql } from './duckdb-sql.js';
import { generated, readOptions } from './input.js';
import { measure, measureSparkify, mebibytes, median, printMachine, printTable, seconds } from './measure.js';

const options = readOptions({ events: '10000', runs: '1' });
const s3 = await startS3();
const input = await s3.upload(options.input ?? (await generated(options.events, '--songs', 15_000)));

/** Passes bytes on, holding back those on their way to the server. */
async function delayed(delayMs) {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: '127.0.0.1', port: Number(new URL(s3.endpoint).port), noDelay: true });
    client.on('data', (bytes) => setTimeout(() => upstream.write(bytes), delayMs));
    upstream.pipe(client);
    for (const socket of [client, upstream])
      socket.on('error', () => undefined).on('close', () => (client.destroy(), upstream.destroy()));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

/** conda-forge's DuckDB, as the one from npm would fetch its S3 extension from the internet. */
async function runDuckDb(endpoint) {
  const folder = await condaFolder(['duckdb-cli=1.5.1', 'duckdb-extension-httpfs=1.5.1']);
  const extension = filesIn(folder).find((path) => path.endsWith('httpfs.duckdb_extension'));
  const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret } = process.env;
  const statements = `
    SET autoinstall_known_extensions = false;
    LOAD '${join(folder, extension)}';
    CREATE SECRET (TYPE s3, KEY_ID '${id}', SECRET '${secret}', ENDPOINT '${new URL(endpoint).host}', URL_STYLE 'path', USE_SSL false);
    ${lakeSql(input, s3.newLocation(), options.songPartitions)}`;
  return measure(join(folder, 'bin/duckdb'), ['-unsigned', '-bail', '-c', statements]);
}

const ENGINES = {
  'sparkify-etl': (endpoint) =>
    measureSparkify([
      ...['run', '--input', input, '--output', s3.newLocation(), '--s3-endpoint', endpoint],
      ...['--song-partitions', options.songPartitions],
    ]),
  DuckDB: runDuckDb,
};

const rows = [];
for (const delayMs of [0, 20].filter((ms) => options.wants(`${ms}ms`))) {
  const endpoint = delayMs === 0 ? s3.endpoint : await delayed(delayMs);
  for (const name of Object.keys(ENGINES).filter(options.wants)) {
    const runs = [];
    for (let run = 0; run < options.runs; run++) runs.push(await ENGINES[name](endpoint));
    const [wall, cpu, peak] = ['wall', 'cpu', 'peak'].map((figure) => median(runs.map((run) => run[figure])));
    rows.push([name, `${delayMs} ms`, seconds(wall), seconds(cpu), mebibytes(peak)]);
    const { report } = runs[0];
    console.error(rows.at(-1).join('  '));
    if (report)
      console.error(`Requests: ${formatCounts(report.requests)}\nStages, in ms: ${formatCounts(report.stagesMs)}`);
  }
}
await s3.stop();
printMachine();
printTable(['engine', 'added', 'wall', 'CPU', 'peak memory'], rows);
