// fetch.js BROKER TOPIC COUNT: reads a topic as the drain does, below the client's stream, and drops the messages.
import assert from 'node:assert/strict';
import { loadSettings } from '#src/config/load.js';
import { KafkaSource } from '#src/drain/kafka/source.js';

const [broker, topic, count] = process.argv.slice(2);
const source = new KafkaSource([topic], loadSettings({ flags: { 'kafka.brokers': broker } }).kafka, console);
const [listed] = await source.listTopics({}, new AbortController().signal);
let read = 0;
for (const partition of listed.partitions.keys()) {
  for await (const { messages } of listed.read(partition, 0n)) read += messages.length;
}
await source.close();
assert.equal(read, Number(count));
