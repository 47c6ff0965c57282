// node bench/drain.js [--events N] [--runs N] [--only a,b] [--compression gzip]: the drain against only consuming.
import '../test/support/environment.js';
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { EventMaker } from '#src/cli/generate/events.js';
import { tempFolder } from '../test/support/files.js';
import { startKafka } from '../test/support/kafka-broker.js';
import { ROOT } from '../test/support/process.js';
import { startS3 } from '../test/support/s3-server.js';
import { readOptions } from './input.js';
import { measure, measureSparkify, mebibytes, median, printMachine, printTable, seconds } from './measure.js';

const { compression, events, runs, wants } = readOptions({ events: '5000000' });
const TOPIC = 'page_view_events';
const PER_DAY = 50_000;

/** Generated events in eventsim's Kafka form. */
function* messages() {
  const maker = new EventMaker({
    seed: 1,
    events,
    songs: 15_000,
    users: 50_000,
    days: 100,
    startMs: Date.UTC(2024, 0, 1),
  });
  for (let first = 0; first < events; first += PER_DAY) {
    for (const { location, length, userId, ...rest } of maker.eventsOf(
      first / PER_DAY,
      first,
      Math.min(PER_DAY, events - first),
    )) {
      const [city, state] = location?.split(', ') ?? [];
      const user = Number(userId);
      // Each user has a place of their own, as V8 would format a constant number only once.
      const place = {
        city,
        state,
        zip: String(user).padStart(5, '0'),
        lon: (-71_132_866 - 997 * user) / 1e6,
        lat: (42_353_519 - 211 * user) / 1e6,
      };
      yield `${JSON.stringify({ ...rest, duration: length, userId: user || undefined, ...place })}\n`;
    }
  }
}

const kafka = await startKafka();
for (const topic of ['page_view_events', 'listen_events', 'auth_events']) await kafka.tell('create', topic, 3);
await kafka.send(TOPIC, messages(), { partitions: [0, 1, 2], compression });

const consume = (script, ...more) =>
  measure(process.execPath, [join(ROOT, 'bench', script), kafka.plain, TOPIC, events, ...more]);

async function drain(raw, clean, options) {
  const figures = await measureSparkify(['drain', '--brokers', kafka.plain, '--raw', raw, '--clean', clean], options);
  assert.equal(figures.report.topics[TOPIC].clean, events);
  return figures;
}

const CASES = {
  stream: () => consume('consume.js'),
  'stream-1MiB': () => consume('consume.js', 2 ** 20),
  fetches: () => consume('fetch.js'),
  async drain() {
    const folder = tempFolder();
    return drain(join(folder, 'raw'), join(folder, 'clean')).finally(() => rmSync(folder, { recursive: true }));
  },
  async 'drain-S3'() {
    const s3 = await startS3();
    return drain(s3.newLocation(), s3.newLocation(), { env: s3.env }).finally(s3.stop);
  },
};

// In turn, so that a slow spell of the machine falls on all of them.
const results = new Map(
  Object.keys(CASES)
    .filter(wants)
    .map((name) => [name, []]),
);
for (let run = 0; run < runs; run++) {
  for (const [name, all] of results) all.push(await CASES[name]());
}
await kafka.stop();

printMachine();
printTable(
  [`${events} messages`, 'wall', 'CPU', 'a second', 'highest peak', 'each run'],
  [...results].map(([name, all]) => {
    const [wall, cpu] = ['wall', 'cpu'].map((figure) => median(all.map((run) => run[figure])));
    const [peak, each] = [Math.max(...all.map((run) => run.peak)), all.map((run) => seconds(run.wall)).join(', ')];
    return [name, seconds(wall), seconds(cpu), Math.round(events / wall), mebibytes(peak), each];
  }),
);
