// node bench/s3.js [--input FOLDER | --events N] [--runs N]: a run on S3, with and without 20 ms added to every request.
import '../test/support/environment.js';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { formatCounts } from '#src/counts.js';
import { startS3 } from '../test/support/s3-server.js';
import { generated, readOptions } from './input.js';
import { measureSparkify, mebibytes, median, printMachine, printTable, seconds } from './measure.js';

const options = readOptions({ events: '10000', runs: '1' });
const s3 = await startS3();
const input = await s3.upload(options.input ?? (await generated(options.events, '--songs', 15_000)));

/** Passes bytes on, holding back those on their way to the server. */
async function delayed(delayMs) {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: '127.0.0.1', port: Number(new URL(s3.endpoint).port), noDelay: true });
    client.on('data', (bytes) => (delayMs ? setTimeout(() => upstream.write(bytes), delayMs) : upstream.write(bytes)));
    upstream.pipe(client);
    for (const socket of [client, upstream])
      socket.on('error', () => undefined).on('close', () => (client.destroy(), upstream.destroy()));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

const results = { 0: [], 20: [] };
for (let run = 0; run < options.runs; run++) {
  for (const [delayMs, runs] of Object.entries(results)) {
    runs.push(
      await measureSparkify([
        'run',
        '--input',
        input,
        '--output',
        s3.newLocation(),
        '--s3-endpoint',
        await delayed(Number(delayMs)),
      ]),
    );
  }
}
await s3.stop();
printMachine();
const of = (runs, figure) => median(runs.map((run) => run[figure]));
printTable(
  ['added', 'wall', 'CPU', 'peak memory'],
  Object.entries(results).map(([ms, runs]) => [
    `${ms} ms`,
    seconds(of(runs, 'wall')),
    seconds(of(runs, 'cpu')),
    mebibytes(of(runs, 'peak')),
  ]),
);
console.log(
  `Requests: ${formatCounts(results[20][0].report.requests)}\nStages, in ms: ${formatCounts(results[20][0].report.stagesMs)}`,
);
