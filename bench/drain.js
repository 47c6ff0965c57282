// node bench/drain.js [--events N] [--runs N]: the drain against the same client only consuming.
import '../test/support/environment.js';
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { eventsOf } from '#src/generate/events.js';
import { tempFolder } from '../test/support/files.js';
import { startKafka } from '../test/support/kafka-broker.js';
import { ROOT } from '../test/support/process.js';
import { readOptions } from './input.js';
import { measure, measureSparkify, mebibytes, median, printMachine, printTable, seconds } from './measure.js';

const { events, runs } = readOptions({ events: '5000000', runs: '1' });
const PER_DAY = 50_000;

/** Generated events in eventsim's Kafka form. */
function* messages() {
  const shape = { seed: 1, songs: 15_000, users: 50_000, days: 100, startMs: Date.UTC(2024, 0, 1) };
  for (let first = 0; first < events; first += PER_DAY) {
    for (const { location, length, userId, ...rest } of eventsOf(
      shape,
      first / PER_DAY,
      first,
      Math.min(PER_DAY, events - first),
    )) {
      const [city, state] = location?.split(', ') ?? [];
      yield `${JSON.stringify({ ...rest, duration: length, userId: Number(userId) || undefined, city, state, zip: '02134', lon: -71.132866, lat: 42.353519 })}\n`;
    }
  }
}

const kafka = await startKafka();
for (const topic of ['page_view_events', 'listen_events', 'auth_events']) await kafka.tell('create', topic, 3);
await kafka.send('page_view_events', messages(), { partitions: [0, 1, 2] });

const results = { 'consume only': [], drain: [] };
for (let run = 0; run < runs; run++) {
  results['consume only'].push(
    await measure(process.execPath, [join(ROOT, 'bench/consume.js'), kafka.plain, 'page_view_events', events]),
  );
  const [raw, clean] = [tempFolder(), tempFolder()];
  results.drain.push(await measureSparkify(['drain', '--brokers', kafka.plain, '--raw', raw, '--clean', clean]));
  assert.equal(results.drain.at(-1).report.topics.page_view_events.clean, events);
  for (const folder of [raw, clean]) rmSync(folder, { recursive: true });
}
await kafka.stop();

printMachine();
printTable(
  [`${events} messages`, 'wall', 'CPU', 'a second', 'peak memory'],
  Object.entries(results).map(([name, all]) => {
    const [wall, cpu, peak] = ['wall', 'cpu', 'peak'].map((figure) => median(all.map((run) => run[figure])));
    return [name, seconds(wall), seconds(cpu), Math.round(events / wall), mebibytes(peak)];
  }),
);
