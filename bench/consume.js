// consume.js BROKER TOPIC COUNT [FETCH_BYTES]: reads that many messages through the client's stream, and drops them.
import { randomUUID } from 'node:crypto';
import { Consumer } from '@platformatic/kafka';

const [broker, topic, count, fetchBytes] = process.argv.slice(2);
const consumer = new Consumer({ clientId: 'bench', groupId: randomUUID(), bootstrapBrokers: [broker] });
const stream = await consumer.consume({
  topics: [topic],
  mode: 'earliest',
  autocommit: false,
  maxWaitTime: 500,
  ...(fetchBytes && { maxBytes: Number(fetchBytes) }),
});
let left = Number(count);
stream.on('data', () => --left === 0 && process.exit());
