import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { selfSigned } from './certificate.js';
import { tempFolder } from './files.js';
import { exec, freePorts, ROOT, startServer } from './process.js';
import { kafkaClasspath } from './tools.js';

export const KAFKA_USER = { username: 'drainer', password: 'kafka-secret-not-to-be-shown' };

const QUICK_JVM = ['-Xmx768m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];

/** A real one-node broker with three listeners: `plain`, `secure` (TLS and SASL) and `mutual` (client certificates). */
export async function startKafka(address = '127.0.0.1') {
  const folder = tempFolder();
  const java = [...QUICK_JVM, '-cp', await kafkaClasspath()];
  const [plain, secure, mutual, controller] = (await freePorts(4)).map((port) => `${address}:${port}`);
  const { certFile, keyFile } = await selfSigned(address);
  const properties = join(folder, 'server.properties');
  writeFileSync(join(folder, 'both.pem'), readFileSync(keyFile, 'utf8') + readFileSync(certFile, 'utf8'));
  const { username, password } = KAFKA_USER;
  const scram = 'org.apache.kafka.common.security.scram.ScramLoginModule required;';
  writeFileSync(
    properties,
    `process.roles=broker,controller
    node.id=1
    controller.quorum.voters=1@${controller}
    controller.listener.names=CONTROLLER
    inter.broker.listener.name=PLAIN
    listeners=PLAIN://${plain},SECURE://${secure},MUTUAL://${mutual},CONTROLLER://${controller}
    listener.security.protocol.map=PLAIN:PLAINTEXT,SECURE:SASL_SSL,MUTUAL:SSL,CONTROLLER:PLAINTEXT
    listener.name.mutual.ssl.client.auth=required
    ssl.keystore.type=PEM
    ssl.keystore.location=${folder}/both.pem
    ssl.truststore.type=PEM
    ssl.truststore.location=${certFile}
    sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER
    listener.name.secure.oauthbearer.sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";
    listener.name.secure.oauthbearer.connections.max.reauth.ms=8640000000
    listener.name.secure.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required user_${username}="${password}";
    listener.name.secure.scram-sha-256.sasl.jaas.config=${scram}
    listener.name.secure.scram-sha-512.sasl.jaas.config=${scram}
    log.dirs=${folder}/data
    log.cleaner.enable=false
    group.initial.rebalance.delay.ms=0
    offsets.topic.replication.factor=1
    transaction.state.log.replication.factor=1
    transaction.state.log.min.isr=1
    transaction.state.log.num.partitions=1`,
  );
  const users = ['SCRAM-SHA-256', 'SCRAM-SHA-512'].flatMap((name) => [
    '--add-scram',
    `${name}=[name=${username},password=${password}]`,
  ]);
  await exec('java', [
    ...java,
    'kafka.tools.StorageTool',
    'format',
    '--config',
    properties,
    '--cluster-id',
    'c3BhcmtpZnktdGVzdC1rYQ',
    ...users,
  ]);
  const boot = () => {
    const log = join(tempFolder(), 'kafka.log');
    return startServer('java', [...java, 'kafka.Kafka', properties], {
      log,
      isReady: () => readFileSync(log, 'utf8').includes('Kafka Server started'),
    });
  };
  let server = await boot();

  const clerk = spawn('java', [...java, join(ROOT, 'test/support/kafka/Clerk.java'), plain], {
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const answers = createInterface(clerk.stdout)[Symbol.asyncIterator]();
  async function tell(...words) {
    clerk.stdin.write(`${words.join(' ')}\n`);
    assert.equal((await answers.next()).value, 'ok');
  }
  let producers = 0;
  async function producer({ compression = 'none', isTransactional = false } = {}) {
    const name = `producer-${++producers}`;
    await tell('open', name, compression, isTransactional);
    /** Values are text, bytes or null, and go to the partitions in turn. */
    async function send(topic, values, partitions = [0]) {
      let index = 0;
      for (const value of values) {
        const line = `send ${name} ${topic} ${partitions[index++ % partitions.length]} ${value === null ? '-' : Buffer.from(value).toString('base64')}\n`;
        if (!clerk.stdin.write(line)) await once(clerk.stdin, 'drain');
      }
      await tell('flush', name);
    }
    return {
      send,
      ...Object.fromEntries(['begin', 'commit', 'abort', 'close'].map((verb) => [verb, () => tell(verb, name)])),
    };
  }
  return {
    plain,
    secure,
    mutual,
    certFile,
    keyFile,
    tell,
    producer,
    async send(topic, values, { partitions, ...options } = {}) {
      const sender = await producer(options);
      await sender.send(topic, values, partitions);
      await sender.close();
    },
    async restart(whileDown) {
      await server.stop('SIGTERM');
      whileDown();
      server = await boot();
    },
    async stop() {
      clerk.kill('SIGKILL');
      await server.stop();
    },
  };
}
