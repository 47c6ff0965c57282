// consume.js BROKER TOPIC COUNT: reads that many messages through the client's stream, and does nothing with them.
import { randomUUID } from 'node:crypto';
import { Consumer } from '@platformatic/kafka';

const [broker, topic, count] = process.argv.slice(2);
const consumer = new Consumer({ clientId: 'bench', groupId: randomUUID(), bootstrapBrokers: [broker] });
const stream = await consumer.consume({ topics: [topic], mode: 'earliest', autocommit: false, maxWaitTime: 500 });
let left = Number(count);
stream.on('data', () => --left === 0 && process.exit());
